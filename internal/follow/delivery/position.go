package delivery

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/sink"
)

// Dir holds a file with the position of each sink that has ever run.
const Dir = "sinks"

// saveInterval bounds what a crash makes a sink get twice.
const saveInterval = time.Second

// A Position is what is kept of a sink's progress.
type Position struct {
	Log   string `json:"log"`
	Next  int64  `json:"next_seq"`
	State string `json:"state,omitempty"`
	// Parked has the records before Next that the sink may lack.
	Parked      Ranges    `json:"parked,omitempty"`
	DeliveredAt time.Time `json:"delivered_at,omitzero"`
	Failing     bool      `json:"failing,omitzero"`
	Error       string    `json:"error,omitempty"`
	ErrorAt     time.Time `json:"error_at,omitzero"`
}

// PositionFile returns where a sink's position is kept.
func PositionFile(name string) string { return path.Join(Dir, name+".json") }

// readPosition gives the oldest record for a sink that is new. It does so too,
// with an error, if the file does not fit the log: better twice than never.
func readPosition(fsys fs.FS, name, log string, first, end int64) (Position, error) {
	var p Position
	err := follow.ReadPosition(fsys, PositionFile(name), &p)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = nil
	case err != nil:
	case p.Log != log || p.Next < 0 || p.Next > end:
		err = fmt.Errorf("%s is about other records than this log has", PositionFile(name))
	default:
		return p, nil
	}
	return Position{Log: log, Next: first}, err
}

// A saver is a follower's state for writing its position file. saving guards file
// and saveFailed.
type saver struct {
	saving     sync.Mutex
	file       follow.PositionFile[Position]
	savedAt    time.Time
	saveFailed bool
}

// saveIfDue saves at intervals, and at once when the sink starts to fail, so that
// other processes see it.
func (f *follower) saveIfDue() {
	if time.Since(f.savedAt) >= saveInterval || f.failures == 1 {
		f.savedAt = time.Now()
		f.savePosition()
	}
}

// savePosition writes the published position. A failure is only logged, since an
// old position merely sends records twice.
func (f *follower) savePosition() {
	f.saving.Lock()
	defer f.saving.Unlock()
	f.hub.mu.Lock()
	position := f.published.Position // Parked is replaced, never changed in place
	f.hub.mu.Unlock()
	err := f.file.Save(position)
	if err != nil && !f.saveFailed {
		f.hub.logger.Warn("auditseal: cannot save a sink's position, so a restart may send records again", "sink", f.dest.Name, "error", err)
	}
	f.saveFailed = err != nil
}

func (p *Position) status(name string, end int64) sink.Status {
	return sink.Status{
		Name: name, NextSeq: p.Next, Lag: max(end-p.Next, 0), Parked: slices.Clone(p.Parked),
		DeliveredAt: p.DeliveredAt, Failing: p.Failing, Error: p.Error, ErrorAt: p.ErrorAt,
	}
}

// ReadStatus describes the sinks that have left a position in a folder, and
// those in names, which may never have run.
func ReadStatus(fsys fs.FS, log string, names []string) ([]sink.Status, error) {
	entries, err := fs.ReadDir(fsys, Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	positions := map[string]Position{}
	for _, entry := range entries {
		if name, ok := strings.CutSuffix(entry.Name(), ".json"); ok && validName().MatchString(name) {
			names = append(slices.Clip(names), name)
		}
	}
	listing, err := segment.List(fsys)
	if err != nil || len(names) == 0 {
		return nil, err
	}
	for _, name := range names { // before the extent, which a writer moves first
		position, err := readPosition(fsys, name, log, listing.First(), maxSeq)
		if err != nil {
			position.Error = err.Error()
		}
		positions[name] = position
	}
	extent, err := segment.Discover(fsys)
	var all []sink.Status
	for _, name := range slices.Sorted(maps.Keys(positions)) {
		position := positions[name]
		if position.Next > extent.End {
			position.Next = listing.First()
		}
		all = append(all, position.status(name, extent.End))
	}
	return all, err
}

// Forget removes a sink's position.
func Forget(fsys disk.FS, name string) error { return disk.RemoveDurably(fsys, PositionFile(name)) }
