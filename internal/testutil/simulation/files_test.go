package simulation

import (
	"io/fs"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"
	"testing/fstest"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

const (
	peopleFile = "private/people"
	digestFile = "private/digest.keys"
)

// files are the content of a folder at one moment. The simulation reads them by
// the storage format, with none of the product's code.
type files map[string]string

func readFiles(snapshot fstest.MapFS) files {
	f := files{}
	for name, file := range snapshot {
		if !file.Mode.IsDir() {
			f[name] = string(file.Data)
		}
	}
	return f
}

func (f files) fs() fs.FS {
	fsys := fstest.MapFS{}
	for name, content := range f {
		fsys[name] = &fstest.MapFile{Data: []byte(content)}
	}
	return fsys
}

func (f files) names() []string { return slices.Sorted(maps.Keys(f)) }

// segmentOf returns the first seq of the segment that a file holds.
func segmentOf(name string) (first int, ok bool) {
	digits, ok := strings.CutPrefix(name, "records/")
	first, err := strconv.Atoi(strings.TrimSuffix(strings.TrimSuffix(digits, ".zst"), ".jsonl"))
	return first, ok && err == nil
}

// segments returns the first seq of each segment, oldest first.
func (f files) segments() (firsts []int) {
	for _, name := range f.names() {
		if first, ok := segmentOf(name); ok {
			firsts = append(firsts, first)
		}
	}
	return slices.Compact(firsts)
}

// lines returns the whole lines that stand in the place of each seq. While a
// segment has two forms there are two.
func (f files) lines() map[int][]string {
	lines := map[int][]string{}
	for _, name := range f.names() {
		seq, ok := segmentOf(name)
		if !ok {
			continue
		}
		text := f[name]
		if strings.HasSuffix(name, ".zst") {
			text = decompress(text)
		}
		for line := range strings.Lines(text) {
			if line, whole := strings.CutSuffix(line, "\n"); whole {
				seq = realign(seq, line)
				lines[seq] = append(lines[seq], line)
				seq++
			}
		}
	}
	return lines
}

// realign returns the seq that a line states, if that is next to its place. A flipped bit can
// make or spoil a line feed, which moves all later lines by one.
func realign(place int, line string) int {
	_, rest, _ := strings.Cut(line[:min(len(line), 60)], `","seq":`)
	digits, _, _ := strings.Cut(rest, ",")
	if stated, err := strconv.Atoi(digits); err == nil && stated >= place-1 && stated <= place+1 {
		return stated
	}
	return place
}

var decoder, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(16<<20)) // the options are valid

// decompress returns "" unless the lines are sound. A segment this small has one
// frame, and then a table that is not needed to read it.
func decompress(compressed string) string {
	const tableSize = 36
	plain, err := decoder.DecodeAll([]byte(compressed[:max(len(compressed)-tableSize, 0)]), nil)
	if err != nil {
		return ""
	}
	return string(plain)
}

// checkpointSize returns how many records the checkpoint claims, or 0.
func (f files) checkpointSize() int {
	lines := append(strings.Split(f["checkpoint"], "\n"), "")
	size, _ := strconv.Atoi(lines[1])
	return size
}

// personLine returns the line of the key file that a pseudonym names, or "".
func (f files) personLine(pseudonym string) string {
	start := `["` + pseudonym[strings.LastIndex(pseudonym, ":")+1:] + `","`
	_, rest, found := strings.Cut(f[peopleFile], start)
	if rest, _, whole := strings.Cut(rest, "\n"); found && whole {
		return start + rest + "\n"
	}
	return ""
}

// keyIn returns the key in a line of the key file.
func keyIn(personLine string) string { return strings.Split(personLine, `"`)[3] }

// overwrite changes a file durably and in place, as cp does.
func overwrite(fsys disk.FS, name, content string) error {
	parent := "."
	for part := range strings.SplitSeq(path.Dir(name), "/") {
		if dir := path.Join(parent, part); dir != "." {
			if err := fsys.Mkdir(dir); err != nil {
				return err
			}
			if err := fsys.SyncDir(parent); err != nil {
				return err
			}
			parent = dir
		}
	}
	if err := disk.Update(fsys, name, func(f disk.File) error { return disk.Rewrite(f, 0, []byte(content)) }); err != nil {
		return err
	}
	return fsys.SyncDir(parent)
}
