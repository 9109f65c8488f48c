package tail

import (
	"context"
	"crypto/hmac"
	"errors"
	"io/fs"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// A historyLog is the open log or one of its predecessors. Streams go on from each into the next.
type historyLog struct {
	follow.Log
	dir      fs.FS
	revealer *privacy.Revealer
}

// history returns the logs oldest first, so the open one is last.
func (l *ledger) history() (logs []historyLog) {
	for _, p := range l.log.Predecessors() {
		logs = append(logs, historyLog{p.Log, p.Dir, p.Revealer})
	}
	return append(logs, historyLog{l.store, l.log.FS(), l.log.Privacy().Revealer})
}

// readCache returns the state in a log's position file, or why that must not be used (invariant 2).
func (l *ledger) readCache(log historyLog) (*ledgerState, error) {
	var saved cache
	if err := follow.ReadPosition(log.dir, folder.FollowCache, &saved); err != nil {
		return nil, err
	}
	if !hmac.Equal(saved.MAC, l.mac(&saved.State)) {
		return nil, errors.New(folder.FollowCache + " is damaged, or its key is lost")
	}
	records := follow.NewReader(log, log.dir)
	defer records.Close()
	rows, err := records.Read(saved.State.NextSeq - 1)
	if _, gap := errors.AsType[*follow.GapError](err); err != nil && !gap {
		return nil, err
	}
	extent, _ := log.Tip()
	if saved.State.NextSeq > extent.End || err == nil && (len(rows) == 0 || rows[0].Hash != saved.State.LastHash) {
		return nil, errors.New(folder.FollowCache + " names a record that this log does not have")
	}
	return &saved.State, nil
}

// walk visits the verified records from seq up to the log's present end.
func (log historyLog) walk(ctx context.Context, seq int64, visit func(int64, follow.Row), skip func(*follow.GapError)) error {
	records := follow.NewReader(log, log.dir)
	defer records.Close()
	for extent, _ := log.Tip(); seq < extent.End && ctx.Err() == nil; {
		rows, err := records.Read(seq)
		if gap, ok := errors.AsType[*follow.GapError](err); ok {
			if gap.End <= seq { // no segment is left
				gap.End = extent.End
			}
			records.Widen(ctx, gap)
			skip(gap)
			seq = gap.End
		} else if err != nil {
			return err
		}
		for _, row := range rows {
			visit(seq, row)
			seq++
		}
	}
	return ctx.Err()
}
