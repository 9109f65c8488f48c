package segment

import (
	"bytes"
	"errors"
	"io/fs"
	"math"
	"slices"
	"syscall"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/tree"
)

// Discover finds the extent of a log that another process may be writing.
func Discover(fsys fs.FS) (Extent, error) {
	settled := checkpointSize(fsys)
	listing, err := List(fsys)
	if err != nil {
		return Extent{}, err
	}
	for _, s := range slices.Backward(listing.Segments) {
		extent, err := discoverIn(fsys, s, settled)
		if errors.Is(err, fs.ErrNotExist) { // a writer that starts makes an empty segment, and removes it
			continue
		}
		if err != nil || extent.End > 0 {
			return extent, err
		}
	}
	return Extent{}, nil
}

// checkpointSize returns how many records no recovery will set aside. Without
// a checkpoint that is all of them, since no writer will open the log.
func checkpointSize(fsys fs.FS) int64 {
	signed, _ := fs.ReadFile(fsys, tree.CheckpointFile) // what cannot be read does not parse
	checkpoint, err := tree.ParseCheckpoint(string(signed))
	if err != nil {
		return math.MaxInt64
	}
	return checkpoint.Size
}

// discoverIn returns the extent that ends in segment s, or the zero Extent if s has no
// signed line. settled is the result of checkpointSize.
func discoverIn(fsys fs.FS, s Info, settled int64) (extent Extent, err error) {
	f, err := Open(fsys, s)
	if err != nil {
		return extent, err
	}
	defer f.Close()
	for n := f.BlockCount() - 1; n >= 0 && extent.End == 0 && err == nil; n-- {
		extent, err = f.lastSigned([]int{n}, math.MaxInt64)
	}
	if err != nil || !f.plain || extent.End == 0 {
		return extent, err
	}
	if extent.End <= settled && settled != math.MaxInt64 {
		return extent, nil // a checkpoint covers only what is durable
	}
	// A power cut can keep the end of a commit and lose its middle. Recovery
	// gives the numbers after such a hole to other records.
	if extent.End > settled {
		first, err := f.Find(settled - 1)
		if err == nil {
			extent, err = f.lastSigned(f.Blocks(first), settled)
		}
		if err != nil {
			return Extent{}, err
		}
	}
	return extent, f.sync()
}

// lastSigned returns the extent up to the last signed line in blocks. It looks
// past damage only among the first settled records.
func (f *File) lastSigned(blocks []int, settled int64) (extent Extent, err error) {
	var block Block
	var ends line.Ends
	next := f.First
	for _, n := range blocks {
		if err := f.Read(n, &block); err != nil && !IsDamage(err) {
			return Extent{}, err
		}
		end := block.Offset
		for stored := range line.Each(block.Data) {
			end += int64(len(stored)) + 1
			if ends.Scan(stored) && bytes.IndexByte(stored, 0) < 0 {
				next = ends.Seq + 1
				if ends.Key != 0 {
					extent = Extent{End: next, Segment: f.First, Bytes: end}
				}
			} else if next >= settled {
				return extent, nil
			}
		}
	}
	return extent, nil
}

// sync makes what was read durable. The writer may not have done so yet, and a
// power cut would then free these sequence numbers.
func (f *File) sync() error {
	syncer, ok := f.handle.(interface{ Sync() error })
	if !ok {
		return nil
	}
	err := syncer.Sync()
	// A read-only copy may refuse to sync, and has no need to.
	for _, refusal := range []error{fs.ErrPermission, errors.ErrUnsupported, syscall.EROFS, syscall.EINVAL, syscall.EBADF} {
		if errors.Is(err, refusal) {
			return nil
		}
	}
	return err
}

// EndOf returns the seq after a closed segment's last signed record. It is
// [math.MaxInt64] if none can be read.
func EndOf(fsys fs.FS, s Info) int64 {
	if extent, err := discoverIn(fsys, s, math.MaxInt64); err == nil && extent.End > s.First {
		return extent.End
	}
	return math.MaxInt64
}
