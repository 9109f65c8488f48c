package fleet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/auditseal/auditseal/internal/follow/mirror"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

// A Restoration rebuilds one log.
type Restoration struct {
	// Name is the log's id or, with a fleet, its node's name.
	Name string
	// Key, if set, is the log.pub that it must have.
	Key *keys.Public
	// At least one of Fleet and Archive is set.
	Fleet   *Settings
	Archive Archive
	// Into returns the folder for a log. A restoration that was cut off goes on in it.
	Into   func(log string) string
	Logger *slog.Logger
}

// Restored describes a log that has been rebuilt.
type Restored struct {
	Log        string
	First, End int64
	// Problems are what was refused or is missing. The log ends before them.
	Problems []error
}

// Run verifies each record before it stores it.
func (r *Restoration) Run(ctx context.Context) (Restored, error) {
	if r.Fleet == nil {
		return r.fromArchive(ctx)
	}
	b, err := connect(r.Fleet)
	if err != nil {
		return Restored{}, err
	}
	defer b.conn.Close()
	m, err := r.find(ctx, b)
	if err != nil {
		return Restored{}, err
	}
	c, err := openCopier(b, r.Archive, r.Into(m.public.Log), m.public, mirror.Options{Logger: r.Logger})
	if err != nil {
		return Restored{}, err
	}
	c.at = position{} // so that what an earlier attempt refused is reported again
	problems, err := c.copyAll(ctx, m)
	return describe(c.Mirror, c.dir, problems, errors.Join(err, c.close()))
}

// find returns the log that Name means. It refuses one that is restored already,
// or whose node may still be writing (invariant 1).
func (r *Restoration) find(ctx context.Context, b *broker) (*member, error) {
	members, at := map[string]*member{}, position{}
	err := retry(ctx, func() error {
		return b.readBucket(ctx, &at, func(key string, value []byte) {
			if log, ok := strings.CutPrefix(key, memberKey); ok {
				if m, err := parseMember(log, value); err == nil {
					members[log] = m
				}
			}
		})
	})
	if err != nil {
		return nil, err
	}
	successors, names := map[string]string{}, []string{}
	for log, m := range members {
		successors[m.Predecessor] = log
	}
	var found []*member
	for _, log := range slices.Sorted(maps.Keys(members)) {
		m := members[log]
		names = append(names, fmt.Sprintf("%s (of %s)", log, m.Node))
		if log == r.Name || m.Node == r.Name && successors[log] == "" {
			found = append(found, m)
		}
	}
	if len(found) != 1 {
		return nil, fmt.Errorf("%q does not name one log; the fleet has: %s", r.Name, strings.Join(names, ", "))
	}
	log := found[0].public.Log
	if successor := successors[log]; successor != "" {
		return nil, fmt.Errorf("%s has been restored already, and %s has taken over from it", log, successor)
	}
	probe, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if _, err := b.conn.RequestWithContext(probe, b.orderSubject(log), nil); err == nil {
		return nil, fmt.Errorf("the node of %s is running; stop it first, since its log is about to be closed", log)
	} else if !errors.Is(err, nats.ErrNoResponders) {
		return nil, fmt.Errorf("the node of %s may be running, and must be stopped first: %w", log, b.explain(err))
	}
	return found[0], r.checkKey(found[0].public)
}

func (r *Restoration) checkKey(public *keys.Public) error {
	if r.Key != nil && r.Key.Lines != public.Lines {
		return fmt.Errorf("%w: the keys of %s are not the ones that were given", folder.ErrMismatch, public.Log)
	}
	return nil
}

// retry repeats a failing attempt for long enough to outlast a change of leader.
func retry(ctx context.Context, attempt func() error) (err error) {
	start := time.Now()
	for failures := 1; ; failures++ {
		if err = attempt(); err == nil || time.Since(start) > missingTimeout || !backoff.Sleep(ctx, pollBackoff.Pause(failures)) {
			return err
		}
	}
}

// copyAll reads up to the last message that the stream's leader has, since a replica may lag.
func (c *copier) copyAll(ctx context.Context, m *member) (problems []error, err error) {
	var last uint64
	err = retry(ctx, func() error {
		return c.broker.call(ctx, func(ctx context.Context, _ *stores) (err error) {
			last, err = c.broker.lastOf(ctx, m.public.Log)
			return err
		})
	})
	for more := true; err == nil && more; {
		err = retry(ctx, func() (err error) {
			if more, err = c.step(ctx, m); errors.Is(err, mirror.ErrUnverified) && more {
				problems, err = append(problems[:min(len(problems), 9)], err), nil
			} else if err == nil && !more && c.at.Next <= last {
				err = errors.New("the replicas that answer do not have the log's last message")
			}
			return err
		})
	}
	c.filled = time.Time{} // so that fill does not wait for its interval
	if err == nil && c.gap == nil {
		fillErr := c.fill(ctx) // the archive may have what the stream never got
		if c.next() < m.Size {
			problems = append(problems, &unfilledGap{cause: &mirror.GapError{Next: c.next(), Got: m.Size}, fillErr: fillErr})
		} else if fillErr != nil && !errors.Is(fillErr, folder.ErrNoLog) {
			problems = append(problems, fmt.Errorf("the archive may have later records: %w", fillErr))
		}
	} else if err == nil {
		problems = append(problems, c.gap)
	}
	return problems, err
}

func (r *Restoration) fromArchive(ctx context.Context) (Restored, error) {
	archived, err := r.Archive(ctx, r.Name)
	if err != nil {
		return Restored{}, err
	}
	public, err := folder.ReadPublic(archived)
	if err == nil {
		err = r.checkKey(public)
	}
	if err == nil && !validName().MatchString(public.Log) {
		err = fmt.Errorf("%q is not a log's id", public.Log)
	}
	if err != nil {
		return Restored{}, err
	}
	dir, err := disk.OpenLocked(r.Into(public.Log))
	if err != nil {
		return Restored{}, err
	}
	defer dir.Close()
	m, err := mirror.Open(dir, public, mirror.Options{Logger: r.Logger})
	if err != nil {
		return Restored{}, err
	}
	return describe(m, dir, nil, errors.Join(m.Fill(ctx, archived), m.Close()))
}

func describe(m *mirror.Mirror, files fs.FS, problems []error, err error) (Restored, error) {
	extent, _ := m.Extent()
	if err == nil && extent.End == 0 {
		err = errors.Join(append([]error{errors.New("none of its records could be found")}, problems...)...)
	}
	if err != nil {
		return Restored{}, err
	}
	summary, err := folder.Summarize(files, m.Public())
	return Restored{m.Public().Log, summary.FirstSeq, extent.End, problems}, err
}
