package mirror

import (
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/follow/indexer"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// ErrUnverified reports lines or a checkpoint that are not the log's, or contradict it.
var ErrUnverified = errors.New("not merged")

func unverifiedf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrUnverified, fmt.Errorf(format, args...))
}

// A GapError reports lines that do not start where the mirror ends.
type GapError struct{ Next, Got int64 }

func (e *GapError) Error() string {
	return fmt.Sprintf("there is a gap: seq %d to %d did not arrive", e.Next, e.Got-1)
}

// Options configure a mirror. Logger must be set.
type Options struct {
	SegmentSize int64 // the default is 64 MiB
	// MayPrune says whether segments that their writer has pruned, the newest
	// record in them from the time through, may go here too. Nil keeps everything.
	MayPrune func(log *folder.Snapshot, segments []folder.Range, through time.Time) bool
	// Index is how the node indexes its own log. Without an Identity, the mirror gets no index.
	Index  index.Writer
	Logger *slog.Logger
}

// A Mirror is an open copy. Its methods may be called from any goroutine.
type Mirror struct {
	fsys   disk.FS
	public *keys.Public
	opts   Options
	index  *indexer.Indexer // may be nil

	mu sync.Mutex // guards the fields down to writeErr
	tip
	files
	// unsaved covers the lines up to published, if the folder's checkpoint does not.
	unsaved *tree.Checkpoint
	// writeErr is a failed write, after which only a new Open knows the folder's state (invariant 6).
	writeErr error

	// publishMu lets readers ask for the extent without waiting for the disk.
	// Changing published needs both locks, and reading it either.
	publishMu sync.Mutex
	published segment.Extent
	changed   chan struct{}
}

// Open opens the mirror in fsys, which the caller has locked. A new one is pinned to public.
func Open(fsys disk.FS, public *keys.Public, opts Options) (*Mirror, error) {
	m := &Mirror{fsys: fsys, public: public, opts: opts, changed: make(chan struct{})}
	pinned, err := folder.ReadPublic(fsys)
	if errors.Is(err, folder.ErrNoLog) {
		pinned, err = public, disk.WriteFile(fsys, folder.PublicKeys, public.Text())
	}
	if err == nil && pinned.Lines != public.Lines { // invariant 1
		err = unverifiedf("the log %s was first seen with other keys", public.Log)
	}
	if err == nil {
		err = m.load()
	}
	if err != nil {
		return nil, errors.Join(err, m.closeActive())
	}
	if opts.Index.Log = public.Log; opts.Index.Identity != nil {
		m.index = indexer.Start(fsys, opts.Index, m.Extent, opts.Logger)
	}
	return m, nil
}

// Public returns the keys that the mirror is pinned to.
func (m *Mirror) Public() *keys.Public { return m.public }

// Extent returns how far a checkpoint covers the mirror, and a channel that is closed when that changes.
func (m *Mirror) Extent() (segment.Extent, <-chan struct{}) {
	m.publishMu.Lock()
	defer m.publishMu.Unlock()
	return m.published, m.changed
}

// publish shows readers all that is written. A checkpoint must cover it (invariant
// 3).
func (m *Mirror) publish() {
	m.publishMu.Lock()
	defer m.publishMu.Unlock()
	m.published = m.extent
	close(m.changed)
	m.changed = make(chan struct{})
}

// Source returns the mirror for searching.
func (m *Mirror) Source() search.Source {
	s := search.Source{FS: m.fsys, Log: m.public.Log, Protected: search.KeylessReader(), Extent: func() (segment.Extent, <-chan struct{}, error) {
		extent, changed := m.Extent()
		return extent, changed, nil
	}}
	if m.index != nil {
		s.IndexSigner, s.Unindexed = m.opts.Index.Identity.Verifier(), func(first int64, _ error) { m.index.Suspect(first) }
	}
	return s
}

// Next returns the seq that the mirror needs next, and the clock of the record before it.
func (m *Mirror) Next() (int64, hlc.Time) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.frontier.Size(), m.clock
}

// Add takes whole lines that end on a signed one, and a checkpoint at their end or
// nil. It skips lines that the mirror has already, and keeps neither slice. After
// a [*GapError] or [ErrUnverified] the mirror is unchanged. After a failed write
// it must be opened again.
func (m *Mirror) Add(lines, checkpoint []byte) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.writeErr != nil {
		return m.writeErr
	}
	lines, err := m.dropDuplicates(lines)
	if err != nil {
		return err
	}
	after, journaled, err := m.extend(lines)
	if err != nil {
		return err
	}
	head, err := after.checkCheckpoint(checkpoint, len(lines) > 0)
	if err != nil {
		return err
	}
	if len(lines) > 0 {
		if m.writeErr = m.write(lines, after.frontier.Size(), head != nil); m.writeErr != nil {
			return m.writeErr
		}
		m.nodes = append(m.nodes, after.frontier.Finished...)
		m.journaled = append(m.journaled, journaled...)
		after.frontier.Finished = nil
		m.tip = after
	}
	if head != nil && head.Size > m.published.End {
		m.unsaved = head
		m.publish()
	}
	return nil
}

// Save makes all that is published durable, under its checkpoint.
func (m *Mirror) Save() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.writeErr == nil {
		m.writeErr = m.save()
	}
	return m.writeErr
}

// Close saves, and releases the files.
func (m *Mirror) Close() error {
	err := m.Save()
	if m.index != nil {
		m.index.Close()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	m.writeErr = fs.ErrClosed
	return errors.Join(err, m.closeActive())
}
