package store

import (
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// A journal is the writer's state for one [folder.Journal], the file that holds
// copies of some system records so that they can be found without reading the log.
type journal struct {
	size int64 // of the lines known to be durable
	// As found at open: the seq of the last such line, and the last line of all.
	durableSeq int64
	last       []byte
	pending    []byte // lines that are durable in the log, but not yet here
}

func (j *journal) add(stored []byte) { j.pending = append(append(j.pending, stored...), '\n') }

// loadJournals finds how much of each journal the checkpoint shows to be durable.
func (w *writer) loadJournals() error {
	w.journals = make(map[folder.Journal]*journal)
	for _, name := range folder.Journals {
		j, offset := &journal{}, int64(0)
		var ends line.Ends
		for stored, err := range name.Lines(w.fsys, 0) {
			if err != nil {
				return err
			}
			offset, j.last = offset+int64(len(stored))+1, stored
			// Past the checkpoint a copy may not be synced, so recovery writes it again.
			if ends.Scan(stored) && ends.Seq < w.checkpoints.newest.Size {
				j.size, j.durableSeq = offset, ends.Seq
			}
		}
		w.journals[name] = j
	}
	return nil
}

// extendJournals makes the pending lines durable. It overwrites whatever a failed
// attempt left, so it can be retried.
func (w *writer) extendJournals() error {
	for _, name := range folder.Journals {
		j := w.journals[name]
		if len(j.pending) == 0 {
			continue
		}
		err := disk.Update(w.fsys, string(name), func(f disk.File) error { return disk.Rewrite(f, j.size, j.pending) })
		if err == nil {
			err = w.fsys.SyncDir(".")
		}
		if err != nil {
			return err
		}
		j.size, j.pending = j.size+int64(len(j.pending)), nil
	}
	return nil
}
