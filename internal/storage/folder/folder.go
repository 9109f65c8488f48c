// Package folder reads a log folder's files around the records: the keys, the
// checkpoint, the journals and the tree. It needs no write access.
package folder

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// The names in a log folder.
const (
	PublicKeys = "log.pub"
	Checkpoint = tree.CheckpointFile
	Private    = "private"
	Index      = "index"
	TreeFile   = Index + "/tree"
	Side       = "side"
	Mirrors    = "mirrors"
	// Predecessors has a folder for each closed log whose history this one continues.
	Predecessors = "predecessors"
	// Restoring exists while a successor is being made. Until it is gone, the folder is no log.
	Restoring  = "restoring"
	SetAside   = "set-aside"
	PolicyHead = "policy.head"
	People     = Private + "/people"
	// FollowCache says how far followed files are sealed, and FollowKeys has the keys of their positions.
	FollowCache = "follow.json"
	FollowKeys  = Private + "/follow.keys"
	// Reserve takes up room that is freed when a full disk must take a pruning record.
	Reserve = Private + "/reserve"
)

// ErrNoLog reports a folder that holds no log.
var ErrNoLog = errors.New("there is no log here")

// ErrMismatch reports records that the signed checkpoint contradicts.
var ErrMismatch = errors.New("the records do not match the signed checkpoint")

// ReadPublic reads log.pub.
func ReadPublic(fsys fs.FS) (*keys.Public, error) {
	text, err := fs.ReadFile(fsys, PublicKeys)
	if errors.Is(err, fs.ErrNotExist) {
		if listing, err := segment.List(fsys); err == nil && len(listing.Segments) == 0 {
			return nil, ErrNoLog
		}
		return nil, fmt.Errorf("%s is missing; put a copy back (there is one in %s/)", PublicKeys, Private)
	}
	if err != nil {
		return nil, err
	}
	public, err := keys.ParsePublic(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", PublicKeys, err)
	}
	return public, nil
}

// ReadCheckpoint reads and verifies the checkpoint.
func ReadCheckpoint(fsys fs.FS, public *keys.Public) (tree.Checkpoint, error) {
	signed, err := fs.ReadFile(fsys, Checkpoint)
	if err != nil {
		return tree.Checkpoint{}, err
	}
	checkpoint, err := tree.OpenCheckpoint(signed, public.Identity)
	if err != nil {
		return tree.Checkpoint{}, fmt.Errorf("the file %s is %w", Checkpoint, err)
	}
	return checkpoint, nil
}

// ReadHistory reads and verifies keys.jsonl. With a [*JournalError] it returns
// the keys up to the bad line.
func ReadHistory(fsys fs.FS, public *keys.Public) (*keys.History, error) {
	history := &keys.History{Public: public}
	number := 0
	for stored, err := range Keys.Lines(fsys, 0) {
		if err != nil {
			return history, err
		}
		number++
		if err := history.Add(stored); err != nil {
			return history, &JournalError{Journal: Keys, Line: number, Err: err}
		}
	}
	return history, nil
}
