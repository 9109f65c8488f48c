package search

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io/fs"
	"iter"
	"path"
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Logs are searched as one, in the order of their records' clocks. The first is
// the node's own. With more than one, a request's From and Before must be zero.
type Logs []Source

// KeylessReader returns the reader for a log whose people's keys are elsewhere. To it,
// protected values are ordinary text.
var KeylessReader = sync.OnceValue(func() privacy.Reader { return privacy.Reader{Scheme: privacy.NewScheme(rand.Text())} })

// Mirrors returns the copies of other logs in a folder that another process may be writing.
func Mirrors(fsys fs.FS) (mirrors Logs, err error) {
	entries, err := fs.ReadDir(fsys, folder.Mirrors)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	for _, entry := range entries {
		copied, err := fs.Sub(fsys, path.Join(folder.Mirrors, entry.Name()))
		if err != nil {
			return nil, err
		}
		if _, err := fs.Stat(copied, folder.Checkpoint); entry.IsDir() && !errors.Is(err, fs.ErrNotExist) {
			source := Folder(copied)
			source.Protected = KeylessReader()
			mirrors = append(mirrors, source)
		}
	}
	return mirrors, err
}

// Named returns the log with an id.
func (l Logs) Named(log string) (Source, bool) {
	at := slices.IndexFunc(l, func(s Source) bool { return s.Log == log })
	if at < 0 {
		return Source{}, false
	}
	return l[at], true
}

// Find is [Source.Find] in all the logs.
func (l Logs) Find(ctx context.Context, r Request) iter.Seq2[Hit, error] {
	if len(l) == 1 {
		return l[0].Find(ctx, r)
	}
	var each []iter.Seq2[Hit, error]
	for _, s := range l {
		each = append(each, s.Find(ctx, r))
	}
	return Merge(each, r.Reverse)
}

// Merge joins the hits of several logs, each in the order of its clock. Errors are passed on as they come.
func Merge(each []iter.Seq2[Hit, error], reverse bool) iter.Seq2[Hit, error] {
	return func(yield func(Hit, error) bool) {
		var heads []*head
		for _, hits := range each {
			h := &head{}
			var stop func()
			h.pull, stop = iter.Pull2(hits)
			defer stop()
			if !h.advance(yield) {
				return
			}
			heads = append(heads, h)
		}
		for {
			if heads = slices.DeleteFunc(heads, func(h *head) bool { return h.ended }); len(heads) == 0 {
				return
			}
			first := slices.MinFunc(heads, func(a, b *head) int {
				if reverse {
					a, b = b, a
				}
				return compareHits(a.Hit, b.Hit)
			})
			if !yield(first.Hit, nil) || !first.advance(yield) {
				return
			}
		}
	}
}

type head struct {
	Hit
	pull  func() (Hit, error, bool)
	ended bool
}

func (h *head) advance(yield func(Hit, error) bool) (goOn bool) {
	for {
		hit, err, more := h.pull()
		if err == nil {
			h.Hit, h.ended = hit, !more
			return true
		}
		if !yield(Hit{}, err) || !segment.IsDamage(err) {
			return false
		}
	}
}

func compareHits(a, b Hit) int {
	if order := bytes.Compare(line.ClockOf(a.Line), line.ClockOf(b.Line)); order != 0 || a.Log == b.Log {
		return order
	} else if a.Log < b.Log {
		return -1
	}
	return 1
}
