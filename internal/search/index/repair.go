package index

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"path"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Folder is a log folder in which the index may be written.
type Folder interface {
	fs.FS
	// Write creates a file, and need not sync it.
	Write(name string, data []byte) error
	Mkdir(name string) error
	Rename(from, to string) error
	Remove(name string) error
}

// A writerFolder is the [Folder] of the process that holds the log's lock.
type writerFolder struct{ disk.FS }

// InFolder returns the [Folder] for a caller that holds the log's lock.
func InFolder(dir disk.FS) Folder { return writerFolder{dir} }

func (c writerFolder) Write(name string, data []byte) error {
	file, err := c.OpenWrite(name)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(data, 0)
	return errors.Join(err, file.Close())
}

// A Writer writes the index of one log.
type Writer struct {
	Dir Folder
	Log string
	// Identity signs the parts. For a mirror it is that of the node's own log.
	Identity *keys.Identity
	// Columns are the paths that get a column beside the fixed ones.
	Columns []field.Path
}

// save writes the part and renames it into place. It syncs nothing, so as not to delay a
// commit's sync: a part that a power cut tears fails its hashes.
func (w *Writer) save(b *builder) error {
	contents := b.contents()
	b.Signer = w.Identity.KeyHash()
	data, err := encode(b.header, contents, w.Identity)
	if err = cmp.Or(err, w.Dir.Mkdir(folder.Index)); err != nil {
		return err
	}
	// A search may repair a part while the writer does. disk.RemovePartial knows the prefix.
	partial := path.Join(folder.Index, ".partial-"+rand.Text())
	if err = w.Dir.Write(partial, data); err == nil {
		err = w.Dir.Rename(partial, Name(b.First))
	}
	if err != nil {
		_ = w.Dir.Remove(partial) // if this fails, the next writer removes it
	}
	return err
}

// A segmentRange is a segment, and the end of the durable records in it.
type segmentRange struct {
	segment.Info
	end int64
}

func segmentRanges(fsys fs.FS, extent segment.Extent) ([]segmentRange, error) {
	listing, err := segment.List(fsys)
	var all []segmentRange
	for i, info := range listing.Segments {
		end := extent.End
		if i+1 < len(listing.Segments) {
			end = min(end, listing.Segments[i+1].First)
		}
		if info.First < end {
			all = append(all, segmentRange{info, end})
		}
	}
	return all, err
}

// A partState is what a part on disk covers.
type partState struct {
	end        int64
	compressed bool // it was made from that form of its segment
}

// covers reports whether the part needs no work. One that was made from the plain form cannot
// vouch for compressed blocks.
func (s partState) covers(in segment.Info, end int64) bool {
	return s.end >= end && (s.compressed || !in.Compressed)
}

// examine returns the state of the part that starts at first, which covers nothing if the part
// cannot be used or lacks a column. Unless thorough is set, it trusts the header.
func (w *Writer) examine(in segment.Info, first int64, thorough bool) (_ partState, problem error) {
	var check signatureCheck
	if thorough {
		check = signedBy(w.Identity.Verifier())
	}
	part, err := open(w.Dir, w.Log, first, check)
	if err != nil {
		return partState{end: first}, err
	}
	defer part.Close()
	lacks := func(column field.Path) bool { _, ok := part.FieldAt(column); return !ok }
	if part.Signer != w.Identity.KeyHash() || slices.ContainsFunc(w.Columns, lacks) {
		return partState{end: first}, ErrStale
	}
	if thorough {
		file, err := segment.Open(w.Dir, in)
		if err != nil {
			return partState{end: first}, err
		}
		defer file.Close()
		if err := cmp.Or(part.CheckAgainst(file, new(segment.Block)), part.checkSections()); err != nil {
			return partState{end: first}, err
		}
	}
	return partState{part.End, part.Compressed}, nil
}

// Repair rebuilds the parts of one segment, named by its first seq, that are
// missing, damaged, stale or short. It needs no lock.
func (w *Writer) Repair(ctx context.Context, extent segment.Extent, segmentFirst int64) error {
	all, err := segmentRanges(w.Dir, extent)
	for _, seg := range all {
		if seg.First != segmentFirst {
			continue
		}
		for first, end := range PartRanges(seg.First, seg.end) {
			if state, _ := w.examine(seg.Info, first, true); state.covers(seg.Info, end) {
				continue
			}
			b := newBuilder(w.Log, first, w.Columns)
			if err := b.read(ctx, w.Dir, folder.NewKeyring(w.Dir, nil), seg, end); err != nil {
				return err
			}
			if err := w.save(b); err != nil {
				return err
			}
		}
	}
	return err
}

// removePruned removes the parts whose records are gone.
func removePruned(dir Folder) error {
	listing, err := segment.List(dir)
	if err != nil {
		return err
	}
	entries, err := fs.ReadDir(dir, folder.Index)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, entry := range entries {
		if first, ok := parseName(entry.Name()); ok && first < listing.First() {
			if removeErr := dir.Remove(path.Join(folder.Index, entry.Name())); !errors.Is(removeErr, fs.ErrNotExist) {
				err = errors.Join(err, removeErr)
			}
		}
	}
	return err
}
