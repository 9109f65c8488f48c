package search_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/fstest"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

func unevenLog(t *testing.T) (fstest.MapFS, []record.Record) {
	files := logtest.Load(t, logtest.Build(t, auditseal.Options{SegmentSize: 450_000}, logtest.UnevenEvents(400)))
	if segments := logtest.Segments(t, files); len(segments) < 3 || !segments[len(segments)-1].Plain {
		t.Fatalf("the segments are %+v, want compressed ones and a plain one", segments)
	}
	return files, logtest.Records(t, files)
}

// find returns the seqs found, oldest first, and the number of reports of damage.
func find(t *testing.T, fsys fs.FS, records []record.Record, request search.Request) (seqs []int64, damage int) {
	t.Helper()
	for hit, err := range search.Folder(fsys).Find(t.Context(), request) {
		if segment.IsDamage(err) {
			damage++
			continue
		}
		logtest.Check(t, err)
		if !bytes.Equal(hit.Line, records[hit.Seq].Line) {
			t.Fatalf("seq %d is not the stored line", hit.Seq)
		}
		seqs = append(seqs, hit.Seq)
	}
	if request.Reverse {
		slices.Reverse(seqs)
	}
	return seqs, damage
}

func TestFindAgreesWithANaiveScan(t *testing.T) {
	files, records := unevenLog(t)
	random, tenant := rand.New(rand.NewPCG(1, 0)), "acme"
	for round := range 300 {
		minN := random.IntN(200)
		terms, err := filter.Parse(fmt.Sprint("detail.n>=", minN))
		logtest.Check(t, err)
		since := new(logtest.Clock).Now().Add(time.Duration(random.IntN(10)) * time.Minute)
		request := search.Request{
			Filter: terms, Happened: search.Period{Since: since, Until: since.Add(45 * time.Minute)},
			From: max(random.Int64N(500)-80, 0), Before: max(random.Int64N(600)-100, 0), Reverse: round%2 == 0,
		}
		if round%3 == 0 {
			request.Tenant = &tenant
		}
		var want []int64
		for _, r := range records {
			if r.Seq > int64(minN) && r.Seq >= request.From && (request.Before == 0 || r.Seq < request.Before) &&
				!r.Time.Before(since) && !r.Time.After(request.Happened.Until) && (request.Tenant == nil || r.Tenant == tenant) {
				want = append(want, r.Seq)
			}
		}
		if got, damage := find(t, files, records, request); !slices.Equal(got, want) || damage > 0 {
			t.Fatalf("%+v finds %v and %d damages, want %v", request, got, damage, want)
		}
	}
}

func TestDamageIsReportedAndPassed(t *testing.T) {
	original, records := unevenLog(t)
	segments := logtest.Segments(t, original)
	last := segments[len(segments)-1]
	replace := func(files fstest.MapFS, from []byte, to string) {
		files[last.Name()] = &fstest.MapFile{Data: bytes.Replace(files[last.Name()].Data, from, []byte(to), 1)}
	}
	for name, damage := range map[string]func(fstest.MapFS){
		"segment removed": func(files fstest.MapFS) { delete(files, segments[1].Name()) },
		"frame corrupt": func(files fstest.MapFS) {
			data := bytes.Clone(files[segments[1].Name()].Data)
			data[len(data)/2]++
			files[segments[1].Name()] = &fstest.MapFile{Data: data}
		},
		"line overwritten": func(files fstest.MapFS) { replace(files, records[last.First+1].Line, "x") },
		"line removed":     func(files fstest.MapFS) { replace(files, append(records[last.First].Line, '\n'), "") },
	} {
		for _, reverse := range []bool{false, true} {
			files := maps.Clone(original)
			damage(files)
			got, reports := find(t, files, records, search.Request{Reverse: reverse})
			if reports != 1 || len(got) >= len(records) || !slices.IsSorted(got) || got[0] != 0 || !slices.Contains(got, 399) {
				t.Errorf("%s, reverse %t: %d records and %d reports", name, reverse, len(got), reports)
			}
		}
	}
}

func TestPrunedPositionIsAnError(t *testing.T) {
	files, _ := unevenLog(t)
	delete(files, logtest.Segments(t, files)[0].Name())
	var last error
	for _, last = range search.Folder(files).Find(t.Context(), search.Request{From: 1}) {
		continue
	}
	if _, ok := errors.AsType[*segment.PrunedError](last); !ok {
		t.Errorf("got %v", last)
	}
}
