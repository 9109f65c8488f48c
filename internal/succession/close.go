package succession

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A closer turns the copy of a log into a predecessor. The copy may have been taken at any
// moment and in any order, so each of its files may be ahead of the records or behind them.
type closer struct {
	dir      disk.FS
	public   *keys.Public
	identity *keys.Identity // nil if the copy lacks it
	opts     *Options
	result   *Result

	head    chain.Head // after the last record, with the keys up to there
	through string     // its recorded_at
	reached int64      // the size that the copy shows the log to have had
	beyond  [][]byte   // genuine lines from past a gap after the last record
	cutOff  bool       // a damaged line followed the last record
}

// close returns the policy state that the successor takes over.
func (c *closer) close(ctx context.Context) (*system.Policy, error) {
	if err := c.findEnd(); err != nil {
		return nil, err
	}
	c.result.CopySeq, c.result.CopyThrough = c.head.Next-1, line.ParseTime([]byte(c.through))
	if err := c.takeLater(ctx); err != nil {
		return nil, err
	}
	if err := c.mend(ctx); err != nil {
		return nil, err
	}
	carried, err := c.readPolicy(ctx)
	if err != nil {
		return nil, err
	}
	p := &carried.Predecessors[len(carried.Predecessors)-1]
	c.result.FirstSeq = p.Pruned.FirstSeq
	if err := c.rewriteJournals(ctx, p); err != nil {
		return nil, err
	}
	if err := c.dropPruned(p.Pruned.FirstSeq); err != nil {
		return nil, err
	}
	c.compress()
	if err := check(ctx, c.dir, c.public, p, carried, c.result); err != nil {
		return nil, err
	}
	if err := c.renewCheckpoint(ctx, p); err != nil {
		return nil, err
	}
	c.result.Predecessor = *p
	return carried, delivery.EndPositions(c.dir, p.End())
}

// mend puts back damaged records from before the end, as far as the folder itself
// and the later copies have it. What it cannot mend shows afterwards.
func (c *closer) mend(ctx context.Context) error {
	plan, err := repair.Examine(ctx, c.dir, c.opts.Later...)
	if err != nil || len(plan.Repaired) == 0 {
		return ctx.Err() // without a checkpoint nothing can be proved, and the chain must do
	}
	if err := plan.Apply(ctx, c.dir, c.head.Next); err != nil {
		return err
	}
	// A closed log can take no record of the repair.
	_, err = repair.RecordPending(c.dir, func(done system.Replaced) error {
		c.result.Mended = append(c.result.Mended, done.Restored...)
		return nil
	})
	return err
}

// findEnd finds the last validly signed record, and sets aside whatever follows it (invariant 2).
func (c *closer) findEnd() error {
	listing, err := segment.List(c.dir)
	if err != nil {
		return err
	}
	keyring := folder.NewKeyring(c.dir, nil)
	for _, info := range slices.Backward(listing.Segments) {
		content, err := c.readSegment(info)
		if err != nil {
			return err
		}
		end := c.lastSigned(content[:c.beforeHole(info, content)], keyring)
		if end < len(content) || end == 0 {
			if err := c.cut(info, content, end); err != nil {
				return err
			}
		}
		if end > 0 {
			return c.loadKeys()
		}
	}
	return errors.New("none of its records is validly signed, so there is no history to continue")
}

// beforeHole returns how much of a segment counts. A power cut can keep the end of a write that
// no checkpoint covers and leave zeros in its middle. That is an unfinished commit, and no damage.
func (c *closer) beforeHole(info segment.Info, content []byte) int {
	extent, err := segment.Discover(c.dir)
	if err != nil || info.Compressed || extent.Segment != info.First || extent.Bytes >= int64(len(content)) ||
		bytes.IndexByte(content[extent.Bytes:], 0) < 0 {
		return len(content)
	}
	return int(extent.Bytes)
}

// readSegment returns the lines that can be read of a segment.
func (c *closer) readSegment(info segment.Info) (content []byte, _ error) {
	file, err := segment.Open(c.dir, info)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var block segment.Block
	for _, n := range file.Blocks(0) {
		if err := file.Read(n, &block); segment.IsDamage(err) {
			_, lines, _ := file.Span(n)
			block.Data = bytes.Repeat([]byte("\n"), int(lines)) // since a table finds a seq by counting
		} else if err != nil {
			return nil, err
		}
		content = append(content, block.Data...)
	}
	return content, nil
}

// lastSigned moves the head to the last validly signed line, and returns where that ends, or 0.
func (c *closer) lastSigned(content []byte, keyring *folder.Keyring) int {
	var ends line.Ends
	for end := bytes.LastIndexByte(content, '\n') + 1; end > 0; {
		start := bytes.LastIndexByte(content[:end-1], '\n') + 1
		wellFormed := ends.Scan(content[start : end-1])
		if wellFormed && ends.Key != 0 && keyring.Check(&ends) == nil {
			c.head = chain.Head{Log: c.public.Log, Next: ends.Seq + 1, Hash: sha256.Sum256(ends.Line), Anchored: true}
			c.head.Clock, _ = hlc.ParseStored(ends.HLC) // it is signed, and so well formed
			c.through = string(ends.RecordedAt)
			return end
		}
		c.cutOff, end = c.cutOff || !wellFormed || ends.Key != 0, start
	}
	return 0
}

// cut makes a segment end at an offset in its content, and keeps its files as evidence.
func (c *closer) cut(info segment.Info, content []byte, end int) error {
	err := disk.MkdirAll(c.dir, folder.SetAside)
	if len(content) > end && err == nil {
		err = disk.WriteFile(c.dir, path.Join(folder.SetAside, "after-the-end-"+path.Base(info.PlainName())), content[end:])
	}
	if info.Compressed && err == nil {
		err = c.dir.Rename(info.CompressedName(), path.Join(folder.SetAside, path.Base(info.CompressedName())))
	}
	switch {
	case err != nil:
		return err
	case end == 0:
		return disk.RemoveDurably(c.dir, info.PlainName())
	}
	return disk.WriteFile(c.dir, info.PlainName(), content[:end])
}

// loadKeys gives the head the key rotations up to it, from the journal and the records.
func (c *closer) loadKeys() error {
	history, _ := folder.ReadHistory(c.dir, c.public) // the records make up for a damaged journal
	history.Handovers = history.Handovers[:history.VersionAt(c.head.Next)-1]
	listing, err := segment.List(c.dir)
	for _, info := range listing.Segments[max(listing.Find(history.LastSeq()), 0):] {
		for ends, err := range folder.SegmentLines(c.dir, info) {
			if err != nil {
				return err
			}
			if system.Is[system.Rotated](ends) {
				_ = history.Add(ends.Line) // refused if it is known, or forged
			}
		}
	}
	c.head.Keys = history
	return err
}

// dropPruned leaves out what a pruning among the later records has let go. Those records are
// not cut where the log's own segments were, so one segment may have to be split.
func (c *closer) dropPruned(firstKept int64) error {
	listing, err := segment.List(c.dir)
	at := listing.Find(firstKept)
	if err != nil || at < 0 {
		return err
	}
	if info := listing.Segments[at]; info.First < firstKept && info.First > c.result.CopySeq {
		content, err := c.readSegment(info)
		if err != nil {
			return err
		}
		for range firstKept - info.First {
			_, content, _ = bytes.Cut(content, []byte("\n"))
		}
		if err := disk.WriteFile(c.dir, segment.Info{First: firstKept}.PlainName(), content); err != nil {
			return err
		}
	}
	return segment.RemoveBefore(c.dir, firstKept)
}

// compress ignores failure, since a damaged segment is just as good evidence as it is.
func (c *closer) compress() {
	listing, _ := segment.List(c.dir)
	for _, info := range listing.Segments {
		if info.Plain {
			_ = segment.Compress(c.dir, info)
		}
	}
}

// renewCheckpoint signs one at the end of the records, if the copy's is elsewhere. The old one
// is kept in set-aside/.
func (c *closer) renewCheckpoint(ctx context.Context, p *system.Predecessor) error {
	old, err := folder.ReadCheckpoint(c.dir, c.public)
	valid := err == nil
	if c.reached = max(c.reached, old.Size); c.reached > p.End() {
		p.ReachedSeq = c.reached - 1
	}
	if valid && old.Size > p.End() && c.cutOff { // otherwise they only came after the copy was made
		p.Lost = append(p.Lost, system.Lost{FirstSeq: p.End(), LastSeq: old.Size - 1, Cause: "damaged in the copy that was restored"})
		c.result.Damage = append(c.result.Damage, fmt.Sprintf("%s of %s is damaged", folder.Range{First: p.End(), End: old.Size}, p.Log))
	}
	extent := folder.ClosedExtent(p)
	frontier, err := tree.NewFrontier(p.Pruned.FirstSeq, p.Pruned.Subtrees)
	if valid && old.Size <= p.End() && old.Size >= p.Pruned.FirstSeq {
		frontier, err = folder.FrontierAt(c.dir, extent, old, old.Size)
	}
	touchesLoss := func(l system.Lost) bool { return l.LastSeq >= frontier.Size() && l.FirstSeq < p.End() }
	switch {
	case err != nil && len(p.Lost) == 0:
		c.result.Damage = append(c.result.Damage, fmt.Sprintf("%s: %v", p.Log, err))
		return nil
	case err != nil, valid && old.Size == p.End():
		return nil //nolint:nilerr // the recorded loss explains it
	case c.identity == nil || slices.ContainsFunc(p.Lost, touchesLoss):
		if !valid || old.Size > p.End() {
			c.result.Damage = append(c.result.Damage, fmt.Sprintf("the checkpoint of %s does not fit its records, and no other can be made", p.Log))
		}
		return nil
	}
	err = folder.Walk(ctx, c.dir, extent, frontier.Size(), p.End(), func(row *folder.Row) (bool, error) {
		frontier.Push(row.Leaf)
		return true, nil
	})
	if err != nil {
		return err
	}
	renewed, err := tree.SignCheckpoint(&frontier, c.identity)
	if err != nil {
		return err
	}
	if stored, err := fs.ReadFile(c.dir, folder.Checkpoint); err == nil {
		if err := errors.Join(disk.MkdirAll(c.dir, folder.SetAside), disk.WriteFile(c.dir, path.Join(folder.SetAside, folder.Checkpoint), stored)); err != nil {
			return err
		}
	}
	return errors.Join(folder.SaveNodes(c.dir, frontier.Finished), disk.WriteFile(c.dir, folder.Checkpoint, renewed.Note))
}
