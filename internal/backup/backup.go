// Package backup copies a log, live or closed, with its predecessors, to a folder that verifies
// and that can be restored. [Run] makes or extends a backup, and [Open] reads one for a restore.
//
// # Invariants
//
//  1. The source is only read.
//  2. From the end of the first run on, the backup verifies at every moment, unless the source
//     was damaged. Files are replaced atomically. Only the newest segment grows in place, past
//     the backup's checkpoint. Segments that follow a gap join all at once; see [folder.Incoming].
//  3. Keys come before the records that need them, and the journals and the checkpoint after.
//  4. A record joins only once the chain leads from it to a valid signature. The exception is
//     what can be read of a damaged segment, where the backup has nothing better.
//  5. No validly signed record is removed or replaced by another. So the source must be the same
//     log, at least as long, and the same where the backup ends.
//  6. A person's key leaves only for a signed erasure. No integrity key is ever copied.
//  7. A segment is read again only if its size or its time has changed, on either side.
package backup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/litter"
)

// Options say how to back up. With the zero value, the private part is in the clear.
type Options struct {
	// Encrypt, if not nil, encrypts a small secret. A backup never needs to decrypt.
	Encrypt func(plain []byte) ([]byte, error)
	// Recipients names those who can decrypt. When it changes, all is encrypted anew.
	Recipients string
	// SoundFollowKeys checks the content of [folder.FollowKeys]. If it is nil, any JSON passes.
	SoundFollowKeys func(content []byte) bool
}

// A Result says what a run has done.
type Result struct {
	Log string
	// End is the seq after the backup's last record, and Through is when that was recorded.
	End     int64
	Through time.Time
	// Records and Bytes count what was copied of the segments of all the logs.
	Records, Bytes int64
	// First says that no run had finished before.
	First bool
	// Missed are the records that the source pruned before they were backed up.
	Missed []folder.Range
	// Destroyed counts the keys of erased people that were removed.
	Destroyed int
	// Damage is what is wrong with the source. All else was backed up.
	Damage []string
}

// ErrRefused reports a destination that cannot take this log. No record or key in it was changed.
var ErrRefused = errors.New("refusing to back up there")

func refusef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrRefused, fmt.Sprintf(format, args...))
}

// errMoved reports that the writer changed the source under a pass.
var errMoved = errors.New("the log's segments keep changing; try again")

// A ledger is the content of [folder.Backup].
type ledger struct {
	Log string `json:"log"`
	// Complete says that a run has finished.
	Complete  bool `json:"complete"`
	Encrypted bool `json:"encrypted"`
	// Checked has the segments that were found sound, by path (invariant 7).
	Checked map[string]stamps `json:"checked"`
}

// stamps tell whether the two files of a segment have changed.
type stamps struct {
	Source string `json:"source"`
	Backup string `json:"backup"`
}

type run struct {
	to     disk.FS
	from   fs.FS
	opts   Options
	public *keys.Public
	ledger ledger
	result Result
}

// Run brings the backup in to, which the caller has locked, up to date with the log in from.
func Run(ctx context.Context, to disk.FS, from fs.FS, opts Options) (*Result, error) {
	public, err := folder.ReadPublic(from)
	if err != nil {
		return nil, err
	}
	if folder.IsRestoring(from) {
		return nil, errors.New("the log is a restore that was interrupted; run restore again")
	}
	if folder.IsBackup(from) {
		return nil, errors.New("the source is itself a backup; back up the log, or copy this folder with any tool")
	}
	r := run{to: to, from: from, opts: opts, public: public}
	if err := r.claim(ctx); err != nil {
		return nil, err
	}
	r.result.Log, r.result.First = public.Log, !r.ledger.Complete
	const attempts = 50 // each keeps what those before it have copied
	for attempt := 1; ; attempt++ {
		r.result.Damage = nil
		if err = r.pass(ctx); err == nil {
			return &r.result, nil
		}
		if !errors.Is(err, errMoved) || attempt == attempts {
			return nil, err
		}
	}
}

// claim checks that the destination is empty or a backup of this log, and marks it as one.
func (r *run) claim(ctx context.Context) error {
	text, err := fs.ReadFile(r.to, folder.Backup)
	if errors.Is(err, fs.ErrNotExist) {
		return r.claimEmpty()
	} else if err != nil {
		return err
	}
	if json.Unmarshal(text, &r.ledger) != nil || r.ledger.Checked == nil {
		r.ledger = ledger{Checked: map[string]stamps{}} // the folder itself tells the rest
	}
	held, err := folder.ReadPublic(r.to)
	if err == nil {
		r.ledger.Log, r.ledger.Complete = held.Log, true
	}
	if r.ledger.Log != r.public.Log || held != nil && held.Lines != r.public.Lines {
		earlier, _ := policy.ReadPredecessors(ctx, r.from) // it only chooses the message
		if slices.ContainsFunc(earlier, func(p system.Predecessor) bool { return p.Log == r.ledger.Log }) {
			return refusef("it is the backup of %s, which %s continues. Move it aside or name a new folder: the new backup will hold both logs. "+
				"Later erasures do not reach the old one, so delete it once you need nothing that only it has", r.ledger.Log, r.public.Log)
		}
		return refusef("it is the backup of another log, %q, and not of %s; name a new folder", r.ledger.Log, r.public.Log)
	}
	if encrypted, err := disk.Exists(r.to, folder.Encrypted); err != nil {
		return err
	} else if (encrypted || r.ledger.Encrypted) && r.opts.Encrypt == nil {
		return refusef("its private part is encrypted, and this run would put keys there in the clear; give the recipients, or name a new folder")
	}
	return r.to.SyncDir(".") // a run that was killed may not have
}

// CheckDestination fails unless a folder is missing, empty, or a backup.
func CheckDestination(to fs.FS) error {
	entries, err := fs.ReadDir(to, ".")
	if errors.Is(err, fs.ErrNotExist) || folder.IsBackup(to) {
		return nil
	} else if err != nil {
		return err
	}
	if held, err := folder.ReadPublic(to); err == nil {
		return refusef("it holds the log %s, or a plain copy of it, and not a backup; name a new folder", held.Log)
	}
	for _, entry := range entries {
		if name := entry.Name(); name != "lock" && !litter.Is(name) && !strings.HasSuffix(name, "-"+folder.Backup) {
			return refusef("it has %s, and is not a backup; name an empty folder", name)
		}
	}
	return nil
}

func (r *run) claimEmpty() error {
	if err := CheckDestination(r.to); err != nil {
		return err
	}
	r.ledger = ledger{Log: r.public.Log, Encrypted: r.opts.Encrypt != nil, Checked: map[string]stamps{}}
	return r.saveLedger()
}

func (r *run) saveLedger() error {
	text, err := json.Marshal(r.ledger, json.Deterministic(true))
	if err != nil {
		return err
	}
	return update(r.to, folder.Backup, append(text, '\n'))
}

func (r *run) damagef(format string, args ...any) {
	r.result.Damage = append(r.result.Damage, fmt.Sprintf(format, args...))
}

// pass copies the source as it is at one moment.
func (r *run) pass(ctx context.Context) error {
	logs, state, err := r.survey(ctx)
	if err != nil {
		return err
	}
	for _, log := range logs {
		if err := log.admit(ctx); err != nil {
			return err
		}
	}
	for _, log := range logs {
		if err := log.copySecrets(state); err != nil {
			return fmt.Errorf("copy %s: %w", log.path(folder.Private), err)
		}
	}
	for _, log := range logs {
		if err := log.copyRecords(ctx); err != nil {
			return err
		}
		if err := log.copyRest(state); err != nil {
			return err
		}
	}
	own := logs[len(logs)-1]
	last, err := own.lastHeld()
	if err != nil {
		return err
	}
	r.result.End, r.result.Through = last.next, last.recordedAt
	r.ledger.Complete, r.ledger.Encrypted = true, r.opts.Encrypt != nil
	return r.saveLedger()
}

// survey fixes how far this pass goes, and returns the logs, oldest first. It reads in the
// reverse of the order in which a writer writes, so that nothing is ahead of the records.
func (r *run) survey(ctx context.Context) (logs []*logCopy, _ *policy.State, _ error) {
	before, err := policy.Read(ctx, r.from)
	if err != nil {
		return nil, nil, moved(err)
	}
	own, err := r.newLogCopy(".", r.public, before)
	if err != nil {
		return nil, nil, err
	}
	if own.extent, err = segment.Discover(r.from); err != nil {
		return nil, nil, moved(err)
	}
	for i := range before.Predecessors {
		p := &before.Predecessors[i]
		public, err := keys.ParsePublic(p.PublicText())
		if err != nil {
			return nil, nil, err
		}
		log, err := r.newLogCopy(folder.PredecessorDir(p.Log), public, before.For(p))
		if err != nil {
			return nil, nil, err
		}
		log.extent, log.closed = folder.ClosedExtent(p), true
		logs = append(logs, log)
	}
	logs = append(logs, own)
	for _, log := range logs {
		if log.listing, err = segment.List(log.from); err != nil {
			return nil, nil, err
		}
	}
	// A compressed file is copied whole, so it must not have grown since the extent was found.
	if at := own.listing.Find(own.extent.Segment); at >= 0 && own.listing.Segments[at].Compressed {
		if end := segment.EndOf(r.from, own.listing.Segments[at]); end > own.extent.End && end != math.MaxInt64 {
			return nil, nil, errMoved
		}
	}
	state, err := policy.Read(ctx, r.from)
	if err != nil {
		return nil, nil, moved(err)
	}
	samePruning := func(a, b system.Predecessor) bool { return a.Pruned.FirstSeq == b.Pruned.FirstSeq }
	if state.Pruned.FirstSeq != before.Pruned.FirstSeq || !slices.EqualFunc(state.Predecessors, before.Predecessors, samePruning) {
		return nil, nil, errMoved
	}
	if state.Doubt != nil {
		r.damagef("%v", state.Doubt)
	}
	state.Holds = slices.Concat(state.Holds, before.Holds) // either may be in force where the records end
	return logs, state, nil
}

// moved turns the loss of a file that was listed a moment ago into a reason to start again.
func moved(err error) error {
	if _, pruned := errors.AsType[*segment.PrunedError](err); pruned || errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w (%w)", errMoved, err)
	}
	return err
}
