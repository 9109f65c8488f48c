package segment

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
)

// blockSize is about how much of a segment is read, or decompressed, at a time. With its
// last line it should stay within 64 KiB, which zstd compresses in one piece, and faster.
const blockSize = 62 << 10

// A DamageError reports records that are not as the log wrote them.
type DamageError struct {
	File  string
	Cause string
}

func (e *DamageError) Error() string { return e.File + " is damaged: " + e.Cause }

// A File is an open segment, read in blocks of whole lines. Blocks may be read
// by several goroutines at once.
type File struct {
	Name  string
	First int64
	// Damage is damage to the compression that still lets some lines be read.
	Damage *DamageError

	handle    fs.File
	source    io.ReaderAt
	size      int64   // of source
	frames    []frame // nil if source is plain lines
	plain     bool    // source is a plain file
	corrupt   int64   // how many bytes at the end of source came out of a corrupt frame
	firstSeqs firstSeqCache
}

// A Block is some lines of a segment. Only at the end of a file may the last
// one lack its line feed.
type Block struct {
	Data   []byte
	Offset int64 // of Data in the decompressed segment

	plain, compressed []byte // buffers, reused when the Block is
	framed            bool   // Data came out of compressed
}

// Hash returns the SHA-256 of the block as it is stored: its frame, or else its lines.
func (b *Block) Hash() [sha256.Size]byte {
	if b.framed {
		return sha256.Sum256(b.compressed)
	}
	return sha256.Sum256(b.Data)
}

// Open opens a segment, which may have been compressed since it was listed.
func Open(fsys fs.FS, s Info) (*File, error) {
	f, err := OpenAs(fsys, s)
	if errors.Is(err, fs.ErrNotExist) && !s.Compressed {
		return OpenAs(fsys, Info{First: s.First, Compressed: true})
	}
	return f, err
}

// OpenAs opens exactly the file that s.Name names.
func OpenAs(fsys fs.FS, s Info) (*File, error) {
	handle, err := fsys.Open(s.Name())
	if err != nil {
		return nil, err
	}
	f := &File{Name: s.Name(), First: s.First, handle: handle, plain: !s.Compressed}
	var ok bool
	if f.source, ok = handle.(io.ReaderAt); !ok {
		err = fmt.Errorf("%s cannot be read at an offset", f.Name)
	} else if err = f.refreshSize(); err == nil && s.Compressed {
		err = f.openCompressed()
	}
	if err != nil {
		return nil, errors.Join(err, handle.Close())
	}
	return f, nil
}

func (f *File) refreshSize() error {
	info, err := f.handle.Stat()
	if err == nil {
		f.size = info.Size()
	}
	return err
}

// Close closes the file.
func (f *File) Close() error { return f.handle.Close() }

// Plain reports whether the file is not compressed, and so may be the active segment.
func (f *File) Plain() bool { return f.plain }

// Size returns the length of the decompressed segment.
func (f *File) Size() int64 {
	if f.frames == nil {
		return f.size
	}
	last := f.frames[len(f.frames)-1]
	return last.plainOffset + int64(last.plainSize)
}

// Blocks returns the numbers of the blocks from first to the end.
func (f *File) Blocks(first int) []int {
	blocks := make([]int, max(f.BlockCount()-first, 0))
	for i := range blocks {
		blocks[i] = first + i
	}
	return blocks
}

// BlockCount returns the number of blocks.
func (f *File) BlockCount() int {
	if f.frames == nil {
		return int((f.size + blockSize - 1) / blockSize)
	}
	return len(f.frames)
}

// Read reads block n into b. A block that lies inside a long line is empty.
func (f *File) Read(n int, b *Block) error {
	if b.framed = f.frames != nil; b.framed {
		return f.readFrame(n, b)
	}
	return f.readLines(int64(n)*blockSize, b)
}

// WithoutCorrupt returns b's lines, less those that came out of a corrupt frame of a file
// without a table. They may look sound and be wrong, so they are only for a reader that
// verifies them.
func (f *File) WithoutCorrupt(b *Block) []byte {
	if f.corrupt == 0 {
		return b.Data
	}
	sound := b.Data[:min(max(f.size-f.corrupt-b.Offset, 0), int64(len(b.Data)))]
	return sound[:bytes.LastIndexByte(sound, '\n')+1]
}

// readLines reads the lines that start within blockSize bytes from start.
func (f *File) readLines(start int64, b *Block) error {
	const slack = 2 << 10
	from := max(start-1, 0) // the byte before tells whether a line starts here
	nominal := int(start + blockSize - from)
	b.Data, b.Offset, b.plain = nil, start, b.plain[:0]
	more, err := f.extend(b, from, nominal+slack)
	skip := 0
	if start > 0 {
		if skip = bytes.IndexByte(b.plain[:min(nominal-1, len(b.plain))], '\n') + 1; skip == 0 {
			return err
		}
	}
	for searched := nominal - 1; err == nil; {
		end := len(b.plain)
		if searched < end {
			if at := bytes.IndexByte(b.plain[searched:], '\n'); at >= 0 {
				end, more = searched+at+1, false
			}
		}
		if !more {
			b.Data, b.Offset = b.plain[skip:end], from+int64(skip)
			break
		}
		searched = end
		more, err = f.extend(b, from, end)
	}
	return err
}

// extend reads up to n more bytes into b, whose buffer starts at from, and
// reports whether the file goes on.
func (f *File) extend(b *Block, from int64, n int) (more bool, err error) {
	have := len(b.plain)
	left := max(f.size-from-int64(have), 0)
	n = int(min(int64(n), left))
	b.plain = slices.Grow(b.plain, n)
	got, err := f.source.ReadAt(b.plain[have:have+n], from+int64(have))
	b.plain = b.plain[:have+got]
	if errors.Is(err, io.EOF) { // a writer cut off a failed write
		return false, nil
	}
	return int64(n) < left, err
}

// IsDamage reports whether err is about the records, not about reading them.
func IsDamage(err error) bool {
	_, damaged := errors.AsType[*DamageError](err)
	return damaged
}
