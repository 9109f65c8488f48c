package mirror

import (
	"bytes"
	"crypto/sha256"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A chain is the verified end of a log.
type chain struct {
	history  keys.History // which may know of later rotations
	frontier tree.Frontier
	last     record.Hash
	clock    hlc.Time
}

// extend returns the chain after lines, and those of them that a journal keeps. It leaves c as it is.
func (c chain) extend(lines []byte) (_ chain, journaled [][]byte, err error) {
	if len(lines) > 0 && lines[len(lines)-1] != '\n' {
		return c, nil, unverifiedf("the last line is cut short")
	}
	c.frontier, c.history.Handovers = c.frontier.Clone(), slices.Clip(c.history.Handovers)
	var ends line.Ends
	for stored := range line.Each(lines) {
		if err := c.follow(&ends, stored); err != nil {
			return c, nil, err
		}
		if ends.System() && folder.JournalFor(ends.Action()) != "" {
			if err := c.takeStatement(&ends); err != nil {
				return c, nil, unverifiedf("%w", err)
			}
			journaled = append(journaled, bytes.Clone(stored))
		}
		c.last = sha256.Sum256(stored)
		c.frontier.Push(tree.Leaf(&c.last))
	}
	if len(lines) > 0 {
		if err := c.history.Check(&ends); err != nil {
			return c, nil, unverifiedf("%w", err)
		}
	}
	return c, journaled, nil
}

func (c *chain) follow(ends *line.Ends, stored []byte) error {
	seq := c.frontier.Size()
	if !ends.Scan(stored) || string(ends.Log) != c.history.Log || ends.Seq != seq {
		return unverifiedf("what stands at seq %d is not that record of %s", seq, c.history.Log)
	}
	clock, err := hlc.Parse(string(ends.HLC))
	switch {
	case !ends.Follows(&c.last):
		return unverifiedf("there is a fork: seq %d does not follow the record before it", seq)
	case err != nil || clock <= c.clock:
		return unverifiedf("the clock does not rise at seq %d", seq)
	case ends.Key != 0 && ends.Key != c.history.VersionAt(seq):
		return unverifiedf("seq %d names a key that was not in force", seq)
	}
	c.clock = clock
	return nil
}

// takeStatement checks a line that must stand alone in a journal.
func (c *chain) takeStatement(ends *line.Ends) error {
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
func (c *chain) checkHead(signed []byte, grown bool) (*tree.Checkpoint, error) {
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
