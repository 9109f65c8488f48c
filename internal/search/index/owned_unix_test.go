//go:build unix

package index_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestALongSegmentHasSeveralParts(t *testing.T) {
	const rows, form = index.MaxRows + 10, `{"v":1,"log":"%[4]s","seq":%[1]d,"recorded_at":"%[2]s","hlc":"1782807300000.000000",` +
		`"event_id":"e","ts":"%[2]s","action":"a","resource":"%[1]d","prev_hash":"%[3]x"}` + "\n"
	dir, previous := logtest.Dir(t), [sha256.Size]byte{}
	lines := make([]byte, 0, 256*rows)
	identity, err := keys.NewIdentity("a")
	logtest.Check(t, err)
	publicKey, key, err := ed25519.GenerateKey(nil)
	logtest.Check(t, err)
	public, err := keys.NewPublic(identity, publicKey)
	logtest.Check(t, err)
	for seq := range rows {
		start := len(lines)
		lines = fmt.Appendf(lines, form, seq, "2026-06-30T08:15:00.000000Z", previous, public.Log)
		if seq == rows-1 { // so the first part ends within a commit
			lines = append(lines[:len(lines)-len("}\n")], `,"key":1`...)
			lines = fmt.Appendf(lines, `,"sig":"%s"}`+"\n", base64.StdEncoding.EncodeToString(ed25519.Sign(key, lines[start:])))
		}
		previous = sha256.Sum256(lines[start : len(lines)-1])
	}
	for _, name := range []string{segment.Dir, folder.Private} {
		logtest.Check(t, os.MkdirAll(filepath.Join(dir, name), 0o700))
	}
	logtest.Write(t, dir, segment.Info{}.Name(), lines)
	logtest.Write(t, dir, folder.PublicKeys, public.Text())
	own, err := index.OpenOwned(dir)
	logtest.Check(t, err)
	defer own.Close()
	extent := segment.Extent{End: rows, Bytes: int64(len(lines))}
	logtest.Check(t, (&index.Writer{Dir: own, Log: public.Log, Identity: identity}).Repair(t.Context(), extent, 0))

	source := search.Folder(own)
	source.Unindexed = func(int64, error) { t.Error("the segment was scanned") }
	request, err := search.NewRequest(fmt.Sprintf("resource=70000,%d,%d", index.MaxRows-1, index.MaxRows), search.Bounds{}, new(logtest.Clock).Now())
	logtest.Check(t, err)
	var seqs []int64
	for hit, err := range source.FindWithin(t.Context(), request, extent) {
		logtest.Check(t, err)
		seqs = append(seqs, hit.Seq)
	}
	if _, err := fs.Stat(own, index.Name(index.MaxRows)); err != nil || !slices.Equal(seqs, []int64{70000, index.MaxRows - 1, index.MaxRows}) {
		t.Errorf("found %v; the second part: %v", seqs, err)
	}
}
