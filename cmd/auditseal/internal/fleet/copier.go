package fleet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/follow/mirror"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
)

const (
	positionFile = "stream.json"
	// fillInterval is how often the archive is asked for what a mirror lacks.
	fillInterval = 5 * time.Second
)

// An Archive returns the archived copy of a log.
type Archive func(ctx context.Context, log string) (fs.FS, error)

// A copier moves one log from the stream into its mirror. It serves one goroutine.
type copier struct {
	*mirror.Mirror
	broker  *broker
	archive Archive // may be nil
	dir     *disk.Dir

	at   position
	file follow.PositionFile[position]
	assembler
	// gap is set at the first batch after a gap. Reading goes on in case a replay or
	// the true lines follow, and returns to that batch once the mirror has grown.
	gap    *unfilledGap
	filled time.Time
}

// An unfilledGap is a range of records that the mirror needs and the stream did not
// give.
type unfilledGap struct {
	from  uint64 // in the stream
	next  int64  // in the mirror, at that time
	cause error
	// fillErr is why the archive could not help.
	fillErr error
}

func (g *unfilledGap) Error() string {
	if g.fillErr != nil {
		return fmt.Sprintf("%v, and the archive did not fill it: %v", g.cause, g.fillErr)
	}
	return g.cause.Error()
}

func openCopier(b *broker, archive Archive, path string, public *keys.Public, opts mirror.Options) (*copier, error) {
	dir, err := disk.OpenLocked(path)
	if err != nil {
		return nil, err
	}
	c := &copier{broker: b, archive: archive, dir: dir, file: follow.PositionFile[position]{FS: dir, Name: positionFile}}
	if c.Mirror, err = mirror.Open(dir, public, opts); err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	if c.next() == 0 || follow.ReadPosition(dir, positionFile, &c.at) != nil {
		c.at = position{} // all of the stream again, which does no harm
	}
	return c, nil
}

func (c *copier) next() int64 {
	next, _ := c.Next()
	return next
}

func (c *copier) close() error { return errors.Join(c.save(), c.Close(), c.dir.Close()) }

// save writes the records and then the position, which it holds back to the first
// batch that is incomplete or waits behind a gap (invariant 5).
func (c *copier) save() error {
	at := c.at
	if from, ok := c.oldest(c.next()); ok {
		at.Next = from
	}
	if c.gap != nil {
		at.Next = min(at.Next, c.gap.from)
	}
	if err := c.Save(); err != nil {
		return err
	}
	return c.file.Save(at)
}

// A folderError is a failure of the mirror's own folder.
type folderError struct{ error }

func (e folderError) Unwrap() error { return e.error }

// step reads one message, and reports whether there was one.
func (c *copier) step(ctx context.Context, m *member) (more bool, err error) {
	var message *jetstream.RawStreamMsg
	created := c.at.Created
	err = c.broker.call(ctx, func(ctx context.Context, found *stores) (err error) {
		if c.next() == 0 && m.First > 0 {
			if err := c.seed(ctx, found, m); err != nil {
				return err
			}
		}
		message, err = nextMessage(ctx, found.logs, c.broker.logSubject(m.public.Log), &c.at)
		return err
	})
	if !created.Equal(c.at.Created) { // these hold places in a stream that is gone
		c.gap, c.assembler = nil, assembler{}
	}
	if message == nil {
		return err == nil && c.retryGap(ctx), err
	}
	r := c.add(message)
	if r == nil {
		return true, nil
	}
	err = c.Add(r.lines, r.checkpoint)
	missing, gap := errors.AsType[*mirror.GapError](err)
	if gap && !c.provesSize(r, missing.Got) { // or the mirror would come back to it for ever
		gap, err = false, fmt.Errorf("%w: no checkpoint of the log vouches for a message at seq %d", mirror.ErrUnverified, missing.Got)
	}
	switch {
	case err == nil:
	case !gap && !errors.Is(err, mirror.ErrUnverified):
		c.at.Next = r.from // invariant 5: the batch must be read again
		return false, folderError{err}
	case c.gap == nil && gap:
		c.gap = &unfilledGap{from: r.from, next: c.next(), cause: err}
		c.retryGap(ctx)
	case !gap:
		return true, err
	}
	return true, nil
}

// provesSize reports whether a batch's checkpoint shows that the log has reached a size.
func (c *copier) provesSize(r *signedBatch, size int64) bool {
	head, err := tree.OpenCheckpoint(r.checkpoint, c.Public().Identity)
	return err == nil && head.Size >= size
}

// seed starts the empty mirror of a log that was pruned before it joined.
func (c *copier) seed(ctx context.Context, found *stores, m *member) error {
	journals, err := readBase(ctx, found, m.public.Log)
	if err != nil {
		return err
	}
	err = c.Seed(journals, m.First)
	if _, gap := errors.AsType[*mirror.GapError](err); gap {
		return nil // the stream shows the same gap, which raises an alert and asks the archive
	}
	return err
}

// retryGap asks the archive to fill the gap. If the mirror has grown since the gap
// was found, it goes back to the batch after the gap, and reports true.
func (c *copier) retryGap(ctx context.Context) bool {
	if c.gap == nil {
		return false
	}
	if err := c.fill(ctx); err != nil {
		c.gap.fillErr = err
	}
	if c.next() == c.gap.next {
		return false
	}
	c.at.Next, c.gap, c.assembler = c.gap.from, nil, assembler{}
	return true
}

// fill adds what the archive has beyond the mirror, at most once in fillInterval.
func (c *copier) fill(ctx context.Context) error {
	if c.archive == nil || time.Since(c.filled) < fillInterval {
		return nil
	}
	defer func() { c.filled = time.Now() }()
	archived, err := c.archive(ctx, c.Public().Log)
	if err != nil {
		return err
	}
	return c.Fill(ctx, archived)
}
