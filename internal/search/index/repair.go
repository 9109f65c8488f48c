package index

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"path"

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

// save writes the part and renames it into place. It syncs nothing, so as not to delay a
// commit's sync: a part that a power cut tears fails its checksum.
func (b *builder) save(dir Folder) error {
	data, err := encode(b.summary, b.contents())
	if err = cmp.Or(err, dir.Mkdir(folder.Index)); err != nil {
		return err
	}
	// A search may repair a part while the writer does. disk.RemovePartial knows the prefix.
	partial := path.Join(folder.Index, ".partial-"+rand.Text())
	if err = dir.Write(partial, data); err == nil {
		err = dir.Rename(partial, Name(b.First))
	}
	if err != nil {
		_ = dir.Remove(partial) // if this fails, the next writer removes it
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

// indexedEnd returns the seq up to which the part that starts at first is usable. Unless
// thorough is set, it trusts the header.
func indexedEnd(fsys fs.FS, log string, in segment.Info, first int64, thorough bool) int64 {
	part, err := Open(fsys, log, first)
	if err != nil {
		return first
	}
	defer part.Close()
	if !thorough {
		return part.End
	}
	file, err := segment.Open(fsys, in)
	if err != nil {
		return first
	}
	defer file.Close()
	if part.CheckAgainst(file, new(segment.Block)) != nil || part.checkSections() != nil {
		return first
	}
	return part.End
}

// read adds the records of a segment up to end.
func (b *builder) read(ctx context.Context, fsys fs.FS, in segment.Info, end int64) error {
	file, err := segment.Open(fsys, in)
	if err != nil {
		return err
	}
	defer file.Close()
	return b.extend(ctx, file, end)
}

// Repair rebuilds the parts of one segment, named by its first seq, that are
// missing, damaged, stale or short. It needs no lock.
func Repair(ctx context.Context, dir Folder, log string, extent segment.Extent, segmentFirst int64) error {
	all, err := segmentRanges(dir, extent)
	for _, seg := range all {
		if seg.First != segmentFirst {
			continue
		}
		for first, end := range PartRanges(seg.First, seg.end) {
			if indexedEnd(dir, log, seg.Info, first, true) >= end {
				continue
			}
			b := newBuilder(log, first)
			if err := b.read(ctx, dir, seg.Info, end); err != nil {
				return err
			}
			if err := b.save(dir); err != nil {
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
