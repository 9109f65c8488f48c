package verify

import (
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A folderCheck is one pass over a folder. It reads the checkpoint, then the
// journals, then the records: the reverse of the order in which a writer
// extends them, so that nothing read earlier is ahead of what is read later.
type folderCheck struct {
	chainCheck
	ctx   context.Context
	fsys  fs.FS
	opts  Options
	inUse func() bool

	own         tree.Checkpoint // zero if the folder has no valid one
	witnesses   []*requiredWitness
	listing     segment.Listing
	done, total int64 // bytes

	newestPruning func() ([]byte, error) // scans the records for it, once
}

func (c *folderCheck) run() error {
	public, err := c.loadPublic()
	if public == nil {
		return err
	}
	c.report.Log, c.head.Log = public.Log, public.Log
	if err := c.loadCheckpoints(public); err != nil {
		return err
	}
	if err := c.loadWitnesses(public); err != nil {
		return err
	}
	readKeys := c.loadJournals(public)
	if c.listing, err = segment.List(c.fsys); err != nil {
		return err
	}
	if !readKeys && c.listing.First() > 0 {
		c.report.notProved("anything about the records: the keys that sign a pruned log are known only from %s", folder.Keys)
		return nil
	}
	c.checkStrays()
	for _, info := range c.listing.Segments {
		size, _ := info.Size(c.fsys) // it only scales the progress
		c.total += size
	}
	if err := c.findStart(); err != nil {
		return err
	}
	for i, info := range c.listing.Segments {
		if err := c.crossGap(info); err != nil {
			return err
		}
		if err := c.checkSegment(info, i == len(c.listing.Segments)-1); err != nil {
			return err
		}
	}
	c.checkEnd()
	c.checkLateCopies()
	c.checkDeleted()
	c.checkKeep()
	c.checkLineage()
	if err := c.checkPolicy(); err != nil {
		return err
	}
	if c.opts.Index && c.report.Verdict != Tampered {
		if err := checkIndex(c.ctx, c.fsys, public.Log, c.afterGaps(), &c.report); err != nil {
			return err
		}
	}
	c.concludeWitnesses()
	return c.conclude(c.opts)
}

// loadPublic returns the keys to verify with. It returns nil, and no error, if the
// folder holds a different log from the one that the kept key names.
func (c *folderCheck) loadPublic() (*keys.Public, error) {
	own, err := folder.ReadPublic(c.fsys)
	if c.opts.Key == nil {
		return own, err
	}
	kept, keyErr := parseKey(c.opts.Key)
	switch {
	case keyErr != nil:
		return nil, keyErr
	case errors.Is(err, folder.ErrNoLog) && c.opts.Checkpoints == nil && c.opts.Witnesses == nil:
		return nil, err
	case errors.Is(err, keys.ErrNotPublic):
		c.report.add(Finding{Code: "wrong_key", File: folder.PublicKeys, Message: "it does not hold the log's keys"})
	case err != nil: // a copy may leave it out, and the kept key serves
	case own.Log != kept.Log:
		c.report.add(Finding{Code: "wrong_key", File: folder.PublicKeys, Message: fmt.Sprintf(
			"the folder holds the log %s, and the key is of %s: either it is the wrong key, or the log was replaced", own.Log, kept.Log)})
		return nil, nil
	case own.Lines != kept.Lines:
		c.report.add(Finding{Code: "wrong_key", File: folder.PublicKeys, Message: "these are not the keys that were kept"})
	}
	return kept, nil //nolint:nilerr // the kept key stands in for one that cannot be read
}

func parseKey(text []byte) (*keys.Public, error) {
	public, err := keys.ParsePublic(text)
	if err != nil {
		return nil, fmt.Errorf("the key: %w", err)
	}
	return public, nil
}

// loadCheckpoints registers the folder's checkpoint, the tree in its policy head, and the
// kept checkpoints, for the tree to be compared with.
func (c *folderCheck) loadCheckpoints(public *keys.Public) error {
	own, err := folder.ReadCheckpoint(c.fsys, public)
	switch {
	case err == nil:
		c.own = own
		c.expect(&expectedCheckpoint{Checkpoint: own, file: folder.Checkpoint})
	case errors.Is(err, fs.ErrNotExist):
		c.report.add(Finding{Code: "bad_checkpoint", File: folder.Checkpoint, Message: "it is missing, and a log always has one"})
	case errors.Is(err, tree.ErrNotSigned), errors.Is(err, tree.ErrNotCheckpoint):
		c.report.add(Finding{Code: "bad_checkpoint", File: folder.Checkpoint, Message: err.Error()})
	default:
		c.report.add(unreadable(folder.Checkpoint, err))
	}
	if head := policy.ReadHead(c.fsys, public); head != nil {
		if frontier, err := head.Frontier(); err == nil {
			signed := tree.Checkpoint{Log: public.Log, Size: head.Size, Root: frontier.Root()}
			c.expect(&expectedCheckpoint{Checkpoint: signed, file: folder.PolicyHead, title: "this file", unasked: true})
		}
	}
	return c.expectKept(c.opts.Checkpoints, public)
}

func unreadable(name string, err error) Finding {
	return Finding{Kind: Unchecked, Code: "unreadable", File: name, Message: err.Error()}
}

// loadJournals reports whether the key history could be read, even if it is damaged.
func (c *folderCheck) loadJournals(public *keys.Public) bool {
	var err error
	c.history, err = folder.ReadHistory(c.fsys, public)
	bad, damaged := errors.AsType[*folder.JournalError](err)
	if damaged {
		c.report.add(Finding{Code: "bad_journal", File: string(bad.Journal), Line: int64(bad.Line), Message: bad.Err.Error()})
	} else if err != nil {
		c.report.add(unreadable(string(folder.Keys), err))
	}
	// The checkpoint's last record is left out: by the format, a checkpoint may
	// cover a record whose copy is still to be made.
	if err == nil {
		c.copiedBefore = c.own.Size - 1
	}
	for _, journal := range folder.Journals {
		c.loadCopies(journal)
	}
	return err == nil || damaged
}

func (c *folderCheck) loadCopies(journal folder.Journal) {
	number := int64(0)
	for stored, err := range journal.Lines(c.fsys, 0) {
		if err != nil {
			c.report.add(unreadable(string(journal), err))
			return
		}
		number++
		c.expectCopy(journal, number, stored)
	}
}
