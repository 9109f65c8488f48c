package segment_test

import (
	"bytes"
	"errors"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

func TestCursorFollowsAGrowingLog(t *testing.T) {
	dir, random := logtest.Dir(t), rand.New(rand.NewPCG(1, 0))
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 400_000})
	hashes := []record.Hash{logtest.Records(t, os.DirFS(dir))[0].Hash()}
	inOrder, atRandom := segment.NewCursor(os.DirFS(dir)), segment.NewCursor(os.DirFS(dir))
	defer inOrder.Close()
	defer atRandom.Close()
	for events := range slices.Chunk(logtest.UnevenEvents(500), 9) {
		receipts, err := log.AppendBatch(t.Context(), events)
		logtest.Check(t, err)
		extent, err := segment.Discover(os.DirFS(dir))
		logtest.Check(t, err)
		for _, receipt := range receipts {
			hashes = append(hashes, receipt.Hash)
			for i, seq := range []int64{receipt.Seq, random.Int64N(receipt.Seq)} {
				stored, err := []*segment.Cursor{inOrder, atRandom}[i].Line(seq, extent)
				if err != nil || (&record.Record{Line: stored}).Hash() != hashes[seq] {
					t.Fatalf("seq %d is not its record: %v", seq, err)
				}
			}
		}
		if lines, err := inOrder.Lines(int64(len(hashes)), extent); lines != nil || err != nil {
			t.Fatalf("past the end: %d lines, %v", len(lines), err)
		}
	}
}

func TestCursorTellsDamageFromPruning(t *testing.T) {
	files := logtest.Load(t, logtest.Build(t, auditseal.Options{SegmentSize: 5000}, logtest.Events(20)))
	segments, records := logtest.Segments(t, files), logtest.Records(t, files)
	delete(files, segments[0].Name())
	plain := files[segments[1].Name()]
	plain.Data = bytes.Replace(plain.Data, records[17].Line, []byte("x"), 1)
	extent, err := segment.Discover(files)
	logtest.Check(t, err)
	cursor := segment.NewCursor(files)
	defer cursor.Close()
	for _, r := range records {
		stored, err := cursor.Line(r.Seq, extent)
		_, pruned := errors.AsType[*segment.PrunedError](err)
		if pruned != (r.Seq < segments[1].First) || segment.IsDamage(err) != (r.Seq == 17) || err == nil && !bytes.Equal(stored, r.Line) {
			t.Errorf("seq %d gives %v", r.Seq, err)
		}
	}
}

func TestCheckOrderFindsLinesOutOfPlace(t *testing.T) {
	files := logtest.Load(t, logtest.Build(t, auditseal.Options{SegmentSize: 5000}, logtest.Events(20)))
	segments := logtest.Segments(t, files)
	closed, end := segments[0], segments[1].First
	lines := slices.Collect(bytes.Lines(logtest.Unpacked(t, files, closed)))
	check := func(plain ...[]byte) error {
		files[closed.PlainName()] = &fstest.MapFile{Data: slices.Concat(plain...)}
		return segment.CheckOrder(files, closed.First, end)
	}
	logtest.Check(t, segment.CheckOrder(files, closed.First, end))
	logtest.Check(t, check(lines...))
	if err := check(bytes.Replace(slices.Concat(lines...), []byte(`"ana"`), []byte(`"bob"`), 1)); !segment.IsDamage(err) {
		t.Errorf("two forms that differ give %v", err)
	}
	compressed := files[closed.CompressedName()]
	compressed.Data = slices.Concat(compressed.Data, lines[0])
	if err := check(lines...); !segment.IsDamage(err) {
		t.Errorf("a plain line after the compressed ones gives %v", err)
	}
	delete(files, closed.CompressedName())
	logtest.Check(t, check(lines...))
	for name, plain := range map[string][][]byte{
		"swapped": append([][]byte{lines[1], lines[0]}, lines[2:]...),
		"short":   lines[:len(lines)-1],
		"long":    append(slices.Clone(lines), logtest.Unpacked(t, files, segments[1])),
	} {
		if err := check(plain...); !segment.IsDamage(err) {
			t.Errorf("%s gives %v", name, err)
		}
	}
}

func TestListSetsStrayFilesApart(t *testing.T) {
	both, files := segment.Info{First: 7, Plain: true, Compressed: true}, fstest.MapFS{}
	stray := []string{both.CompressedName() + ".jsonl", "records/7.jsonl", "records/99999999999999999999.jsonl"}
	for _, name := range append([]string{both.PlainName(), both.CompressedName()}, stray...) {
		files[name] = &fstest.MapFile{}
	}
	if listing, err := segment.List(files); err != nil || !slices.Equal(listing.Segments, []segment.Info{both}) || !slices.Equal(listing.Stray, stray) {
		t.Errorf("%+v, %v", listing, err)
	}
}

func readAll(t testing.TB, fsys fs.FS, info segment.Info) (content []byte, sound bool) {
	file, err := segment.Open(fsys, info)
	logtest.Check(t, err)
	defer file.Close()
	var block segment.Block
	for _, n := range file.Blocks(0) {
		if err := file.Read(n, &block); segment.IsDamage(err) {
			return nil, false
		} else if err != nil || len(block.Data) > 0 && block.Offset != int64(len(content)) {
			t.Fatalf("block %d starts at %d, after %d bytes: %v", n, block.Offset, len(content), err)
		}
		content = append(content, block.Data...)
	}
	return content, file.Damage == nil
}

func TestLinesMayEndAnywhereNearABlocksEnd(t *testing.T) {
	const block = 64 << 10
	plain, compressed := segment.Info{Plain: true}, segment.Info{Compressed: true}
	for _, edge := range []int{block, block + 2<<10, 2 * block} {
		for size := edge - 3; size <= edge+2; size++ {
			for _, rest := range []string{"", "\n", "a\nb\n"} {
				content, fsys := append(bytes.Repeat([]byte("x"), size), "\n"+rest...), faultfs.New(1)
				logtest.Check(t, errors.Join(fsys.Mkdir(segment.Dir), disk.WriteFile(fsys, plain.Name(), content)))
				before, _ := readAll(t, fsys, plain)
				logtest.Check(t, segment.Compress(fsys, plain))
				after, sound := readAll(t, fsys, compressed)
				if !sound || !bytes.Equal(before, content) || !bytes.Equal(after, content) || !bytes.Equal(logtest.Unpacked(t, fsys, compressed), content) {
					t.Fatalf("a line of %d bytes and %q do not come back", size, rest)
				}
			}
		}
	}
}

func FuzzCompressed(f *testing.F) {
	info := segment.Info{Compressed: true}
	genuine := logtest.Read(f, "../../../testdata/v1", info.Name())
	f.Add(genuine)
	f.Add(genuine[:len(genuine)-36]) // without its table
	f.Fuzz(func(t *testing.T, data []byte) {
		files := fstest.MapFS{info.Name(): {Data: data}}
		if content, sound := readAll(t, files, info); sound && !bytes.Equal(content, logtest.Unpacked(t, files, info)) {
			t.Fatal("zstd reads other lines")
		}
	})
}
