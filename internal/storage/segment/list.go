// Package segment reads and compresses the files in a log's records folder.
//
// A segment is named after the seq of its first record. The newest is plain JSON lines,
// and grows. A closed one is compressed into independent zstd frames, followed by a table
// that lets a reader find a seq without decompressing the rest. A [File] reads either form
// in blocks, and a [Cursor] reads across segments. Neither verifies hashes or signatures.
package segment

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sort"
	"strconv"
	"strings"
)

// Dir is the folder that holds the segments.
const Dir = "records"

const (
	nameDigits       = 20
	plainSuffix      = ".jsonl"
	compressedSuffix = ".jsonl.zst"
)

// Info describes a segment. While it is being compressed it exists in both forms.
type Info struct {
	First             int64 // the seq of its first record
	Plain, Compressed bool
}

// PlainName returns the path of the segment before it is compressed.
func (s Info) PlainName() string {
	return fmt.Sprintf("%s/%0*d%s", Dir, nameDigits, s.First, plainSuffix)
}

// CompressedName returns the path of the segment once it is compressed.
func (s Info) CompressedName() string { return s.PlainName() + ".zst" }

// Name returns the path of the form that readers use.
func (s Info) Name() string {
	if s.Compressed {
		return s.CompressedName()
	}
	return s.PlainName()
}

// A Listing is the content of the records folder.
type Listing struct {
	Segments []Info   // oldest first
	Stray    []string // paths of everything else
}

// List reads the records folder. A missing folder is empty.
func List(fsys fs.FS) (Listing, error) {
	// Reading a directory is not atomic: a segment that is compressed meanwhile
	// can be missed in both forms. It is not missed twice.
	listing, err := list(fsys)
	for err == nil {
		var again Listing
		if again, err = list(fsys); err == nil && listing.covers(again) {
			return listing, nil
		}
		listing = again
	}
	return Listing{}, err
}

// covers reports whether l has every segment of later, up to its own last one.
func (l Listing) covers(later Listing) bool {
	if len(l.Segments) == 0 {
		return len(later.Segments) == 0
	}
	last := l.Segments[len(l.Segments)-1].First
	return !slices.ContainsFunc(later.Segments, func(s Info) bool {
		at := l.Find(s.First)
		return s.First < last && (at < 0 || l.Segments[at].First != s.First)
	})
}

func list(fsys fs.FS) (l Listing, err error) {
	entries, err := fs.ReadDir(fsys, Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return l, nil
	}
	for _, entry := range entries {
		info, ok := parseName(entry.Name())
		switch last := len(l.Segments) - 1; {
		case !ok || entry.IsDir():
			l.Stray = append(l.Stray, Dir+"/"+entry.Name())
		case last >= 0 && l.Segments[last].First == info.First:
			l.Segments[last].Compressed = true
		default:
			l.Segments = append(l.Segments, info)
		}
	}
	return l, err
}

func parseName(name string) (Info, bool) {
	digits, plain := strings.CutSuffix(name, plainSuffix)
	digits, compressed := strings.CutSuffix(digits, compressedSuffix)
	first, err := strconv.ParseUint(digits, 10, 62)
	return Info{First: int64(first), Plain: plain, Compressed: compressed}, err == nil && len(digits) == nameDigits && plain != compressed
}

// Find returns the position of the segment where seq belongs, or -1 if seq
// lies before them all.
func (l Listing) Find(seq int64) int {
	return sort.Search(len(l.Segments), func(i int) bool { return l.Segments[i].First > seq }) - 1
}

// First returns the seq at which the records start.
func (l Listing) First() int64 {
	if len(l.Segments) == 0 {
		return 0
	}
	return l.Segments[0].First
}

// Size returns the bytes that a segment takes on disk.
func (s Info) Size(fsys fs.FS) (int64, error) {
	info, err := fs.Stat(fsys, s.Name())
	if errors.Is(err, fs.ErrNotExist) {
		info, err = fs.Stat(fsys, s.CompressedName())
	}
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}
