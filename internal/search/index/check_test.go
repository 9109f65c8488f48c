package index_test

import (
	"bytes"
	"errors"
	"maps"
	"os"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func matches(t *testing.T, source search.Source, text string, scan bool) (n int) {
	t.Helper()
	request, err := search.NewRequest(text, search.Bounds{}, new(logtest.Clock).Now())
	logtest.Check(t, err)
	request.Scan = scan
	for _, err := range source.Find(t.Context(), request) {
		logtest.Check(t, err)
		n++
	}
	return n
}

func TestVerifyComparesTheIndexWithTheRecords(t *testing.T) {
	events := logtest.Events(600)
	events[99].Principal = "mallory"
	original := logtest.Load(t, logtest.Build(t, auditseal.Options{}, events))
	writer, err := store.ReadIdentity(original)
	logtest.Check(t, err)
	outsider, err := keys.NewIdentity("audit")
	logtest.Check(t, err)
	forge := func(signer *keys.Identity, stale bool) []byte {
		data, err := index.Forge(original, signer, 601, func(lastLine *[32]byte, principals []index.Code) {
			principals[100] = principals[99]
			if stale {
				lastLine[0]++
			}
		})
		logtest.Check(t, err)
		return data
	}
	flipped := func(data []byte) []byte { return append(bytes.Clone(data[:len(data)-1]), ^data[len(data)-1]) }
	part, nodes := index.Name(0), original[folder.TreeFile].Data
	for name, c := range map[string]struct {
		file  string
		data  []byte
		found int
		want  verify.Verdict
	}{
		"whole":               {part, original[part].Data, 1, verify.Intact},
		"missing":             {part, nil, 1, verify.Intact},
		"cut short":           {part, original[part].Data[:500], 1, verify.CrashDamage},
		"flipped":             {part, flipped(original[part].Data), 1, verify.CrashDamage},
		"stale":               {part, forge(writer, true), 1, verify.CrashDamage},
		"forged":              {part, forge(outsider, false), 1, verify.Tampered},
		"forged with the key": {part, forge(writer, false), 0, verify.Tampered},
		"forged and flipped":  {part, flipped(forge(writer, false)), 0, verify.Tampered},
		"tree with holes":     {folder.TreeFile, make([]byte, len(nodes)), 1, verify.Intact},
		"tree changed":        {folder.TreeFile, flipped(nodes), 1, verify.Tampered},
	} {
		t.Run(name, func(t *testing.T) {
			files := maps.Clone(original)
			files[c.file] = (&fstest.MapFile{Data: c.data})
			if c.data == nil {
				delete(files, c.file)
			}
			source, noticed := search.Folder(files), false
			source.Unindexed = func(_ int64, cause error) { noticed = noticed || errors.Is(cause, index.ErrForged) }
			if found, scanned := matches(t, source, "principal=mallory", false), matches(t, source, "principal=mallory", true); found != c.found || scanned != 1 {
				t.Errorf("a search finds %d, and a scan %d", found, scanned)
			}
			if noticed != (name == "forged") {
				t.Errorf("noticed a forgery: %v", noticed)
			}
			for _, finding := range logtest.Verify(t, files, verify.Options{Index: true}, c.want).Findings {
				if finding.Code != "bad_index" || finding.File != c.file {
					t.Errorf("found %+v", finding)
				}
			}
		})
	}
}

func TestNoFalseAlarmOnALiveLog(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 100_000})
	written := make(chan error, 1)
	go func() {
		for range 30 {
			if _, err := log.AppendBatch(t.Context(), logtest.Events(100)); err != nil {
				written <- err
				return
			}
		}
		written <- log.Close()
	}()
	for done := false; !done; {
		done = len(written) > 0
		report, err := verify.Folder(t.Context(), dir, verify.Options{Index: true})
		logtest.Check(t, err)
		if report.Verdict != verify.Intact {
			t.Fatal(report.Findings)
		}
	}
	logtest.Check(t, <-written)
	if found := matches(t, search.Folder(os.DirFS(dir)), "resource=A-7", false); found != 30 {
		t.Errorf("found %d", found)
	}
}
