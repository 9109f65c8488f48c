package follow

import (
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// Closed is a predecessor as a follower sees it: a [Log] that never grows.
type Closed struct {
	extent  segment.Extent
	last    record.Hash
	history *keys.History
}

// OpenClosed reads the keys of the predecessor whose folder is fsys.
func OpenClosed(fsys fs.FS, p *system.Predecessor) (*Closed, error) {
	public, err := keys.ParsePublic(p.PublicText())
	if err != nil {
		return nil, err
	}
	history, _ := folder.ReadHistory(fsys, public) // the keys before any damage still serve
	return &Closed{folder.ClosedExtent(p), p.Hash, history}, nil
}

// Tip implements [Log].
func (c *Closed) Tip() (segment.Extent, record.Hash) { return c.extent, c.last }

// Keys implements [Log].
func (c *Closed) Keys() *keys.History { return c.history }

// Public returns the log's first keys.
func (c *Closed) Public() *keys.Public { return c.history.Public }

// Extent returns the whole log, and no channel.
func (c *Closed) Extent() (segment.Extent, <-chan struct{}) { return c.extent, nil }
