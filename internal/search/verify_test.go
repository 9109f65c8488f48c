package search_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// commitsOfAllSizes returns a log with several segments and keys. Some of its commits span
// many blocks, and some of its lines are longer than one.
func commitsOfAllSizes(t *testing.T) fstest.MapFS {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 500_000})
	for n, size := range []int{1, 700, 3, 1, 40, 900, 1, 1, 300, 5} {
		events := logtest.Events(size)
		if size == 40 {
			events[20].Detail = append(events[20].Detail, slog.String("long", strings.Repeat("x ", 70_000)))
		}
		_, err := log.AppendBatch(t.Context(), events)
		if err == nil && n%4 == 3 {
			_, err = log.RotateKey(t.Context())
		}
		logtest.Check(t, err)
	}
	logtest.Check(t, log.Close())
	return logtest.Load(t, dir)
}

// edit returns the files with one record changed, and its segment made anew with right checksums.
func edit(t *testing.T, files fstest.MapFS, seq int64, old, replacement string) fstest.MapFS {
	listing, err := segment.List(files)
	logtest.Check(t, err)
	info := listing.Segments[listing.Find(seq)]
	var content []byte
	for ends, err := range folder.SegmentLines(files, info) {
		logtest.Check(t, err)
		stored := ends.Line
		if ends.Seq == seq {
			stored = bytes.Replace(stored, []byte(old), []byte(replacement), 1)
		}
		content = append(append(content, stored...), '\n')
	}
	if info.Compressed {
		content, err = segment.ReadCompressed(fstest.MapFS{info.PlainName(): {Data: content}}, info.First)
		logtest.Check(t, err)
	}
	files = maps.Clone(files)
	files[info.Name()] = &fstest.MapFile{Data: content}
	return files
}

type verdicts struct {
	found, unverified []int64
	said              string
}

func verdictsOf(t *testing.T, files fstest.MapFS, text string, reverse bool) (v verdicts) {
	request, err := search.NewRequest(text, search.Bounds{}, epoch)
	logtest.Check(t, err)
	request.Reverse = reverse
	for hit, err := range search.Folder(files).Find(t.Context(), request) {
		switch {
		case segment.IsDamage(err):
			v.said += err.Error()
		case err != nil:
			t.Fatal(err)
		case hit.Unverified && v.said == "":
			t.Errorf("seq %d is marked before any error", hit.Seq)
		case hit.Unverified:
			v.unverified = append(v.unverified, hit.Seq)
		default:
			v.found = append(v.found, hit.Seq)
		}
	}
	return v
}

func keepingOnly(files fstest.MapFS, keep func(name string) bool) fstest.MapFS {
	files = maps.Clone(files)
	maps.DeleteFunc(files, func(name string, _ *fstest.MapFile) bool { return !keep(name) })
	return files
}

func TestExactlyTheAlteredRecordIsMarked(t *testing.T) {
	whole := commitsOfAllSizes(t)
	records := logtest.Records(t, whole)
	for name, files := range map[string]fstest.MapFS{
		"with the index": whole,
		"a bare copy": keepingOnly(whole, func(name string) bool {
			return strings.HasPrefix(name, segment.Dir) || name == folder.PublicKeys || name == folder.Checkpoint
		}),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if v := verdictsOf(t, files, "", false); len(v.found) != len(records) || v.said != "" {
				t.Fatalf("an honest log: found %d of %d; %s", len(v.found), len(records), v.said)
			}
			random := rand.New(rand.NewPCG(4, 0))
			seqs := []int64{1, 701, 702, int64(len(records)) - 2} // at the ends of commits
			for range 8 {
				seqs = append(seqs, 1+random.Int64N(int64(len(records))-2))
			}
			for round, seq := range seqs {
				if strings.HasPrefix(records[seq].Action, "auditseal.") {
					continue
				}
				edited := edit(t, files, seq, `"success"`, oneOf(random, `"failure"`, `"denied"`))
				named := fmt.Sprintf("seq %d failed verification", seq)
				v := verdictsOf(t, edited, "", round%2 == 0)
				if !slices.Equal(v.unverified, []int64{seq}) || len(v.found) != len(records)-1 || !strings.Contains(v.said, named) {
					t.Errorf("seq %d was altered: marked %v, and said %q", seq, v.unverified, v.said)
				}
				// The change must not take it out of an answer unnoticed either.
				for _, text := range []string{"outcome=success", "success"} {
					if v := verdictsOf(t, edited, text, round%2 == 1); !strings.Contains(v.said, named) {
						t.Errorf("seq %d was altered, and a search for %s said %q", seq, text, v.said)
					}
				}
			}
		})
	}
}

func TestARecordIsNotGenuineUnderAnotherLogsKeys(t *testing.T) {
	files := logtest.Load(t, logtest.Build(t, auditseal.Options{}, logtest.Events(5)))
	files[folder.PublicKeys] = logtest.Load(t, logtest.Build(t, auditseal.Options{}, nil))[folder.PublicKeys]
	if v := verdictsOf(t, files, "", false); len(v.found) > 0 || len(v.unverified) != 6 {
		t.Errorf("%+v", v)
	}
}

func TestCandidatesIncludeWhatAHoldCouldCover(t *testing.T) {
	events := logtest.Events(2000)
	events[500].Resource, events[500].Principal = "", "kim"
	events[500].Detail = []slog.Attr{slog.String("card", "4111"), slog.Group("home", slog.String("town", "Ulm"))}
	files := logtest.Load(t, logtest.Build(t, auditseal.Options{Digest: []string{"detail.card"}, Protect: []string{"principal", "detail.home"}}, events))
	source := search.Folder(files)
	extent, _, err := source.Extent()
	logtest.Check(t, err)
	for _, text := range []string{"detail.card=4111", "detail.home.town=Ulm", "detail.*=Ulm", "principal=kim", "principal=kim OR detail.card=1"} {
		request, err := search.NewRequest(text, search.Bounds{}, epoch)
		logtest.Check(t, err)
		count, found := 0, false
		for hit, err := range source.Candidates(t.Context(), request, extent) {
			logtest.Check(t, err)
			count, found = count+1, found || bytes.Contains(hit.Line, []byte(`"card"`))
		}
		if !found || count > len(events)/3 {
			t.Errorf("%s: %d candidates; the record is among them: %v", text, count, found)
		}
	}
}
