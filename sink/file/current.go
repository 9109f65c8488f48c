package file

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

const fileMode = 0o600

// currentFile is the file that is being written. While open, it ends in a whole line.
type currentFile struct {
	path     string
	file     *os.File
	identity os.FileInfo
	size     int64
	written  time.Time
}

func openRegular(path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file; for a pipe or a terminal use a stdout sink", path)
	}
	return os.OpenFile(path, os.O_RDWR|os.O_APPEND|os.O_CREATE, fileMode)
}

// ensureOpen opens the file that the path now leads to, unless that one is open.
func (c *currentFile) ensureOpen() error {
	info, err := os.Stat(c.path)
	if err == nil && c.file != nil && os.SameFile(info, c.identity) && info.Size() == c.size {
		return nil
	}
	if err := c.close(); err != nil {
		return err
	}
	if c.file, err = openRegular(c.path); err != nil {
		return err
	}
	if err := c.adopt(); err != nil {
		return errors.Join(err, c.close())
	}
	return nil
}

// adopt prepares a file that was just opened: it repairs a torn last line, and makes the
// file's name durable.
func (c *currentFile) adopt() (err error) {
	if c.identity, err = c.file.Stat(); err != nil {
		return err
	}
	c.size, c.written = c.identity.Size(), c.identity.ModTime()
	whole, err := c.wholeLines()
	if err != nil {
		return err
	}
	if whole < c.size {
		if err := c.repairTail(whole); err != nil {
			return err
		}
	}
	if err := disk.SyncDirectory(filepath.Dir(c.path)); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil // one may write to a directory and not list it
}

// wholeLines returns the file's length up to its last line feed.
func (c *currentFile) wholeLines() (int64, error) {
	block := make([]byte, 32<<10)
	for end := c.size; end > 0; {
		start := max(0, end-int64(len(block)))
		if _, err := c.file.ReadAt(block[:end-start], start); err != nil {
			return 0, err
		}
		if at := bytes.LastIndexByte(block[:end-start], '\n'); at >= 0 {
			return start + int64(at) + 1, nil
		}
		end = start
	}
	return 0, nil
}

// repairTail moves an incomplete last line to <path>.torn rather than deleting it, since
// another program may have written it. Where that fails, as with an append-only file, it
// ends the line instead.
func (c *currentFile) repairTail(whole int64) error {
	if c.setAside(whole) == nil && c.truncate(whole) == nil {
		return nil
	}
	n, err := c.file.WriteString("\n")
	c.size += int64(n)
	return err
}

func (c *currentFile) setAside(from int64) error {
	torn, err := os.OpenFile(c.path+".torn", os.O_WRONLY|os.O_APPEND|os.O_CREATE, fileMode)
	if err != nil {
		return err
	}
	_, err = io.Copy(torn, io.MultiReader(io.NewSectionReader(c.file, from, c.size-from), bytes.NewReader([]byte("\n"))))
	return errors.Join(err, torn.Sync(), torn.Close())
}

// truncate goes by name, since Windows cannot cut a file that is open for appending.
func (c *currentFile) truncate(size int64) error {
	info, err := os.Stat(c.path)
	if err != nil || !os.SameFile(info, c.identity) || info.Size() < size {
		return errors.Join(err, disk.ErrReplaced)
	}
	if err := os.Truncate(c.path, size); err != nil {
		return err
	}
	c.size = size
	return nil
}

// append writes lines, after header if they are the first. On an error it takes them back.
func (c *currentFile) append(header, lines []byte, sync bool) error {
	if c.size == 0 && header != nil {
		lines = append(bytes.Clone(header), lines...)
	}
	_, err := c.file.Write(lines)
	if err == nil && sync {
		err = c.file.Sync()
	}
	if err != nil {
		_ = c.truncate(c.size) // or else the next ensureOpen repairs the file
		_ = c.close()
		return err
	}
	c.size, c.written = c.size+int64(len(lines)), time.Now()
	return nil
}

func (c *currentFile) close() error {
	if c.file == nil {
		return nil
	}
	err := errors.Join(c.file.Sync(), c.file.Close())
	c.file = nil
	return err
}
