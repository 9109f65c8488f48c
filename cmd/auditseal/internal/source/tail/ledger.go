package tail

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io/fs"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// A stream is the content of one followed file, as far as the log knows it.
type stream struct {
	system.FollowedFile `json:",inline"`
	// FirstSeq is that of the first record about it, or -1 if that is in a predecessor.
	FirstSeq int64 `json:"first_seq"`
	// Inherited says that only predecessors have records about it.
	Inherited bool `json:"inherited,omitzero"`

	file       *file // that holds it, if one is known
	drained    bool  // its file was deleted, and read to its end
	unrecorded bool  // its position is ahead of the log's last word on it
	// longest is the greatest size that its file was seen to have.
	longest int64
	// doubt is the cause of a gap that is still to be recorded.
	doubt string
}

func (s *stream) position() position { return position{s.Number, s.Offset, s.Sum, s.Part} }

func (s *stream) moveTo(p position) {
	s.Offset, s.Sum, s.Part, s.State, s.Stamp, s.Inherited = p.offset, p.sum, p.part, system.FileOpen, "", false
}

// ledgerState is what the records before NextSeq say of followed files.
type ledgerState struct {
	NextSeq    int64             `json:"next_seq"`
	LastHash   record.Hash       `json:"last_hash"` // of the record before NextSeq
	LastNumber int64             `json:"last_number"`
	Streams    map[int64]*stream `json:"streams"`
	Gaps       map[string]int64  `json:"gaps"` // by the path setting
}

// cache is the content of the position file.
type cache struct {
	State  ledgerState `json:"state"`
	MAC    []byte      `json:"mac"` // of State
	Status []Status    `json:"status"`
}

// A ledger keeps the streams in step with the log (invariants 1 to 3).
type ledger struct {
	ledgerState
	log   *control.Log
	store *store.Store
	keys  *streamKeys
	file  follow.PositionFile[cache]
	// stale says that the log may have records of ours from NextSeq on.
	stale bool
	// unread are the logs that are still to be replayed, the first from NextSeq on. The last is the open log, which stays.
	unread []historyLog
	// keysAreNew says that none were found, and that these are not saved yet.
	keysAreNew bool
}

func openLedger(log *control.Log) (*ledger, error) {
	writer, err := log.Store()
	if err != nil {
		return nil, err
	}
	l := &ledger{log: log, store: writer, stale: true, file: follow.PositionFile[cache]{FS: log.FS(), Name: folder.FollowCache}}
	if l.keys, err = readKeys(log.FS()); err != nil {
		return nil, err
	} else if l.keys == nil {
		l.keys, l.keysAreNew = newKeys(), true
	}
	l.unread, l.Streams, l.Gaps = l.history(), map[int64]*stream{}, map[string]int64{}
	for i, candidate := range slices.Backward(l.unread) {
		state, err := l.readCache(candidate)
		if err == nil {
			l.ledgerState, l.unread = *state, l.unread[i:]
			break
		}
		if !errors.Is(err, fs.ErrNotExist) {
			log.Logger().Warn("auditseal: the positions of followed files are read from the log again", "cause", err)
		}
	}
	return l, nil
}

func (l *ledger) newHash(number int64) hash.Hash { return hmac.New(sha256.New, l.keys.of(number)) }

// nextNumber returns one that no stream has had, even one whose records are pruned.
func (l *ledger) nextNumber() int64 { return max(l.LastNumber+1, l.keys.Next) }

// deleteClosedKeys deletes the keys of the streams that are closed.
func (l *ledger) deleteClosedKeys() error {
	rest, changed := l.keys.keeping(l.Streams, l.LastNumber)
	if changed {
		if err := rest.save(l.log.FS()); err != nil {
			return err
		}
	}
	l.keys = rest // which also keeps the chain short
	return nil
}

func (l *ledger) mac(state *ledgerState) []byte {
	h := hmac.New(sha256.New, l.keys.Cache)
	_ = json.MarshalWrite(h, state, json.Deterministic(true), jsontext.AllowInvalidUTF8(true)) // plain data, into a hash
	return h.Sum(nil)
}

// save writes the cache.
func (l *ledger) save(status []Status) error {
	return l.file.Save(cache{l.ledgerState, l.mac(&l.ledgerState), status})
}

// markCurrent notes that the streams reflect every record so far. No write of ours may be in doubt.
func (l *ledger) markCurrent() {
	extent, last := l.store.Tip()
	l.NextSeq, l.LastHash = extent.End, last
}

// catchUp replays the records from NextSeq on. It returns a reason if some that it needed are unreadable.
func (l *ledger) catchUp(ctx context.Context) (unknown string, err error) {
	if err := l.store.Settle(ctx); err != nil {
		return "", err
	}
	const prunedCause = "the position file is lost, and the records of earlier files are pruned or damaged"
	pruned, skipped := false, false
	for {
		log := l.unread[0]
		err = log.walk(ctx, l.NextSeq, func(seq int64, row follow.Row) {
			first := l.LastNumber == 0
			if l.replay(log, seq, row.Line) && pruned && first && l.LastNumber > 1 {
				unknown = prunedCause
			}
			l.NextSeq, l.LastHash = seq+1, row.Hash
		}, func(gap *follow.GapError) {
			skipped = true
			_, pruned = errors.AsType[*segment.PrunedError](gap)
			if l.LastNumber > 0 {
				unknown = fmt.Sprintf("the records from seq %d to %d are pruned or damaged, and newer than the position file", gap.First, gap.End-1)
			}
		})
		if err != nil {
			return unknown, err
		} else if len(l.unread) == 1 {
			break
		}
		l.unread, l.NextSeq = l.unread[1:], 0
		for _, s := range l.Streams {
			s.FirstSeq, s.Inherited = -1, true
		}
	}
	switch {
	case l.keysAreNew && len(l.Streams) > 0:
		unknown = folder.FollowKeys + " is lost or damaged"
	case !l.keysAreNew && skipped && l.LastNumber == 0:
		unknown = prunedCause
	}
	if l.keysAreNew {
		if err := l.keys.save(l.log.FS()); err != nil {
			return unknown, err
		}
	}
	l.stale, l.keysAreNew = false, false
	l.markCurrent()
	return unknown, nil
}

// replay applies one record, and reports whether it is about a stream.
func (l *ledger) replay(log historyLog, seq int64, stored []byte) bool {
	if name, p, ok := log.positionIn(stored); ok {
		s := l.stream(p.number, seq)
		s.Name = cmp.Or(s.Name, name) // the record that opened it may be pruned
		s.moveTo(p)
		return true
	}
	var ends line.Ends
	switch {
	case !ends.Scan(stored):
	case system.Is[system.FollowedFile](&ends):
		if described, err := system.Read[system.FollowedFile](stored); err == nil {
			l.apply(described, seq)
			return true
		}
	case system.Is[system.FollowGap](&ends):
		if gap, err := system.Read[system.FollowGap](stored); err == nil {
			l.Gaps[gap.Follow]++
		}
	}
	return false
}

// positionIn returns the position that a stored line names, if it came from a followed file.
func (log historyLog) positionIn(stored []byte) (name string, p position, ok bool) {
	if !bytes.Contains(stored, []byte(`"submitter":{"kind":"`+submitterKind+`"`)) {
		return "", p, false
	}
	parse := func(stored []byte) {
		if r, err := record.Parse(stored); err == nil {
			name, p, ok = parseSubmitter(r.Submitter)
		}
	}
	parse(stored)
	if !ok { // a submitter that quotes a protected value is encrypted with it
		if revealed, err := log.revealer.Reveal(stored); err == nil {
			parse(revealed)
		}
	}
	return name, p, ok
}

func (l *ledger) stream(number, seq int64) *stream {
	if l.Streams[number] == nil {
		l.Streams[number], l.LastNumber = &stream{FollowedFile: system.FollowedFile{Number: number}, FirstSeq: seq}, max(l.LastNumber, number)
	}
	return l.Streams[number]
}

func (l *ledger) apply(described system.FollowedFile, seq int64) {
	s := l.stream(described.Number, seq)
	s.FollowedFile, s.unrecorded, s.Inherited = described, false, false
	if described.State == system.FileClosed {
		delete(l.Streams, s.Number)
	}
}

// describe records a change to a stream, and then makes it.
func (l *ledger) describe(ctx context.Context, described system.FollowedFile) error {
	l.markCurrent()
	receipt, err := l.log.RecordLocal(ctx, engine.Actor{}, described)
	if l.stale = err != nil; l.stale {
		return err
	}
	l.apply(described, receipt.Seq)
	l.markCurrent()
	return nil
}

func (l *ledger) recordGap(ctx context.Context, gap system.FollowGap) error {
	l.markCurrent()
	_, err := l.log.RecordLocal(ctx, engine.Actor{}, gap)
	if l.stale = err != nil; l.stale {
		return err
	}
	l.log.Logger().Warn("auditseal: lines of a followed file may be missing", "path", gap.Path, "cause", gap.Cause)
	l.Gaps[gap.Follow]++
	l.markCurrent()
	return nil
}

// lastWithin returns the last position between two lines of s that a record names within size bytes.
func (l *ledger) lastWithin(ctx context.Context, s *stream, size int64) (last position, err error) {
	logs := l.history()
	if s.FirstSeq >= 0 {
		logs = logs[len(logs)-1:]
	}
	for _, log := range logs {
		err = errors.Join(err, log.walk(ctx, max(s.FirstSeq, 0), func(_ int64, row follow.Row) {
			if _, p, ok := log.positionIn(row.Line); ok && p.number == s.Number && p.offset <= size && p.part == 0 {
				last = p
			}
		}, func(*follow.GapError) {}))
	}
	return last, err
}
