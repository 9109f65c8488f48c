package verify

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"iter"
	"os"
	"path/filepath"

	"github.com/go-json-experiment/json/jsontext"
	"github.com/klauspost/compress/zstd"
)

const (
	maxForeignLine = 64 << 20
	zstdMagic      = "\x28\xb5\x2f\xfd"
)

var errLongLine = errors.New("this line is over 64 MiB, so it and the rest of the file were not read")

// A foreignLine is a line that is not blank, without its ending.
type foreignLine struct {
	foreignPos
	text         []byte // valid until the next line
	unterminated bool
}

// lines yields the lines of one file. An error comes last, at the line that could not be read.
func (l *foreignLog) lines(file int) iter.Seq2[foreignLine, error] {
	return func(yield func(foreignLine, error) bool) {
		at := foreignPos{file, 1}
		source, err := os.Open(filepath.Join(l.dir, l.files[file].name))
		if err != nil {
			yield(foreignLine{foreignPos: foreignPos{file: file}}, err)
			return
		}
		defer source.Close()
		plain, err := decompress(bufio.NewReaderSize(progressReader{source, l}, 256<<10))
		if err != nil {
			yield(foreignLine{foreignPos: at}, err)
			return
		}
		defer plain.Close()
		reader := bufio.NewReaderSize(plain, 64<<10)
		for buffer := []byte(nil); err == nil && l.ctx.Err() == nil; at.line++ {
			if buffer, err = appendForeignLine(buffer[:0], reader); err != nil && !errors.Is(err, io.EOF) {
				yield(foreignLine{foreignPos: at}, err)
				return
			}
			text := bytes.TrimSuffix(bytes.TrimSuffix(buffer, []byte("\n")), []byte("\r"))
			if at.line == 1 {
				text = bytes.TrimPrefix(text, []byte("\ufeff"))
			}
			if len(bytes.TrimSpace(text)) > 0 && !yield(foreignLine{at, text, err != nil}, nil) {
				return
			}
		}
	}
}

func appendForeignLine(dst []byte, r *bufio.Reader) ([]byte, error) {
	for len(dst) <= maxForeignLine {
		part, err := r.ReadSlice('\n')
		dst = append(dst, part...)
		if !errors.Is(err, bufio.ErrBufferFull) {
			return dst, err
		}
	}
	return nil, errLongLine
}

// decompress detects the compression from a file's first bytes, since a copy may have
// been renamed.
func decompress(r *bufio.Reader) (io.ReadCloser, error) {
	start, err := r.Peek(4)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, err
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return gzip.NewReader(r)
	case bytes.HasPrefix(start, []byte(zstdMagic)):
		decoder, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(128<<20))
		if err != nil {
			return nil, err
		}
		return decoder.IOReadCloser(), nil
	}
	return io.NopCloser(r), nil
}

// A progressReader reports progress as a file is read.
type progressReader struct {
	file *os.File
	log  *foreignLog
}

func (m progressReader) Read(p []byte) (int, error) {
	n, err := m.file.Read(p)
	m.log.done += int64(n)
	if m.log.progress != nil {
		m.log.progress(m.log.done, max(m.log.done, m.log.total)) // a live file grows
	}
	return n, err
}

// isFragment reports whether text is what a crash leaves of a line that starts with prefix.
func isFragment(text []byte, prefix string) bool {
	if shared := min(len(text), len(prefix)); string(text[:shared]) != prefix[:shared] {
		return false
	}
	_, err := jsontext.NewDecoder(bytes.NewReader(text), jsontext.AllowInvalidUTF8(true)).ReadValue()
	return errors.Is(err, io.ErrUnexpectedEOF)
}

// splitJoined splits a line where a restarted writer appended a whole one, which
// starts with prefix, to one that lacked its line feed. Both results are nil if there
// is no such place.
func splitJoined(text []byte, prefix string) (before, whole []byte) {
	const attempts = 64 // each reads the rest of the line
	end := len(text)
	for range attempts {
		if end = bytes.LastIndex(text[:end], []byte(prefix)); end <= 0 {
			break
		}
		if jsontext.Value(text[end:]).IsValid(jsontext.AllowInvalidUTF8(true)) {
			return text[:end], text[end:]
		}
	}
	return nil, nil
}
