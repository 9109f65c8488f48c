package oldcopy

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

// How long a writer waits for the first answers. A later one still counts.
const (
	remoteTimeout = 500 * time.Millisecond
	localTimeout  = 5 * time.Second
	copiedTimeout = 10 * time.Second // for any source, if the folder was copied or moved
)

// A Source is something outside the folder that may hold records or checkpoints of the log.
type Source struct {
	// Name is for messages, such as "the sink siem".
	Name string
	// ID tells it from the others, so that it is asked once.
	ID string
	// Local says that it answers without the network.
	Local bool
	// RestoreFlags are added to the `restore` command that a finding names.
	RestoreFlags []string
	// Ask hands the question what the source holds. After an error it is called again later.
	Ask func(context.Context, *Question) error
}

// A Guard asks sources on behalf of one writer. Its methods may be called from any goroutine.
type Guard struct {
	fsys   disk.FS
	dir    string
	log    Log
	copied bool
	logger *slog.Logger

	refusal atomic.Pointer[error]
	refused chan struct{}
	ctx     context.Context // ends with Close
	stop    context.CancelFunc

	mu    sync.Mutex // held while a finding is saved, so that none is after Close
	asked []string
}

// NewGuard returns the guard of the log in fsys, whose path is dir. It starts with the finding
// that an earlier writer left (invariant 4).
func NewGuard(fsys disk.FS, dir string, log Log, copied bool, logger *slog.Logger) *Guard {
	g := &Guard{fsys: fsys, dir: dir, log: log, copied: copied, logger: logger, refused: make(chan struct{})}
	g.ctx, g.stop = context.WithCancel(context.Background())
	if kept := ReadFinding(fsys); kept != nil {
		q := &Question{FS: fsys, log: log}
		if q.Record(kept.Record) != Agrees && q.Checkpoint(kept.Checkpoint) != Agrees {
			g.refuse(kept)
		} else if disk.RemoveDurably(fsys, FindingFile) == nil { // or else the next writer does
			logger.Warn("auditseal: the folder has the records that it lacked, so writing goes on")
		}
	}
	return g
}

// Err returns why nothing may be written, or nil. It never waits. A nil guard refuses nothing.
func (g *Guard) Err() error {
	if g != nil {
		if err := g.refusal.Load(); err != nil {
			return *err
		}
	}
	return nil
}

func (g *Guard) refuse(f *Finding) {
	g.refusal.Store(new(f.Err(g.dir)))
	close(g.refused)
}

// Ask asks the sources that were not asked yet, all at once, and waits a bounded time for
// their first attempts. Those that fail or are slow go on in the background.
func (g *Guard) Ask(sources ...Source) {
	var waiting sync.WaitGroup
	for _, source := range sources {
		if !g.begin(source.ID) {
			continue
		}
		timeout := remoteTimeout
		if g.copied {
			timeout = copiedTimeout
		} else if source.Local {
			timeout = localTimeout
		}
		first := make(chan error, 1)
		go g.askUntilAnswered(source, first)
		waiting.Go(func() {
			var err error
			select {
			case err = <-first:
			case <-g.refused:
			case <-time.After(timeout):
				err = context.DeadlineExceeded
			}
			if err != nil && g.copied {
				g.logger.Warn("auditseal: cannot tell yet whether "+source.Name+" holds later records than this folder", "error", err)
			}
		})
	}
	waiting.Wait()
}

func (g *Guard) begin(id string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.Err() != nil || slices.Contains(g.asked, id) {
		return false
	}
	g.asked = append(g.asked, id)
	return true
}

func (g *Guard) askUntilAnswered(source Source, first chan<- error) {
	err := g.AskOnce(g.ctx, source)
	first <- err
	for pause := time.Second; err != nil; pause = min(2*pause, time.Minute) {
		select {
		case <-time.After(pause):
			err = g.AskOnce(g.ctx, source)
		case <-g.ctx.Done():
			return
		}
	}
}

// AskOnce makes one attempt and waits for it, also with a source that was asked before. It
// is for a follower that has met a conflict. The error is the source's, not the refusal.
func (g *Guard) AskOnce(ctx context.Context, source Source) error {
	if g.Err() != nil {
		return nil // there is nothing left to find out
	}
	q := &Question{FS: g.fsys, Copied: g.copied, log: g.log, source: source.Name}
	if err := source.Ask(ctx, q); q.finding == nil {
		return err
	}
	if q.From != "" {
		q.finding.RestoreFlags = []string{"--from", q.From}
	}
	q.finding.RestoreFlags = append(q.finding.RestoreFlags, source.RestoreFlags...)
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.ctx.Err() == nil && g.Err() == nil {
		g.refuse(q.finding) // first, since the disk may be slow
		if err := q.finding.save(g.fsys); err != nil {
			g.logger.Error("auditseal: cannot save "+FindingFile+", so the next writer must find again that this is an old copy", "error", err)
		}
	}
	return nil
}

// Close ends the asking. It does not wait for a source, which may hang.
func (g *Guard) Close() {
	if g != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.stop()
	}
}
