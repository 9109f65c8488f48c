package tail

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"math"
	"os"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// A file is one inode that the follower has found. It is held open, so that its content outlives its name.
type file struct {
	entry
	handle *os.File // nil while it cannot be opened
	inode  string
	listed bool      // by the last look
	seen   time.Time // when it was last listed or changed
	// problem is why it cannot be read, and problemSince when that began.
	problem      error
	problemSince time.Time

	stream  *stream
	cursor  *cursor // at the stream's position, or nil
	decoder *decoder
	// readTo is the file's stamp when it was last read to its end.
	readTo string
	// copyOf is the file that this one only repeats, and repeats its stream if that was beyond doubt.
	copyOf  *file
	repeats *stream
	// waiting says that a compressor seems to be writing it.
	waiting bool

	// The rest is what examine found when the file had the stamp examined.
	examined   string
	compressed bool
	length     int64 // once decompressed
	damage     error // that ends a compressed file early
}

// stamp changes when the file does.
func (f *file) stamp() string {
	return fmt.Sprintf("%d@%d", f.info.Size(), f.info.ModTime().UnixNano())
}

// live reports whether the file has the name that its writer opens.
func (f *file) live() bool { return f.listed && !f.rotated }

// finished reports whether all of the file is sealed, and it has not changed since.
func (f *file) finished() bool { return f.stream != nil && f.stream.Stamp == f.stamp() }

func (f *file) dropCursor() {
	if f.cursor != nil {
		f.cursor.close()
	}
	f.cursor, f.decoder = nil, nil
}

func (f *file) unbind() {
	if f.stream != nil {
		f.stream.file = nil
	}
	f.dropCursor()
	f.stream, f.readTo = nil, ""
}

func (f *file) close() {
	f.unbind()
	if f.handle != nil {
		_ = f.handle.Close() // it was only read
	}
	f.handle = nil
}

func (f *file) fail(err error, now time.Time) {
	if f.problem = err; f.problemSince.IsZero() {
		f.problemSince = now
	}
}

const (
	gzipMagic = "\x1f\x8b"
	zstdMagic = "\x28\xb5\x2f\xfd"
	// maxZstdWindow is what the zstd command accepts without being told to.
	maxZstdWindow = 128 << 20
)

// open returns the file's text from its start, and a function that releases the reader.
func (f *file) open() (text io.Reader, compressed bool, release func(), err error) {
	raw := bufio.NewReader(io.NewSectionReader(f.handle, 0, math.MaxInt64))
	magic, err := raw.Peek(len(zstdMagic))
	release = func() {}
	switch {
	case ignoreEOF(err) != nil:
		return nil, false, release, err
	case bytes.HasPrefix(magic, []byte(gzipMagic)):
		text, err = gzip.NewReader(raw)
		if err != nil {
			text = failingReader{err}
		}
		return text, true, release, nil
	case string(magic) == zstdMagic:
		decoder, err := zstd.NewReader(raw, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
		if err != nil {
			return nil, true, release, err
		}
		return decoder, true, decoder.Close, nil
	case withoutCompression(f.path) != f.path && len(magic) == len(zstdMagic):
		return nil, true, release, fmt.Errorf("%s is compressed with neither gzip nor zstd; decompress it, and rotate with one of those", f.path)
	case withoutCompression(f.path) != f.path:
		return failingReader{io.ErrUnexpectedEOF}, true, release, nil
	}
	return raw, false, release, nil
}

type failingReader struct{ err error }

func (r failingReader) Read([]byte) (int, error) { return 0, r.err }

// isIOError tells a failure to read the file, which may pass, from damage in it.
func isIOError(err error) bool {
	_, ok := errors.AsType[*fs.PathError](err)
	return ok
}

// examine finds out whether the file is compressed, and how long its text is.
func (f *file) examine() error {
	if f.examined == f.stamp() {
		return nil
	}
	text, compressed, release, err := f.open()
	defer release()
	if err != nil {
		return err
	}
	f.compressed, f.length, f.damage, f.copyOf = compressed, f.info.Size(), nil, nil
	if compressed {
		if f.length, f.damage = io.Copy(io.Discard, text); isIOError(f.damage) {
			return f.damage
		}
	}
	f.examined = f.stamp()
	return nil
}

// seek returns a cursor at p, or nil if the file does not begin with the bytes before p (invariant 4).
func (f *file) seek(p position, h hash.Hash) (*cursor, error) {
	if f.length < p.offset && f.compressed {
		return nil, nil
	}
	text, compressed, release, err := f.open()
	if err != nil {
		return nil, err
	}
	c := &cursor{hash: h, close: release}
	if _, err = io.CopyN(c, text, p.offset); err != nil || c.sum() != p.sum {
		release()
		if isIOError(err) {
			return nil, err
		}
		return nil, nil
	}
	if compressed {
		c.text = bufio.NewReaderSize(text, bufferBytes)
	}
	return c, nil
}

// isPrefixOf reports whether other begins with all of f that can be read. varied says that f has
// lines that differ, not counting a header, so that the likeness is hardly chance.
func (f *file) isPrefixOf(other *file) (prefix, varied bool, err error) {
	own, _, release, err := f.open()
	defer release()
	theirs, _, releaseOther, otherErr := other.open()
	defer releaseOther()
	if err = errors.Join(err, otherErr); err != nil {
		return false, false, err
	}
	lines, found := bufio.NewReaderSize(own, bufferBytes), make([]byte, bufferBytes)
	var previous []byte
	for n := 0; ; n++ {
		piece, err := lines.ReadSlice('\n')
		read, otherErr := io.ReadFull(theirs, found[:len(piece)])
		switch {
		case isIOError(err) || isIOError(otherErr):
			return false, false, errors.Join(err, otherErr)
		case !bytes.Equal(piece, found[:read]):
			return false, false, nil
		case err != nil && !errors.Is(err, bufio.ErrBufferFull):
			return true, varied, nil
		}
		varied = varied || n > 1 && !bytes.Equal(piece, previous)
		previous = append(previous[:0], piece...)
	}
}
