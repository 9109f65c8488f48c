package search

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"path"
	"slices"
	"strings"
	"sync"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/litter"
)

// Logs are searched as one, in the order of their records' clocks. The first is the node's
// own, and its predecessors and mirrors follow. With more than one, a request's From and Before must be zero, since a seq belongs to
// one log.
type Logs []Source

// KeylessReader returns the reader for a mirror, whose people's keys are on another node. Its
// scheme is that of no real log, so it takes protected values for ordinary text.
var KeylessReader = sync.OnceValue(func() privacy.Reader { return privacy.Reader{Scheme: privacy.NewScheme(rand.Text())} })

// Mirrors returns the copies of other logs in a folder that another process may be writing.
func Mirrors(fsys fs.FS) (mirrors Logs, err error) {
	entries, err := litter.ReadDir(fsys, folder.Mirrors)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var node note.Verifier
	if public, err := folder.ReadPublic(fsys); err == nil {
		node = public.Identity
	}
	for _, entry := range entries {
		mirrorFS, err := fs.Sub(fsys, path.Join(folder.Mirrors, entry.Name()))
		if err != nil {
			return nil, err
		}
		if _, err := fs.Stat(mirrorFS, folder.Checkpoint); entry.IsDir() && !errors.Is(err, fs.ErrNotExist) {
			source := Folder(mirrorFS)
			source.Protected, source.IndexSigner = KeylessReader(), node
			mirrors = append(mirrors, source)
		}
	}
	return mirrors, err
}

// Named returns the log with the given id.
func (l Logs) Named(log string) (Source, bool) {
	at := slices.IndexFunc(l, func(s Source) bool { return s.Log == log })
	if at < 0 {
		return Source{}, false
	}
	return l[at], true
}

// Only narrows the logs to the one with the given id. With an empty id it returns them all.
func (l Logs) Only(log string) (Logs, error) {
	if log == "" {
		return l, nil
	}
	if source, held := l.Named(log); held {
		return Logs{source}, nil
	}
	ids := make([]string, len(l))
	for i, s := range l {
		ids[i] = s.Log
	}
	return nil, fmt.Errorf("there is no log %q here; this folder holds %s", log, strings.Join(ids, ", "))
}

// Find is [Source.Find] in all the logs.
func (l Logs) Find(ctx context.Context, r Request) iter.Seq2[Hit, error] {
	var each []iter.Seq2[Hit, error]
	for _, s := range l {
		each = append(each, s.Find(ctx, r))
	}
	return Merge(each, r.Reverse)
}

// A snapshot is a log as it was at one moment, so that several searches of it see the same records.
type snapshot struct {
	Source
	extent  segment.Extent
	listing segment.Listing
}

func (l Logs) snapshots() ([]snapshot, error) {
	all := make([]snapshot, len(l))
	for i, s := range l {
		extent, _, err := s.Extent()
		if err != nil {
			return nil, err
		}
		listing, err := segment.List(s.FS) // after the extent, so that it has the extent's segment
		if err != nil {
			return nil, err
		}
		all[i] = snapshot{s, extent, listing}
	}
	return all, nil
}
