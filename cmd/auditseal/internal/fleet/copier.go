package fleet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"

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

	at, saved position
	assembler
	// stuck is the first run after a gap. Reading goes on in case a
	// replay or the true lines follow, and comes back to it if the mirror has grown.
	stuck  *obstacle
	filled time.Time
}

type obstacle struct {
	from uint64 // in the stream
	next int64  // in the mirror, at that time
	gap  error
	// unfilled is why the archive could not help.
	unfilled error
}

func (o *obstacle) Error() string {
	if o.unfilled != nil {
		return fmt.Sprintf("%v, and the archive did not fill it: %v", o.gap, o.unfilled)
	}
	return o.gap.Error()
}

func openCopier(b *broker, archive Archive, path string, public *keys.Public, opts mirror.Options) (*copier, error) {
	dir, err := disk.OpenLocked(path)
	if err != nil {
		return nil, err
	}
	c := &copier{broker: b, archive: archive, dir: dir}
	if c.Mirror, err = mirror.Open(dir, public, opts); err != nil {
		return nil, errors.Join(err, dir.Close())
	}
	if text, err := fs.ReadFile(dir, positionFile); err != nil || c.next() == 0 || json.Unmarshal(text, &c.at) != nil {
		c.at = position{} // all of the stream again, which does no harm
	}
	return c, nil
}

func (c *copier) next() int64 {
	next, _ := c.Next()
	return next
}

func (c *copier) close() error { return errors.Join(c.save(), c.Close(), c.dir.Close()) }

// save writes the position after the records, so that it is never ahead of them.
func (c *copier) save() error {
	at := c.at
	if from, ok := c.oldest(c.next()); ok {
		at.Next = from
	}
	if c.stuck != nil {
		at.Next = min(at.Next, c.stuck.from)
	}
	if err := c.Save(); err != nil || at == c.saved {
		return err
	}
	text, err := json.Marshal(at)
	if err == nil {
		err = disk.WriteFile(c.dir, positionFile, append(text, '\n'))
	}
	if err == nil {
		c.saved = at
	}
	return err
}

// A brokenError is a failure of the mirror's own folder.
type brokenError struct{ error }

func (e brokenError) Unwrap() error { return e.error }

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
		message, err = next(ctx, found.logs, c.broker.logSubject(m.public.Log), &c.at)
		return err
	})
	if !created.Equal(c.at.Created) { // these hold places in a stream that is gone
		c.stuck, c.assembler = nil, assembler{}
	}
	if message == nil {
		return err == nil && c.comeBack(ctx), err
	}
	r := c.add(message)
	if r == nil {
		return true, nil
	}
	err = c.Add(r.lines, r.checkpoint)
	missing, gap := errors.AsType[*mirror.GapError](err)
	if gap && !c.vouchesFor(r, missing.Got) { // or the mirror would come back to it for ever
		gap, err = false, fmt.Errorf("%w: no checkpoint of the log vouches for a message at seq %d", mirror.ErrUnverified, missing.Got)
	}
	switch {
	case err == nil:
	case !gap && !errors.Is(err, mirror.ErrUnverified):
		return false, brokenError{err}
	case c.stuck == nil && gap:
		c.stuck = &obstacle{from: r.from, next: c.next(), gap: err}
		c.comeBack(ctx)
	case !gap:
		return true, err
	}
	return true, nil
}

// vouchesFor reports whether a run's checkpoint shows that the log has reached a size.
func (c *copier) vouchesFor(r *run, size int64) bool {
	head, err := tree.OpenCheckpoint(r.checkpoint, c.Public().Identity)
	return err == nil && head.Size >= size
}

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

// comeBack goes back to where the mirror was stuck, if it has grown since, by the archive or otherwise.
func (c *copier) comeBack(ctx context.Context) bool {
	if c.stuck == nil {
		return false
	}
	if err := c.fill(ctx); err != nil {
		c.stuck.unfilled = err
	}
	if c.next() == c.stuck.next {
		return false
	}
	c.at.Next, c.stuck, c.assembler = c.stuck.from, nil, assembler{}
	return true
}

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
