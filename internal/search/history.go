package search

import (
	"context"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// History returns the log in a folder that another process may be writing, and after it its
// predecessors, oldest first.
func History(ctx context.Context, fsys fs.FS) (Logs, error) {
	logs := Logs{Folder(fsys)}
	predecessors, err := policy.ReadPredecessors(ctx, fsys)
	for i := range predecessors {
		p := &predecessors[i]
		files, err := fs.Sub(fsys, folder.PredecessorDir(p.Log))
		if err != nil {
			return logs, err
		}
		revealer := privacy.NewRevealer(files, p.Log)
		revealer.UsePolicyOf(fsys)
		logs = append(logs, logs[0].Before(p, files, revealer))
	}
	return logs, err
}

// Before returns the source for one of the log's predecessors. It goes by what the log has
// signed about that one, so that a folder that is missing or replaced shows as damage.
func (s Source) Before(p *system.Predecessor, files fs.FS, revealer *privacy.Revealer) Source {
	return Source{
		FS: files, Log: p.Log, IndexSigner: s.IndexSigner, Predecessor: p,
		Protected: privacy.Reader{Scheme: revealer.Scheme, Keys: revealer},
		Extent:    func() (segment.Extent, <-chan struct{}, error) { return folder.ClosedExtent(p), nil, nil },
		Keys: func() *keys.History {
			public, err := keys.ParsePublic(p.PublicText())
			if err != nil {
				return nil
			}
			return &keys.History{Public: public} // the rotations are read when they are needed
		},
	}
}

// Predecessors returns those of the logs that are predecessors.
func (l Logs) Predecessors() Logs {
	return slices.DeleteFunc(slices.Clone(l), func(s Source) bool { return s.Predecessor == nil })
}

// Mirrors returns those of the logs that are other nodes'.
func (l Logs) Mirrors() Logs {
	return slices.DeleteFunc(slices.Clone(l[1:]), func(s Source) bool { return s.Predecessor != nil })
}

// With returns the logs, and those of mirrors that are not among them.
func (l Logs) With(mirrors Logs) Logs {
	l = slices.Clip(l)
	for _, mirror := range mirrors {
		if known, held := l.Named(mirror.Log); !held || known.Predecessor == nil {
			l = append(l, mirror)
		}
	}
	return l
}

// As returns the logs with own in first place. If own has no keys to protected values, then
// none of them has.
func (l Logs) As(own Source) Logs {
	l = slices.Clone(l)
	l[0] = own
	for i := 1; i < len(l) && own.Protected.Keys == nil; i++ {
		l[i].Protected.Keys = nil
	}
	return l
}

// IsAllPruned reports whether the log is a predecessor of which no record is left.
func (s Source) IsAllPruned() bool {
	if s.Predecessor == nil || s.Predecessor.Pruned.FirstSeq < s.Predecessor.End() {
		return false
	}
	listing, err := segment.List(s.FS)
	return err == nil && len(listing.Segments) == 0
}
