package verify

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math"
	"path"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/litter"
	"github.com/auditseal/auditseal/internal/util/pasted"
)

// recordLike matches a line that a JSON reader would take for a row.
var recordLike = lazy.Regexp(`(?m:^[\s\x{feff}]*\{\s*")|"prev_hash"`)

// isPacked reports whether data starts as a zip, gzip, bzip2, xz, lzma or lz4 file does, or
// with a frame that zstd skips to get to one.
func isPacked(data []byte) bool {
	magics := []string{"PK\x03\x04", "\x1f", "BZh", "\xfd7zXZ", "\x5d\x00", "\x04\x22\x4d\x18"}
	return slices.ContainsFunc(magics, func(magic string) bool { return bytes.HasPrefix(data, []byte(magic)) }) ||
		len(data) > 0 && bytes.HasPrefix(data[1:], []byte("\x2a\x4d\x18"))
}

// passesForRecords reports whether a program that reads every file, as zstdcat -f or a
// query engine does, could find records in content. It must be small enough to tell.
func passesForRecords(content io.Reader) (bool, error) {
	const maxLitter = 16 << 20
	data, err := io.ReadAll(io.LimitReader(content, maxLitter+1))
	return len(data) > maxLitter || bytes.Contains(data, []byte(zstdMagic)) || isPacked(data) ||
		recordLike().Match(data) || recordLike().Match(pasted.UTF8(data)), err
}

// checkStrays reports what records/ holds besides segments and harmless litter.
func (c *folderCheck) checkStrays() {
	for _, name := range c.listing.Stray {
		switch base := path.Base(name); {
		case !litter.Is(base):
			c.report.add(Finding{Code: "stray_file", File: name, Message: "this is not a segment, and the log did not put it here"})
		case litter.IsDeleted(base): // see checkDeleted
		case litter.IsSnapshots(base) && c.holdsOnlyFolders(name):
			c.report.note("%s is where a file system shows its snapshots; it is no part of the log, and was not checked", name)
		case c.hidesRecords(name):
			c.report.add(Finding{Code: "stray_file", File: name, Message: hiddenRecords})
		default:
			c.noteLitter(name)
		}
	}
}

const hiddenRecords = "it is named like a desktop's or a file system's own file, but what it holds could pass for records"

func (c *folderCheck) noteLitter(name string) {
	c.report.note("%s was left by a desktop or a file system, and is no part of the log", name)
}

func (c *folderCheck) holdsOnlyFolders(name string) bool {
	entries, err := fs.ReadDir(c.fsys, name)
	return err == nil && !slices.ContainsFunc(entries, func(entry fs.DirEntry) bool { return !entry.IsDir() })
}

// hidesRecords looks into a file, or into all the files of a folder. It passes over what
// it may not read, since lost+found is for root alone.
func (c *folderCheck) hidesRecords(name string) (hides bool) {
	_ = fs.WalkDir(c.fsys, name, func(name string, entry fs.DirEntry, err error) error { // the function returns no error
		switch {
		case hides:
			return fs.SkipAll
		case err != nil || entry.IsDir():
		case !entry.Type().IsRegular():
			hides = true
		default:
			if file, err := c.fsys.Open(name); err == nil {
				hides, _ = passesForRecords(file) // it judges what could be read
				_ = file.Close()                  // it was only read
			}
		}
		return nil //nolint:nilerr // no reader could find records there either
	})
	return hides
}

// checkDeleted checks the files that a network file system keeps for a reader of a
// deleted segment. It needs the whole key history.
func (c *folderCheck) checkDeleted() {
	for _, name := range c.listing.Stray {
		switch {
		case !litter.IsDeleted(path.Base(name)):
		case c.hidesRecords(name) && !c.isOwnSegment(name):
			c.report.add(Finding{Code: "stray_file", File: name, Message: hiddenRecords})
		default:
			c.noteLitter(name)
		}
	}
}

// isOwnSegment reports whether a file is gone, or is a chain of this log's records that
// ends in a signature and agrees with the segments.
func (c *folderCheck) isOwnSegment(name string) bool {
	file, err := c.fsys.Open(name)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	defer file.Close()
	content, err := decompress(bufio.NewReader(file))
	if err != nil {
		return false
	}
	defer content.Close()
	var r row
	var last []byte
	head, lines := chain.Head{Log: c.head.Log}, scanLines(content)
	for lines.Scan() {
		r.read(lines.Bytes(), &head)
		if !r.wellFormed || last != nil && !r.linked {
			return false
		}
		last = append(last[:0], r.Line...)
	}
	var ends line.Ends
	if lines.Err() != nil || !ends.Scan(last) || c.history.Check(&ends) != nil {
		return false
	}
	cursor := segment.NewCursor(c.fsys)
	defer cursor.Close()
	stored, err := cursor.Line(ends.Seq, segment.Extent{End: c.reached, Segment: math.MaxInt64})
	if err != nil {
		return c.pruning != nil && ends.Seq < c.pruning.FirstSeq
	}
	return bytes.Equal(stored, last)
}
