package delivery

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/sink"
)

// FleetSink is the name of the one [Replica].
const FleetSink = "fleet"

// ReadBacklog is [ReadStatus] for the predecessor whose folder is fsys.
func ReadBacklog(fsys fs.FS, p *system.Predecessor, names []string) ([]sink.Status, error) {
	all, err := ReadStatus(fsys, p.Log, names)
	return slices.DeleteFunc(all, func(s sink.Status) bool { return s.Name == FleetSink }), err
}

// AddBacklog adds to each sink's status what it lacks of a predecessor. A sink that fails
// there is failing.
func AddBacklog(own, backlog []sink.Status) []sink.Status {
	for _, b := range backlog {
		at := slices.IndexFunc(own, func(s sink.Status) bool { return s.Name == b.Name })
		switch {
		case b.Lag == 0:
			continue
		case at < 0: // it has not run since the succession
			at, own = len(own), append(own, sink.Status{Name: b.Name})
		}
		s := &own[at]
		s.Lag += b.Lag
		if b.Failing && !s.Failing {
			s.Failing, s.Error, s.ErrorAt = true, b.Error, b.ErrorAt
		}
	}
	return own
}

// EndPositions moves the positions in the copy of a log that lie past its end back to it.
func EndPositions(fsys disk.FS, end int64) error {
	names, err := fs.Glob(fsys, PositionFile("*"))
	for _, name := range names {
		var p Position
		switch {
		case strings.TrimSuffix(path.Base(name), ".json") == FleetSink:
			err = errors.Join(err, disk.RemoveDurably(fsys, name))
		case follow.ReadPosition(fsys, name, &p) == nil && p.Next > end: // with a damaged one, the sink gets everything
			p.Next = end
			err = errors.Join(err, (&follow.PositionFile[Position]{FS: fsys, Name: name}).Save(p))
		}
	}
	return err
}
