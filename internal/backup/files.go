package backup

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/litter"
)

// copyRest copies the files around the records. log.pub comes last, so that an unfinished first
// run cannot be taken for a log.
func (c *logCopy) copyRest(state *policy.State) error {
	for _, journal := range folder.Journals {
		content, err := c.mergeJournal(journal)
		if err == nil && len(content) > 0 {
			err = update(c.to, string(journal), content)
		}
		if err != nil {
			return err
		}
	}
	if err := c.copyHeads(); err != nil {
		return err
	}
	if c.closed {
		if err := folder.SaveLaterPruning(c.to, c.state.Pruned); err != nil {
			return err
		}
	}
	if err := errors.Join(c.copyPositions(), c.copyFollowed(), c.copyEvidence(), c.removeLiftedTerms(state)); err != nil {
		return err
	}
	return update(c.to, folder.PublicKeys, c.public.Text())
}

func (c *logCopy) noteJournaled(ends *line.Ends) {
	if ends.System() && folder.JournalFor(ends.Action()) != "" {
		c.journaled = append(c.journaled, bytes.Clone(ends.Line))
	}
}

// mergeJournal returns the signed lines, up to the end of the records, that the source's journal,
// the backup's, or the copied records have.
func (c *logCopy) mergeJournal(journal folder.Journal) (content []byte, _ error) {
	held := map[string]bool{}
	for stored, err := range journal.Lines(c.to, 0) {
		if err != nil {
			return nil, err
		}
		held[string(stored)] = true
	}
	lines := map[int64][]byte{}
	add := func(stored []byte, checked bool) (genuine bool) {
		var ends line.Ends
		if !ends.Scan(stored) || folder.JournalFor(ends.Action()) != journal {
			return false
		}
		if ends.Seq >= c.extent.End || bytes.Equal(lines[ends.Seq], stored) {
			return true
		}
		if genuine = checked || c.keyring.Check(&ends) == nil; genuine {
			lines[ends.Seq] = stored
		}
		return genuine
	}
	number := 0
	for stored, err := range journal.Lines(c.from, 0) {
		if err != nil {
			return nil, err
		}
		number++
		if !add(stored, held[string(stored)]) {
			c.damagef("%s:%d is not a record that the log signed", c.path(string(journal)), number)
		}
	}
	for stored := range held {
		add([]byte(stored), false)
	}
	for _, stored := range c.journaled {
		add(stored, false)
	}
	for _, seq := range slices.Sorted(maps.Keys(lines)) {
		content = append(append(content, lines[seq]...), '\n')
	}
	return content, nil
}

// copyHeads copies the checkpoint and the policy head, if they fit the records.
func (c *logCopy) copyHeads() error {
	held, _ := folder.ReadCheckpoint(c.to, c.public) // zero if there is none
	isNew := c.checkpointErr == nil && c.checkpoint.Size > held.Size
	switch {
	case c.checkpointErr != nil && c.state.Pruned.FirstSeq < c.extent.End:
		c.damagef("%s: %v", c.path(folder.Checkpoint), c.checkpointErr)
	case c.checkpoint.Size > c.extent.End:
		c.reportLoss(segment.Dir, folder.Range{First: c.extent.End, End: c.checkpoint.Size})
		isNew = held.Size == 0
	case isNew && !c.damaged && len(c.state.Lost) == 0 && c.checkpoint.Size > c.state.Pruned.FirstSeq:
		// The proof ties the checkpoint to its last record, and the chain ties that to the rest.
		_, err := folder.Prove(c.from, c.extent, c.checkpoint, c.checkpoint.Size-1)
		if now, _ := segment.List(c.from); err != nil && now.First() != c.listing.First() {
			return errMoved
		}
		if isNew = err == nil; errors.Is(err, folder.ErrMismatch) || errors.Is(err, tree.ErrPruned) || folder.Unreadable(err) {
			c.damagef("%s: %v", c.path(folder.Checkpoint), err)
		} else if err != nil {
			return moved(err)
		}
	}
	if isNew {
		if err := update(c.to, folder.Checkpoint, c.checkpoint.Note); err != nil {
			return err
		}
	}
	var surveyed disk.Memory
	if err := disk.WriteFile(&surveyed, folder.PolicyHead, c.policyHead); err != nil {
		return err
	}
	if head := policy.ReadHead(&surveyed, c.public); head == nil || head.Size > c.extent.End {
		return nil // an older head is as true
	}
	return update(c.to, folder.PolicyHead, c.policyHead)
}

// copyPositions copies how far the sinks, the witnesses and the archive are, and
// removes the positions that the source has forgotten. A restore allows for one that is ahead of the records.
func (c *logCopy) copyPositions() error {
	for _, pattern := range []string{"sinks/*.json", "witnesses/*", "archive.json"} {
		for _, name := range slices.Concat(files(c.from, pattern), files(c.to, pattern)) {
			content, err := fs.ReadFile(c.from, name)
			if errors.Is(err, fs.ErrNotExist) {
				err = disk.RemoveDurably(c.to, name)
			} else if err == nil {
				err = update(c.to, name, content)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// copyFollowed copies the positions in followed files, and their keys, as they were before the
// records were surveyed. Older keys lead to later ones, but later ones lack those of closed files.
func (c *logCopy) copyFollowed() error {
	sound := c.opts.SoundFollowKeys
	if sound == nil {
		sound = isJSON
	}
	if c.followKeys != nil && !sound(c.followKeys) {
		c.damagef("%s is damaged, and was left out", c.path(folder.FollowKeys))
	} else if c.followKeys != nil {
		if err := c.saveSecret(folder.FollowKeys, c.followKeys); err != nil {
			return err
		}
	}
	if c.followCache == nil {
		return nil
	}
	return update(c.to, folder.FollowCache, c.followCache)
}

// copyEvidence copies the files that records refer to, which may be large and only ever grow.
func (c *logCopy) copyEvidence() error {
	for _, name := range slices.Concat(files(c.from, folder.SetAside+"/*"), files(c.from, folder.Side+"/*")) {
		source, err := fs.Stat(c.from, name)
		if held, missing := fs.Stat(c.to, name); err == nil && (missing != nil || held.Size() < source.Size()) {
			err = disk.CopyFile(c.to, c.from, name)
		}
		if err != nil {
			return moved(err)
		}
	}
	return nil
}

// files returns the ordinary files that match a pattern, without unfinished ones.
func files(fsys fs.FS, pattern string) []string {
	names, _ := fs.Glob(fsys, pattern) // it fails only for a bad pattern
	return slices.DeleteFunc(names, func(name string) bool {
		info, err := fs.Stat(fsys, name)
		return err != nil || !info.Mode().IsRegular() || litter.Is(path.Base(name)) || strings.HasPrefix(path.Base(name), ".")
	})
}

// update replaces a file, unless it already has that content.
func update(fsys disk.FS, name string, content []byte) error {
	if old, err := fs.ReadFile(fsys, name); err == nil && bytes.Equal(old, content) {
		return fsys.SyncDir(path.Dir(name)) // a run that was killed may not have
	}
	if err := disk.MkdirAll(fsys, path.Dir(name)); err != nil {
		return err
	}
	return disk.WriteFile(fsys, name, content)
}
