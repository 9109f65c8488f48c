package audithttp

import (
	"errors"
	"io"
	"log/slog"
	"sync"

	"github.com/auditseal/auditseal"
)

// A body keeps the start of what a handler reads, for its digest. It reads nothing itself:
// otherwise a client that the handler rejects could still make the server wait and hold
// memory.
type body struct {
	io.ReadCloser
	declared int64 // the Content-Length, or -1
	limit    int

	mu    sync.Mutex // a proxy reads on a goroutine of its own
	kept  []byte
	read  int64
	ended bool
}

func (b *body) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.kept = append(b.kept, p[:max(0, min(n, b.limit-len(b.kept)))]...)
	b.read += int64(n)
	b.ended = b.ended || errors.Is(err, io.EOF)
	return n, err
}

func (b *body) count() int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.read
}

// describe returns the body's part of the detail, and how much had been read by then.
func (b *body) describe() (slog.Attr, int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	attrs := []slog.Attr{slog.Int64("read", b.read)}
	if kept := int64(len(b.kept)); kept > 0 {
		attrs = append(attrs, auditseal.Digest("digest", b.kept))
		if whole := b.ended || b.read == b.declared; !whole || kept < b.read {
			attrs = append(attrs, slog.Int64("digest_of_first", kept))
		}
	}
	return slog.GroupAttrs("body", attrs...), b.read
}
