package search_test

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func damageIn(t *testing.T, fsys fs.FS, r search.Request) (damage error) {
	for _, err := range search.Folder(fsys).Find(t.Context(), r) {
		damage = errors.Join(damage, err)
	}
	return damage
}

func without(files fstest.MapFS, names ...string) fstest.MapFS {
	files = maps.Clone(files)
	for _, name := range names {
		delete(files, name)
	}
	return files
}

func TestRecordsGoneFromEitherEndAreReported(t *testing.T) {
	dir := logtest.Build(t, auditseal.Options{SegmentSize: 64 << 10, SignEachRecord: true}, logtest.Events(600))
	whole := logtest.Load(t, dir)
	log := logtest.Open(t, dir, auditseal.Options{})
	_, err := control.Of(log).Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 3, AllowShort: true}})
	logtest.Check(t, errors.Join(err, log.Close()))
	pruned := logtest.Load(t, dir)
	old, kept := logtest.Segments(t, whole), logtest.Segments(t, pruned)
	if kept[0].First <= old[1].First {
		t.Fatalf("the segments were %v and are %v, want two or more pruned", old, kept)
	}
	copiedBack := maps.Clone(pruned)
	copiedBack[old[0].Name()] = whole[old[0].Name()]

	// No checkpoint shows that the newest segment had records.
	newestEmpty := without(whole, folder.Checkpoint, old[len(old)-1].Name())
	newestEmpty[old[len(old)-2].Name()] = &fstest.MapFile{}

	// A segment was cut short and compressed, and then its whole plain form was put back.
	last := old[len(old)-1]
	lines := slices.Collect(bytes.Lines(whole[last.Name()].Data))
	short, err := segment.ReadCompressed(fstest.MapFS{last.Name(): {Data: lines[0]}}, last.First)
	logtest.Check(t, err)
	twoForms := without(whole, folder.Checkpoint)
	twoForms[last.CompressedName()] = &fstest.MapFile{Data: short}

	// The checkpoint's root is damaged, and its size can still be read.
	badRoot, parts := maps.Clone(whole), bytes.SplitN(whole[folder.Checkpoint].Data, []byte("\n"), 3)
	parts[2] = slices.Concat([]byte("}"), parts[2][1:])
	badRoot[folder.Checkpoint] = &fstest.MapFile{Data: bytes.Join(parts, []byte("\n"))}

	for name, c := range map[string]struct {
		files   fstest.MapFS
		damaged bool
	}{
		"the first segment is gone":          {without(whole, old[0].Name()), true},
		"the last segment is gone":           {without(whole, old[len(old)-1].Name()), true},
		"the first kept segment is gone":     {without(pruned, kept[0].Name()), true},
		"the newest closed segment is empty": {newestEmpty, true},
		"the plain form has more":            {twoForms, true},
		"a bad root, and the last is gone":   {without(badRoot, last.Name()), true},
		"a bad root alone":                   {badRoot, false},
		"pruned":                             {pruned, false},
		"pruned, and the journal is gone":    {without(pruned, string(folder.State)), false},
		"one pruned segment is copied back":  {copiedBack, false},
	} {
		for _, reverse := range []bool{false, true} {
			if damage := damageIn(t, c.files, search.Request{Reverse: reverse}); (damage != nil) != c.damaged {
				t.Errorf("%s: the damage is %v", name, damage)
			}
		}
	}
	if damage := damageIn(t, without(whole, old[len(old)-1].Name()), search.Request{Before: 10}); damage != nil {
		t.Errorf("a search that stops before the missing end reports %v", damage)
	}
}

func TestProtectedValuesAreNotTakenForTextWithoutLogPub(t *testing.T) {
	files := logtest.Load(t, logtest.Build(t, auditseal.Options{Protect: []string{"principal"}}, logtest.Events(1)))
	terms, err := filter.Parse("principal=ana")
	logtest.Check(t, err)
	if err := damageIn(t, without(files, folder.PublicKeys), search.Request{Filter: terms}); !errors.Is(err, privacy.ErrUnreadable) {
		t.Errorf("the search ends with %v, want it to say that it cannot read the values", err)
	}
}

func TestOverlappingSegmentsGiveEachRecordOnce(t *testing.T) {
	files := logtest.Load(t, logtest.Build(t, auditseal.Options{}, logtest.Events(5)))
	records := logtest.Records(t, files)
	files[segment.Info{First: 5}.PlainName()] = &fstest.MapFile{Data: append(bytes.Clone(records[5].Line), '\n')}
	if seqs, damage := find(t, files, records, search.Request{}); !slices.Equal(seqs, []int64{0, 1, 2, 3, 4, 5}) {
		t.Errorf("found %v and %d damages", seqs, damage)
	}
}

func TestACorruptFrameGivesNoRecordEvenWithoutATable(t *testing.T) {
	files := logtest.Load(t, logtest.Build(t, auditseal.Options{}, logtest.Events(5)))
	records, plain := logtest.Records(t, files), segment.Info{}.PlainName()
	lines := slices.Collect(bytes.Lines(files[plain].Data))
	encoder, err := zstd.NewWriter(nil)
	logtest.Check(t, err)
	compressed := encoder.EncodeAll(slices.Concat(lines[:3]...), nil)
	compressed = encoder.EncodeAll(slices.Concat(lines[3:5]...), compressed)
	compressed[len(compressed)-1] ^= 1 // in the second frame's checksum

	files = without(files, plain)
	files[segment.Info{}.CompressedName()] = &fstest.MapFile{Data: compressed}
	files[segment.Info{First: 5}.PlainName()] = &fstest.MapFile{Data: lines[5]}
	if seqs, damage := find(t, files, records, search.Request{}); !slices.Equal(seqs, []int64{0, 1, 2, 5}) || damage == 0 {
		t.Errorf("found %v and %d damages, want all but the second frame, and damage", seqs, damage)
	}
}

func TestAnIndexOfADamagedLineDoesNotOutliveTheDamage(t *testing.T) {
	dir := logtest.Build(t, auditseal.Options{}, logtest.Events(5))
	name := segment.Info{}.PlainName()
	good := logtest.Read(t, dir, name)
	logtest.Write(t, dir, name, bytes.Replace(good, []byte(`"A-1"`), []byte(`"A-9"`), 1))
	logtest.Check(t, os.RemoveAll(filepath.Join(dir, folder.Index)))
	locked, err := disk.OpenLocked(dir)
	logtest.Check(t, err)
	defer locked.Close()
	source := search.Folder(locked)
	extent, _, err := source.Extent()
	logtest.Check(t, err)
	identity, err := store.ReadIdentity(locked)
	logtest.Check(t, err)
	index.NewUpdater(locked, index.Writer{Log: source.Log, Identity: identity}, logtest.Quiet()).Update(t.Context(), extent, true)

	logtest.Write(t, dir, name, good)
	terms, err := filter.Parse("resource=A-1")
	logtest.Check(t, err)
	if seqs, _ := find(t, locked, logtest.Records(t, locked), search.Request{Filter: terms}); len(seqs) != 1 {
		t.Errorf("found %v, want the record that was put back", seqs)
	}
}
