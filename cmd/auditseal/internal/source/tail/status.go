package tail

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// Status describes one [[follow]].
type Status struct {
	Path  string `json:"path"`
	Files int64  `json:"files"` // rotated ones too
	// LagBytes is how much of them is not sealed yet.
	LagBytes int64 `json:"lag_bytes"`
	// Gaps counts its gap records, and Rejected its refused lines since the collector started.
	Gaps     int64  `json:"gaps"`
	Rejected int64  `json:"rejected"`
	Error    string `json:"error,omitempty"`
}

// Status returns the state after the last look at the files.
func (f *Follower) Status() []Status {
	if f == nil {
		return nil
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.Clone(f.status)
}

// ReadStatus returns the state that a collector last saved in a log's folder, if it can be read.
func ReadStatus(fsys fs.FS) []Status {
	var saved cache
	if follow.ReadPosition(fsys, folder.FollowCache, &saved) != nil {
		return nil
	}
	return saved.Status
}

var errNoFile = errors.New("no file matches yet")

// publish updates the status after a step, and logs each new problem.
func (f *Follower) publish(stepErr error) {
	all := f.Status()
	for i, s := range f.sections {
		status, problem := Status{Path: s.Path, Gaps: f.ledger.Gaps[s.Path], Rejected: s.rejected}, cmp.Or(stepErr, s.unlisted)
		for _, held := range f.files {
			if held.section == s {
				status.LagBytes, problem = status.LagBytes+held.lag(), cmp.Or(problem, held.problem)
				if held.listed {
					status.Files++
				}
			}
		}
		if status.Files == 0 {
			problem = cmp.Or(problem, errNoFile)
		}
		if problem != nil {
			status.Error = problem.Error()
		}
		if status.Error != "" && status.Error != all[i].Error {
			f.ledger.log.Logger().Warn("auditseal: files cannot be followed", "path", s.Path, "error", problem)
		}
		all[i] = status
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.status = all
}

func (f *file) lag() int64 {
	length := f.info.Size()
	if f.compressed {
		length = f.length
	}
	switch {
	case f.finished(), f.copyOf != nil:
		return 0
	case f.stream == nil:
		return length
	}
	return max(length-f.stream.Offset, 0)
}
