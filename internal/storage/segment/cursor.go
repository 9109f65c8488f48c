package segment

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/line"
)

// A PrunedError reports a seq that lies before the first record kept.
type PrunedError struct {
	Seq, First int64
}

func (e *PrunedError) Error() string {
	return fmt.Sprintf("seq %d was pruned; the log now starts at seq %d", e.Seq, e.First)
}

// A Cursor reads a log's lines by seq, and is fastest when they are asked for
// in order. It follows the log as it grows, rolls and is compressed.
type Cursor struct {
	fsys    fs.FS
	listing Listing // if it has segments, they are tried before the folder is listed
	file    *File
	next    int64 // in file: the next frame, or the offset of the next plain line

	block Block
	lines [][]byte // of block, with consecutive seqs
	first int64    // the seq of lines[0]
}

// NewCursor returns a cursor, which must be closed.
func NewCursor(fsys fs.FS) *Cursor { return &Cursor{fsys: fsys} }

// NewListedCursor is [NewCursor] for reading here and there among records that are all in
// listing. It does not list the folder at each jump.
func NewListedCursor(fsys fs.FS, listing Listing) *Cursor {
	return &Cursor{fsys: fsys, listing: listing}
}

// Close releases the cursor's file. The cursor may be used again.
func (c *Cursor) Close() error {
	file := c.file
	c.file, c.lines = nil, c.lines[:0]
	if file == nil {
		return nil
	}
	return file.Close()
}

// FileName returns the path of the segment that the last lines came from, or [Dir] if none is open.
func (c *Cursor) FileName() string {
	if c.file == nil {
		return Dir
	}
	return c.file.Name
}

// Line returns the line at seq. It is valid until the next call.
func (c *Cursor) Line(seq int64, extent Extent) ([]byte, error) {
	lines, err := c.Lines(seq, extent)
	if err != nil {
		return nil, err
	}
	if len(lines) == 0 {
		return nil, fmt.Errorf("there is no record at seq %d; the last is %d", seq, extent.End-1)
	}
	return lines[0], nil
}

// Lines returns some consecutive lines from seq on, or none if the extent ends
// there. They are valid until the next call.
func (c *Cursor) Lines(seq int64, extent Extent) ([][]byte, error) {
	if seq >= extent.End {
		return nil, nil
	}
	if c.file != nil && seq == c.first+int64(len(c.lines)) {
		if err := c.advance(seq, extent); err != nil {
			return nil, errors.Join(err, c.Close())
		}
	}
	if !c.contains(seq) {
		if err := c.seek(seq, extent); err != nil {
			return nil, errors.Join(err, c.Close())
		}
	}
	return c.lines[seq-c.first : min(int64(len(c.lines)), extent.End-c.first)], nil
}

func (c *Cursor) contains(seq int64) bool { return seq >= c.first && seq < c.first+int64(len(c.lines)) }

// seek loads the block that holds seq.
func (c *Cursor) seek(seq int64, extent Extent) error {
	if err := c.openAt(seq); err != nil {
		return err
	}
	if err := c.file.Clip(extent); err != nil {
		return err
	}
	block, err := c.file.Find(seq)
	if err != nil {
		return err
	}
	c.next = int64(block)
	if c.file.frames == nil {
		c.next *= blockSize
	}
	if err := c.advance(seq, extent); err != nil || c.contains(seq) {
		return err
	}
	return &DamageError{c.file.Name, fmt.Sprintf("the record at seq %d is missing or malformed", seq)}
}

// openAt opens the segment that holds seq. It lists the folder a second time if the
// segment vanishes, as it does when pruned.
func (c *Cursor) openAt(seq int64) error {
	if c.file != nil && len(c.lines) > 0 && c.file.First <= seq && seq < c.first {
		return nil
	}
	listed := c.listing.Find(seq)
	if listed >= 0 && c.file != nil && c.file.First == c.listing.Segments[listed].First {
		return nil
	}
	if err := c.Close(); err != nil {
		return err
	}
	if listed >= 0 {
		var err error
		if c.file, err = Open(c.fsys, c.listing.Segments[listed]); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	for retried := false; ; retried = true {
		listing, err := List(c.fsys)
		if err != nil {
			return err
		}
		at := listing.Find(seq)
		if at < 0 {
			return &PrunedError{Seq: seq, First: listing.First()}
		}
		if c.file, err = Open(c.fsys, listing.Segments[at]); retried || !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
}

// advance reads on in the open file until it holds seq, passes it, or ends.
func (c *Cursor) advance(seq int64, extent Extent) error {
	if err := c.file.Clip(extent); err != nil {
		return err
	}
	for {
		c.lines = c.lines[:0]
		more, err := c.readNext()
		if err != nil || !more {
			return err
		}
		var ends line.Ends
		for stored := range line.Each(c.block.Data) {
			switch wellFormed := ends.Scan(stored); {
			case wellFormed && len(c.lines) > 0 && ends.Seq == c.first+int64(len(c.lines)):
				c.lines = append(c.lines, stored)
			case c.contains(seq):
				c.next = -1 // damage follows, which the next call will report
				return nil
			case wellFormed:
				c.lines, c.first = append(c.lines[:0], stored), ends.Seq
			default:
				c.lines = c.lines[:0]
			}
		}
		if len(c.lines) > 0 && seq < c.first+int64(len(c.lines)) {
			return nil
		}
	}
}

// readNext reads the next block of the open file into c.block.
func (c *Cursor) readNext() (more bool, err error) {
	switch {
	case c.next < 0:
		return false, nil
	case c.file.frames != nil:
		if c.next >= int64(len(c.file.frames)) {
			return false, nil
		}
		c.next++
		return true, c.file.readFrame(int(c.next-1), &c.block)
	case c.next >= c.file.size:
		return false, nil
	}
	err = c.file.readLines(c.next, &c.block)
	c.next += blockSize
	if len(c.block.Data) > 0 {
		c.next = c.block.Offset + int64(len(c.block.Data))
	}
	return true, err
}
