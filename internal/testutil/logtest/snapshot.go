package logtest

import (
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"
	"testing/fstest"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// snapshot copies a folder, in which logs may be open, into memory.
//
// An open log compresses and prunes segments, and replaces its other files, at
// any moment. The copy is still one that a crash could have left:
//
//  1. Segments are opened before the other files are read, so a pruning that
//     those do not mention takes nothing from the copy.
//  2. They are looked for again afterwards and read last, so the copy has every
//     record that the checkpoint or a journal refers to.
//
// A key rotation is not covered, but only an append or the test itself starts one.
func snapshot(fsys fs.FS) (fstest.MapFS, error) {
	files := fstest.MapFS{}
	return files, copyFolder(files, fsys, ".")
}

func copyFolder(files fstest.MapFS, fsys fs.FS, dir string) error {
	here, err := fs.Sub(fsys, dir)
	if err != nil {
		return err
	}
	var segments heldSegments
	defer segments.close()
	entries, err := fs.ReadDir(here, ".")
	if err != nil {
		return err
	}
	isLog := slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.IsDir() && e.Name() == segment.Dir })
	if isLog {
		if err := segments.open(here); err != nil {
			return err
		}
	}
	for _, entry := range entries {
		name := path.Join(dir, entry.Name())
		if entry.IsDir() {
			files[name] = &fstest.MapFile{Mode: fs.ModeDir | 0o700}
		}
		if isLog && entry.Name() == segment.Dir {
			continue
		}
		if err := copyEntry(files, fsys, name, entry.Type()); err != nil {
			return err
		}
	}
	if !isLog {
		return nil
	}
	if err := segments.open(here); err != nil {
		return err
	}
	for _, held := range segments.files {
		data, err := io.ReadAll(held.file)
		if err != nil {
			return err
		}
		files[path.Join(dir, held.info.Name())] = &fstest.MapFile{Data: data}
	}
	for _, stray := range segments.stray {
		name := path.Join(dir, stray)
		if info, err := fs.Stat(fsys, name); err == nil {
			if err := copyEntry(files, fsys, name, info.Mode()); err != nil {
				return err
			}
		}
	}
	return nil
}

// copyEntry leaves out a socket, and whatever has gone since it was listed, such as a temporary file.
func copyEntry(files fstest.MapFS, fsys fs.FS, name string, mode fs.FileMode) (err error) {
	switch {
	case mode.IsDir():
		err = copyFolder(files, fsys, name)
	case mode.IsRegular():
		var data []byte
		if data, err = fs.ReadFile(fsys, name); err == nil {
			files[name] = &fstest.MapFile{Data: data}
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// heldSegments are open segment files, which stay readable when the log removes them.
type heldSegments struct {
	files []heldSegment // oldest first; of two forms, the plain one first
	stray []string
}

type heldSegment struct {
	info segment.Info // of one form
	file fs.File
}

// open adds the segments that are newer than those already held.
func (h *heldSegments) open(fsys fs.FS) error {
	listing, err := segment.List(fsys)
	if err != nil {
		return err
	}
	h.stray = listing.Stray
	known := len(h.files)
	// Newest first, since pruning takes the oldest first: what it takes meanwhile leaves no gap.
	for _, info := range slices.Backward(listing.Segments) {
		if known > 0 && info.First <= h.files[known-1].info.First {
			break
		}
		// Plain first, since that is removed only once the compressed form is there.
		at := known
		for _, form := range []segment.Info{{First: info.First, Plain: true}, {First: info.First, Compressed: true}} {
			file, err := fsys.Open(form.Name())
			if errors.Is(err, fs.ErrNotExist) {
				continue
			} else if err != nil {
				return err
			}
			h.files = slices.Insert(h.files, at, heldSegment{form, file})
			at++
		}
	}
	return nil
}

func (h *heldSegments) close() {
	for _, held := range h.files {
		_ = held.file.Close() // it was only read
	}
}
