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

// extend verifies lines (invariant 2). It returns the tip after them, and copies
// of those that belong in a journal. The receiver is a copy, so a failure changes
// nothing.
func (t tip) extend(lines []byte) (_ tip, journaled [][]byte, err error) {
	if len(lines) > 0 && lines[len(lines)-1] != '\n' {
		return t, nil, unverifiedf("the last line is cut short")
	}
	t.frontier, t.history.Handovers = t.frontier.Clone(), slices.Clip(t.history.Handovers)
	head := chain.Head{Log: t.history.Log, Keys: &t.history, Next: t.frontier.Size(), Hash: t.last, Anchored: true, Clock: t.clock}
	var ends line.Ends
	for stored := range line.Each(lines) {
		if !ends.Scan(stored) {
			return t, nil, unverifiedf("what stands at seq %d is not that record of %s", head.Next, head.Log)
		}
		if err := head.Extend(&ends, sha256.Sum256(stored)); err != nil {
			return t, nil, unverifiedf("%w", err)
		}
		if ends.System() && folder.JournalFor(ends.Action()) != "" {
			if err := t.checkJournaled(&ends); err != nil {
				return t, nil, unverifiedf("%w", err)
			}
			journaled = append(journaled, bytes.Clone(stored))
		}
		t.last, t.clock = head.Hash, head.Clock
		t.frontier.Push(tree.Leaf(&t.last))
	}
	if len(lines) > 0 {
		if err := t.history.Check(&ends); err != nil {
			return t, nil, unverifiedf("%w", err)
		}
	}
	return t, journaled, nil
}

// checkJournaled checks the signature of a line that must stand alone in a
// journal. For a key rotation it also checks the tree's root, and learns the key.
func (t *tip) checkJournaled(ends *line.Ends) error {
	if !system.Is[system.Rotated](ends) {
		return t.history.Check(ends)
	}
	if ends.Seq > t.history.LastSeq() {
		if err := t.history.Add(ends.Line); err != nil {
			return err
		}
	}
	at := t.history.VersionAt(ends.Seq) - 1
	if handover := &t.history.Handovers[at]; !bytes.Equal(handover.Line, ends.Line) || handover.Root != t.frontier.Root() {
		return folder.ErrMismatch
	}
	return nil
}

// checkCheckpoint verifies a checkpoint, which must end where the chain does. It
// returns nil if there is none, or if an old one came without new lines. grown
// says whether any came.
func (t *tip) checkCheckpoint(signed []byte, grown bool) (*tree.Checkpoint, error) {
	if signed == nil {
		return nil, nil
	}
	head, err := tree.OpenCheckpoint(bytes.Clone(signed), t.history.Identity)
	switch size := t.frontier.Size(); {
	case err != nil:
		return nil, unverifiedf("the checkpoint is %w", err)
	case head.Size < size && !grown:
		return nil, nil
	case head.Size > size && !grown:
		return nil, &GapError{size, head.Size}
	case head.Size != size || head.Root != t.frontier.Root():
		return nil, unverifiedf("there is a fork: the checkpoint at %d records is of other records", head.Size)
	}
	return &head, nil
}

// dropDuplicates returns the lines that are new. It compares the last duplicate
// with the stored record, whose hash chain stands for those before it.
func (m *Mirror) dropDuplicates(lines []byte) ([]byte, error) {
	var ends, duplicate line.Ends
	for next := m.frontier.Size(); len(lines) > 0; {
		stored, rest, _ := bytes.Cut(lines, []byte("\n"))
		if !ends.Scan(stored) || ends.Seq == next {
			break
		}
		if ends.Seq > next {
			return nil, &GapError{next, ends.Seq}
		}
		lines, duplicate = rest, ends
	}
	if duplicate.Line == nil {
		return lines, nil
	}
	listing, err := segment.List(m.fsys)
	if err != nil || len(listing.Segments) == 0 || duplicate.Seq < listing.First() {
		return lines, err
	}
	cursor := segment.NewCursor(m.fsys)
	defer cursor.Close()
	kept, err := cursor.Line(duplicate.Seq, m.extent)
	if err == nil && !bytes.Equal(kept, duplicate.Line) {
		err = unverifiedf("there is a fork: seq %d has come again as another record", duplicate.Seq)
	}
	return lines, err
}
