package reader

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

const (
	// maxLayers allows for a compressed file that was compressed again in transit.
	maxLayers = 2
	// maxZstdWindow is what the zstd command accepts without being told to.
	maxZstdWindow    = 128 << 20
	compressedBuffer = 128 << 10
)

// mayBlock reports whether a read of r may wait for a writer.
func mayBlock(r io.Reader) bool {
	switch r := r.(type) {
	case *bytes.Reader, *bytes.Buffer, *strings.Reader:
		return false
	case *os.File:
		info, err := r.Stat()
		return err != nil || !info.Mode().IsRegular()
	}
	return true
}

// open makes w a window on the text of r, decompressed and in UTF-8.
// The caller must call release, even after an error.
func (w *window) open(r io.Reader, encodingName string, maxBytes int64) (release func(), err error) {
	var decoders []*zstd.Decoder
	release = func() {
		for _, decoder := range decoders {
			decoder.Close()
		}
	}
	maxWindow := uint64(maxZstdWindow)
	decompress := func(name string, source io.Reader) io.Reader {
		return &decompressReader{name: name, source: source, remaining: cmp.Or(maxBytes, math.MaxInt64), maxWindow: maxWindow}
	}
	if maxBytes > 0 {
		maxWindow = min(maxWindow, max(uint64(maxBytes), 8<<20))
	}
	w.source = r
	for range maxLayers {
		if w.hasPrefix("\x1f\x8b") {
			compressed := bufio.NewReaderSize(w.detach(), compressedBuffer)
			w.source = decompress("gzip", &gzipMembers{compressed: compressed})
		} else if w.startsZstd() {
			// One goroutine, since reading the source may yield to the caller.
			decoder, err := zstd.NewReader(bufio.NewReaderSize(w.detach(), compressedBuffer),
				zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderMaxMemory(maxWindow))
			if err != nil {
				return release, fmt.Errorf("decompressing zstd: %w", err)
			}
			decoders = append(decoders, decoder)
			w.source = decompress("zstd", decoder)
		}
	}
	if kind := w.unsupportedKind(); kind != "" {
		return release, errors.New("this is " + kind)
	}
	return release, w.decode(encodingName)
}

func (w *window) startsZstd() bool {
	first, _ := w.at(0)
	skippableFrame := first&0xf0 == 0x50 && w.hasPrefix(string([]byte{first, 0x2a, 0x4d, 0x18}))
	return skippableFrame || w.hasPrefix("\x28\xb5\x2f\xfd")
}

// unsupportedKind names a file that is no text, and says what to do with it.
func (w *window) unsupportedKind() string {
	switch {
	case w.hasPrefix("PK\x03\x04"):
		return "a zip archive or a spreadsheet; unpack it, or save it as CSV"
	case w.hasPrefix("\xd0\xcf\x11\xe0"):
		return "a spreadsheet or another Office file; save it as CSV"
	case w.hasPrefix("\xfd7zXZ"), w.hasPrefix("BZh91AY"):
		return "compressed with xz or bzip2; decompress it first, since only gzip and zstd are read"
	case w.hasPrefix("\x1f\x8b"), w.startsZstd():
		return "compressed more than twice; decompress it first"
	}
	return ""
}

// A decompressReader bounds a decompressor's output, and names the compression in its
// errors.
type decompressReader struct {
	name      string
	source    io.Reader
	remaining int64
	maxWindow uint64 // of zstd
}

// ErrTooLarge ends an input that decompresses to more than [Options.MaxBytes].
var ErrTooLarge = errors.New("it is too large once decompressed")

func (u *decompressReader) Read(b []byte) (int, error) {
	n, err := u.source.Read(b)
	u.remaining -= int64(n)
	switch {
	case u.remaining < 0:
		return 0, ErrTooLarge
	case errors.Is(err, io.ErrUnexpectedEOF):
		return n, fmt.Errorf("the %s data is cut short: %w", u.name, err)
	case errors.Is(err, zstd.ErrWindowSizeExceeded), errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return n, fmt.Errorf("the zstd window is larger than the limit of %d bytes; decompress it first, or compress it without --long: %w", u.maxWindow, err)
	case err != nil && !errors.Is(err, io.EOF):
		return n, fmt.Errorf("decompressing %s: %w", u.name, err)
	}
	return n, err
}

// gzipMembers reads joined gzip streams. Left to itself, the gzip reader holds
// back the end of one until the next has begun, which would stall a pipe.
type gzipMembers struct {
	compressed *bufio.Reader
	member     gzip.Reader
	inside     bool
}

func (g *gzipMembers) Read(b []byte) (n int, err error) {
	for n == 0 && err == nil {
		if !g.inside {
			if _, err := g.compressed.Peek(1); err != nil {
				return 0, err
			}
			if err := g.member.Reset(g.compressed); errors.Is(err, io.EOF) {
				return 0, io.ErrUnexpectedEOF
			} else if err != nil {
				return 0, err
			}
			g.member.Multistream(false)
			g.inside = true
		}
		if n, err = g.member.Read(b); errors.Is(err, io.EOF) {
			g.inside, err = false, nil
		}
	}
	return n, err
}
