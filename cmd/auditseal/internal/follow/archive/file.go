package archive

import (
	"io"
	"io/fs"
	"path"
	"time"
)

const (
	fileMode      = 0o400
	directoryMode = fs.ModeDir | 0o500
)

// content is the bytes of a file. Nothing is read at or beyond its size.
type content interface {
	size() (int64, error)
	open() io.ReaderAt
}

// A file is an open file of a [view].
type file struct {
	*io.SectionReader
	info fs.FileInfo
}

func openFile(name string, c content) (fs.File, error) {
	info, err := entry{name, c}.Info()
	if err != nil {
		return nil, err
	}
	return file{io.NewSectionReader(c.open(), 0, info.Size()), info}, nil
}

func (f file) Stat() (fs.FileInfo, error) { return f.info, nil }
func (file) Close() error                 { return nil }

// An entry asks for its size only when it is needed, since that can take a request.
type entry struct {
	path    string
	content content
}

func (e entry) Name() string    { return path.Base(e.path) }
func (entry) IsDir() bool       { return false }
func (entry) Type() fs.FileMode { return 0 }

func (e entry) Info() (fs.FileInfo, error) {
	size, err := e.content.size()
	return fileInfo{e.Name(), size, fileMode}, err
}

type fileInfo struct {
	name string
	size int64
	mode fs.FileMode
}

func (i fileInfo) Name() string      { return i.name }
func (i fileInfo) Size() int64       { return i.size }
func (i fileInfo) Mode() fs.FileMode { return i.mode }
func (i fileInfo) IsDir() bool       { return i.mode.IsDir() }
func (fileInfo) ModTime() time.Time  { return time.Time{} }
func (fileInfo) Sys() any            { return nil }

type directory struct {
	name    string
	entries []fs.DirEntry // not yet read
}

func (d *directory) Stat() (fs.FileInfo, error) {
	return fileInfo{name: d.name, mode: directoryMode}, nil
}
func (*directory) Close() error { return nil }

func (d *directory) Read([]byte) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: d.name, Err: fs.ErrInvalid}
}

func (d *directory) ReadDir(n int) ([]fs.DirEntry, error) {
	if n > 0 && len(d.entries) == 0 {
		return nil, io.EOF
	}
	if n <= 0 || n > len(d.entries) {
		n = len(d.entries)
	}
	read := d.entries[:n:n]
	d.entries = d.entries[n:]
	return read, nil
}
