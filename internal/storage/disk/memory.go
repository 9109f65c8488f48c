package disk

import (
	"bytes"
	"io/fs"
	"path"
	"slices"
	"strings"
	"sync"
	"testing/fstest"
)

// Memory is a folder that lasts as long as the process.
type Memory struct {
	// Discard, if set, is a name prefix. Writes to files that have it are thrown away.
	Discard string

	mu    sync.RWMutex
	files map[string]*memoryFile
}

type memoryFile struct {
	mu   sync.RWMutex
	dir  bool
	data []byte
}

// Open implements [fs.FS].
func (m *Memory) Open(name string) (fs.File, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if file := m.files[name]; file != nil && !file.dir {
		return &memoryReader{memoryFile: file, name: path.Base(name)}, nil
	}
	listing := fstest.MapFS{}
	for known, file := range m.files {
		if known == name || path.Dir(known) == name {
			listing[known] = file.describe()
		}
	}
	return listing.Open(name)
}

func (m *Memory) create(name string, dir bool) *memoryFile {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.files == nil {
		m.files = map[string]*memoryFile{}
	}
	if m.files[name] == nil {
		m.files[name] = &memoryFile{dir: dir}
	}
	return m.files[name]
}

// OpenWrite implements [FS].
func (m *Memory) OpenWrite(name string) (File, error) {
	if m.Discard != "" && strings.HasPrefix(name, m.Discard) {
		return &discardFile{}, nil
	}
	return m.create(name, false), nil
}

// Mkdir implements [FS].
func (m *Memory) Mkdir(name string) error {
	m.create(name, true)
	return nil
}

// Rename implements [FS].
func (m *Memory) Rename(from, to string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	file := m.files[from]
	if file == nil {
		return &fs.PathError{Op: "move", Path: from, Err: fs.ErrNotExist}
	}
	delete(m.files, from)
	if to != "" {
		m.files[to] = file
	}
	return nil
}

// Remove implements [FS].
func (m *Memory) Remove(name string) error { return m.Rename(name, "") }

// SyncDir implements [FS].
func (m *Memory) SyncDir(string) error { return nil }

// Bytes returns the size of all files.
func (m *Memory) Bytes() (total int64) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	for _, file := range m.files {
		size, _ := file.Size() // never fails
		total += size
	}
	return total
}

// describe shares the data, of which only the length is ever read.
func (f *memoryFile) describe() *fstest.MapFile {
	f.mu.RLock()
	defer f.mu.RUnlock()
	if f.dir {
		return &fstest.MapFile{Mode: fs.ModeDir}
	}
	return &fstest.MapFile{Data: f.data}
}

func (f *memoryFile) ReadAt(p []byte, offset int64) (int, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return bytes.NewReader(f.data).ReadAt(p, offset)
}

func (f *memoryFile) WriteAt(p []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.resize(max(len(f.data), int(offset)+len(p)))
	return copy(f.data[offset:], p), nil
}

func (f *memoryFile) Truncate(size int64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.resize(int(size))
	return nil
}

func (f *memoryFile) resize(size int) {
	before := min(len(f.data), size)
	f.data = slices.Grow(f.data[:before], size-before)[:size]
	clear(f.data[before:])
}

func (f *memoryFile) Size() (int64, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	return int64(len(f.data)), nil
}

func (*memoryFile) Sync() error  { return nil }
func (*memoryFile) Close() error { return nil }

type discardFile struct{ memoryFile }

func (*discardFile) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }

type memoryReader struct {
	*memoryFile
	name     string
	position int64
}

func (r *memoryReader) Read(p []byte) (int, error) {
	n, err := r.ReadAt(p, r.position)
	r.position += int64(n)
	return n, err
}

func (r *memoryReader) Stat() (fs.FileInfo, error) {
	return fstest.MapFS{r.name: r.describe()}.Stat(r.name)
}
