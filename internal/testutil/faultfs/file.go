package faultfs

import (
	"bytes"
	"io/fs"
	"math/rand/v2"
	"path"
	"slices"
	"testing/fstest"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

// sectorSize is the unit in which unsynced writes survive or vanish.
const sectorSize = 512

type inode struct {
	dir     bool
	data    []byte // the page cache
	durable []byte
	dirty   []edit
}

// An edit writes data at offset or, if data is nil, cuts the file there.
type edit struct {
	offset int64
	data   []byte
}

func (e edit) apply(content []byte) []byte {
	if missing := int(e.offset) + len(e.data) - len(content); missing > 0 {
		content = append(content, make([]byte, missing)...)
	}
	if e.data == nil {
		return content[:e.offset]
	}
	copy(content[e.offset:], e.data)
	return content
}

func (n *inode) edit(e edit) {
	n.data, n.dirty = e.apply(n.data), append(n.dirty, e)
}

// survivor returns the durable content with a random share of the dirty edits.
func (n *inode) survivor(random *rand.Rand) []byte {
	content := slices.Clone(n.durable)
	share := []float64{0, 0.5, 0.9, 1}[random.IntN(4)]
	for _, e := range n.dirty {
		if random.Float64() < share {
			content = e.apply(content)
		}
	}
	return content
}

func (n *inode) mapFile() *fstest.MapFile {
	if n.dir {
		return &fstest.MapFile{Mode: fs.ModeDir}
	}
	return &fstest.MapFile{Data: slices.Clone(n.data)}
}

type file struct {
	fsys     *FS
	name     string
	node     *inode
	position int64
}

func (f *file) Read(p []byte) (int, error) {
	n, err := f.ReadAt(p, f.position)
	f.position += int64(n)
	return n, err
}

func (f *file) ReadAt(p []byte, offset int64) (int, error) {
	f.fsys.mu.Lock()
	defer f.fsys.mu.Unlock()
	return bytes.NewReader(f.node.data).ReadAt(p, offset)
}

func (f *file) Stat() (fs.FileInfo, error) {
	f.fsys.mu.Lock()
	defer f.fsys.mu.Unlock()
	name := path.Base(f.name)
	return fstest.MapFS{name: {Data: f.node.data}}.Stat(name)
}

// WriteAt stops short when it fails, as on a full disk.
func (f *file) WriteAt(p []byte, offset int64) (int, error) {
	f.fsys.mu.Lock()
	defer f.fsys.mu.Unlock()
	err := f.fsys.check("write", f.name)
	if err != nil && len(p) > 0 {
		p = p[:f.fsys.random.IntN(len(p))]
	}
	for rest := p; len(rest) > 0; {
		n := min(len(rest), sectorSize-int(offset%sectorSize))
		f.node.edit(edit{offset, slices.Clone(rest[:n])})
		rest, offset = rest[n:], offset+int64(n)
	}
	return len(p), err
}

func (f *file) Truncate(size int64) error {
	f.fsys.mu.Lock()
	defer f.fsys.mu.Unlock()
	err := f.fsys.check("truncate", f.name)
	if err == nil {
		f.node.edit(edit{offset: size})
	}
	return err
}

// Sync forgets the dirty pages when it fails, as Linux does: they stay
// readable, but only writing them again brings them to the disk.
func (f *file) Sync() error {
	f.fsys.mu.Lock()
	defer f.fsys.mu.Unlock()
	err := f.fsys.check("sync", f.name)
	if err != nil {
		f.node.durable, f.node.dirty = f.node.survivor(f.fsys.random), nil
	}
	for _, e := range f.node.dirty {
		f.node.durable = e.apply(f.node.durable)
	}
	f.node.dirty = nil
	return err
}

func (f *file) Size() (int64, error) {
	f.fsys.mu.Lock()
	defer f.fsys.mu.Unlock()
	switch f.fsys.names[f.name] {
	case f.node:
		return int64(len(f.node.data)), nil
	case nil:
		return 0, &fs.PathError{Op: "check", Path: f.name, Err: fs.ErrNotExist}
	}
	return 0, &fs.PathError{Op: "check", Path: f.name, Err: disk.ErrReplaced}
}

func (f *file) Close() error { return nil }
