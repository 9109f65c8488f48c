package mirror

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A tip is the verified end of a log.
type tip struct {
	history  keys.History // which may know of later rotations
	frontier tree.Frontier
	last     record.Hash
	clock    hlc.Time
}

// extend returns the tip after lines, and those of them that a journal keeps. It leaves c as it is.
func (c tip) extend(lines []byte) (_ tip, journaled [][]byte, err error) {
	if len(lines) > 0 && lines[len(lines)-1] != '\n' {
		return c, nil, unverifiedf("the last line is cut short")
	}
	c.frontier, c.history.Handovers = c.frontier.Clone(), slices.Clip(c.history.Handovers)
	head := chain.Head{Log: c.history.Log, Keys: &c.history, Next: c.frontier.Size(), Hash: c.last, Anchored: true, Clock: c.clock}
	var ends line.Ends
	for stored := range line.Each(lines) {
		if !ends.Scan(stored) {
			return c, nil, unverifiedf("what stands at seq %d is not that record of %s", head.Next, head.Log)
		}
		if err := head.Extend(&ends, sha256.Sum256(stored)); err != nil {
			return c, nil, unverifiedf("%w", err)
		}
		if ends.System() && folder.JournalFor(ends.Action()) != "" {
			if err := c.takeStatement(&ends); err != nil {
				return c, nil, unverifiedf("%w", err)
			}
			journaled = append(journaled, bytes.Clone(stored))
		}
		c.last, c.clock = head.Hash, head.Clock
		c.frontier.Push(tree.Leaf(&c.last))
	}
	if len(lines) > 0 {
		if err := c.history.Check(&ends); err != nil {
			return c, nil, unverifiedf("%w", err)
		}
	}
	return c, journaled, nil
}

// takeStatement checks a line that must stand alone in a journal.
func (c *tip) takeStatement(ends *line.Ends) error {
	if !system.Is[system.Rotated](ends) {
		return c.history.Check(ends)
	}
	if ends.Seq > c.history.LastSeq() {
		if err := c.history.Add(ends.Line); err != nil {
			return err
		}
	}
	at := c.history.VersionAt(ends.Seq) - 1
	if handover := &c.history.Handovers[at]; !bytes.Equal(handover.Line, ends.Line) || handover.Root != c.frontier.Root() {
		return folder.ErrMismatch
	}
	return nil
}

// checkHead returns a checkpoint that ends where the chain does, or nil if there is none.
func (c *tip) checkHead(signed []byte, grown bool) (*tree.Checkpoint, error) {
	if signed == nil {
		return nil, nil
	}
	head, err := tree.OpenCheckpoint(bytes.Clone(signed), c.history.Identity)
	switch size := c.frontier.Size(); {
	case err != nil:
		return nil, unverifiedf("the checkpoint is %w", err)
	case head.Size < size && !grown:
		return nil, nil
	case head.Size > size && !grown:
		return nil, &GapError{size, head.Size}
	case head.Size != size || head.Root != c.frontier.Root():
		return nil, unverifiedf("there is a fork: the checkpoint at %d records is of other records", head.Size)
	}
	return &head, nil
}

// dropRepeats returns the lines that are new. It compares the last of the others with its copy.
func (m *Mirror) dropRepeats(lines []byte) ([]byte, error) {
	var ends, repeat line.Ends
	for next := m.frontier.Size(); len(lines) > 0; {
		stored, rest, _ := bytes.Cut(lines, []byte("\n"))
		if !ends.Scan(stored) || ends.Seq == next {
			break
		}
		if ends.Seq > next {
			return nil, &GapError{next, ends.Seq}
		}
		lines, repeat = rest, ends
	}
	if repeat.Line == nil {
		return lines, nil
	}
	listing, err := segment.List(m.fsys)
	if err != nil || len(listing.Segments) == 0 || repeat.Seq < listing.First() {
		return lines, err
	}
	cursor := segment.NewCursor(m.fsys)
	defer cursor.Close()
	kept, err := cursor.Line(repeat.Seq, m.extent)
	if err == nil && !bytes.Equal(kept, repeat.Line) {
		err = unverifiedf("there is a fork: seq %d has come again as another record", repeat.Seq)
	}
	return lines, err
}
