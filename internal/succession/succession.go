// Package succession makes a new log that continues the history of another: a restored backup,
// or a log that can no longer be written.
//
// The old log is never written to again, since it may have had records that the copy lacks.
// It becomes a predecessor, a closed log in the successor's folder.
//
// # Invariants
//
//  1. The source is only read.
//  2. A predecessor ends with a validly signed record, which the successor's record 0 names.
//     A later record is taken from elsewhere only if the chain leads from there to its signature.
//  3. No key that signs is copied, so nothing can add to a predecessor.
//  4. The successor's second record states the policy that it takes over, with all its
//     predecessors. What was in doubt becomes a hold on everything.
//  5. Until the folder is complete it has the file [folder.Restoring], and no writer opens it.
//     So an interrupted attempt has given no receipt, and the next one starts afresh.
package succession

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// Options say what to make a successor from.
type Options struct {
	// From is the old log's folder, or a copy of it.
	From fs.FS
	// Later are copies that may have records which From lacks.
	Later []repair.Source
	// Key, if not nil, is a log.pub that was kept of the log, or of one of its predecessors.
	Key *keys.Public
	// AcceptDamage goes on even if From is damaged. The loss is recorded.
	AcceptDamage bool
	// Store has the new log's settings. Now and Logger must be set.
	Store store.Options
}

// A Result says what a successor has taken over.
type Result struct {
	Log         string // the successor's id
	Predecessor system.Predecessor
	// FirstSeq is that of the predecessor's oldest record, and CopySeq that of the last one in From.
	FirstSeq, CopySeq int64
	CopyThrough       time.Time
	// Mended are the records that were damaged in From, and that one of Later had.
	Mended []record.Range
	Later  []LaterReport
	// Damage is what was wrong with From, and still is.
	Damage []string
	// Doubt says why holds or erasures may be missing, or is "".
	Doubt string
	// LostKeys counts the people who appear in the records, are not erased, and have no key in From.
	LostKeys int
	Endorsed bool
	Policy   system.Policy
}

// ErrDamaged reports a copy that was not taken, since [Options.AcceptDamage] is not set.
var ErrDamaged = errors.New("the copy is damaged")

// Create makes a successor in dir, which the caller has locked, and which must hold no log.
// With [ErrDamaged] it also returns what it found.
func Create(ctx context.Context, dir disk.FS, opts Options) (result *Result, err error) {
	public, err := folder.ReadPublic(opts.From)
	if err != nil {
		return nil, err
	}
	if folder.IsRestoring(opts.From) {
		return nil, errors.New("it is itself a restore that was interrupted")
	}
	if err := begin(dir); err != nil {
		return nil, err
	}
	if result, err = build(ctx, dir, public, &opts); err != nil {
		return result, errors.Join(err, clearFolder(dir), disk.RemoveDurably(dir, folder.Restoring))
	}
	return result, disk.RemoveDurably(dir, folder.Restoring)
}

// created are the names that Create may make in a folder.
var created = []string{
	folder.PublicKeys, folder.Checkpoint, folder.PolicyHead, string(folder.Keys), string(folder.State), string(folder.Erasures),
	"records", folder.Index, folder.Private, folder.Predecessors,
}

// Replaces reports whether [Create] may remove or replace what has a name in its folder.
func Replaces(name string) bool { return name == folder.Restoring || slices.Contains(created, name) }

// begin marks the folder, and clears what an earlier attempt left (invariant 5).
func begin(dir disk.FS) error {
	if folder.IsRestoring(dir) {
		return clearFolder(dir)
	}
	if taken, err := disk.Exists(dir, folder.Restoring); taken || err != nil {
		return cmp.Or(err, fmt.Errorf("the new folder already has %s, a name that a restore needs; name an empty one", folder.Restoring))
	}
	for _, name := range created {
		entries, _ := fs.ReadDir(dir, name)
		if info, err := fs.Stat(dir, name); err == nil && (!info.IsDir() || len(entries) > 0) {
			return fmt.Errorf("the new folder already has %s, which may be part of a log; name an empty one", name)
		}
	}
	return disk.WriteFile(dir, folder.Restoring, []byte(folder.RestoringText))
}

func clearFolder(dir disk.FS) error {
	for _, name := range created {
		if err := disk.RemoveAll(dir, name); err != nil {
			return err
		}
	}
	return nil
}

func build(ctx context.Context, dir disk.FS, public *keys.Public, opts *Options) (*Result, error) {
	identity, err := store.ReadIdentity(opts.From)
	if err != nil || identity.VerifierKey() != public.Lines[0] {
		identity = nil // the successor is then not endorsed
	}
	c := closer{dir: disk.Sub(dir, folder.PredecessorDir(public.Log)), public: public, identity: identity, opts: opts, result: new(Result)}
	if err := copyLog(ctx, dir, folder.PredecessorDir(public.Log), opts.From, 0); err != nil {
		return nil, err
	}
	carried, err := c.close(ctx)
	if err != nil {
		return nil, err
	}
	result := c.result
	if err := checkKey(carried.Predecessors, opts.Key); err != nil {
		return nil, err
	}
	if err := copyEarlier(ctx, dir, opts.From, carried, result); err != nil {
		return nil, err
	}
	if (result.Damage != nil || result.Doubt != "") && !opts.AcceptDamage {
		return result, ErrDamaged
	}
	if err := copySecrets(dir, opts.From, carried); err != nil {
		return nil, err
	}
	settings := opts.Store
	settings.Name = cmp.Or(settings.Name, nameOf(public.Log))
	settings.Lineage = func() (lineage store.Lineage, err error) {
		if opts.Store.Lineage != nil {
			lineage, err = opts.Store.Lineage()
		}
		return store.Lineage{Predecessor: result.Predecessor.Link, Endorser: cmp.Or(identity, lineage.Endorser), Policy: carried, Clock: c.head.Clock}, err
	}
	successor, err := store.Open(dir, settings)
	if err != nil {
		return nil, err
	}
	result.Log, result.Endorsed, result.Policy = successor.Public().Log, identity != nil, *carried
	return result, successor.Close()
}

// nameOf returns the name that a log's id starts with.
func nameOf(log string) string { return log[:max(len(log)-len("-0123456789ab"), 0)] }

// checkKey returns an error unless a kept key leads to the newest of the logs.
func checkKey(logs []system.Predecessor, kept *keys.Public) error {
	earlier, newest := logs[:len(logs)-1], logs[len(logs)-1]
	if kept == nil || slices.Equal(newest.Keys, kept.Lines[:]) || keys.LeadsTo(kept, earlier, newest.Keys) != nil {
		return nil
	}
	return fmt.Errorf("it holds the log %s, and the kept key is neither that log's nor that of one which endorses it", newest.Log)
}
