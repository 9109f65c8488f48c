package mirror

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// load resumes the mirror at its checkpoint, and drops whatever lies past it
// (invariant 4).
func (m *Mirror) load() error {
	if err := errors.Join(m.fsys.Mkdir(segment.Dir), disk.RemovePartial(m.fsys, "."), m.fsys.SyncDir(".")); err != nil {
		return err
	}
	history, err := folder.ReadHistory(m.fsys, m.public)
	if err != nil {
		return err
	}
	m.history = *history
	checkpoint, err := folder.ReadCheckpoint(m.fsys, m.public)
	if errors.Is(err, fs.ErrNotExist) {
		return m.reset()
	} else if err != nil {
		return err
	}
	if err := errors.Join(m.loadJournals(), m.cutAt(checkpoint.Size)); err != nil {
		return err
	}
	cursor := segment.NewCursor(m.fsys)
	defer cursor.Close()
	last, err := cursor.Line(checkpoint.Size-1, m.extent)
	if err != nil {
		return err
	}
	// The tree is rebuilt over the last line, so that its hash is verified too.
	m.last = sha256.Sum256(last)
	if m.frontier, err = folder.FrontierAt(m.fsys, m.extent, checkpoint, checkpoint.Size-1); err != nil {
		return err
	}
	var ends line.Ends
	m.frontier.Push(tree.Leaf(&m.last))
	if m.frontier.Root() != checkpoint.Root || !ends.Scan(last) {
		return folder.ErrMismatch
	}
	m.clock, err = hlc.Parse(string(ends.HLC))
	m.publish()
	return err
}

// reset empties a mirror that never got as far as a checkpoint.
func (m *Mirror) reset() error {
	for _, name := range folder.Journals {
		if err := disk.RemoveDurably(m.fsys, string(name)); err != nil {
			return err
		}
	}
	m.history.Handovers, m.journals = nil, map[folder.Journal]journalEnd{}
	return m.cutAt(0)
}

// loadJournals verifies the journals, and finds their ends and their pruning
// records.
func (m *Mirror) loadJournals() error {
	m.journals = map[folder.Journal]journalEnd{}
	for _, name := range folder.Journals {
		for ends, err := range name.Records(m.fsys, &m.history) {
			if _, bad := errors.AsType[*folder.JournalError](err); bad {
				return fmt.Errorf("%w: %w", folder.ErrMismatch, err)
			} else if err != nil {
				return err
			}
			m.journals[name] = journalEnd{m.journals[name].size + int64(len(ends.Line)) + 1, ends.Seq}
			m.notePruning(ends)
		}
	}
	return nil
}

// cutAt removes the records from end on, and opens the last segment if it is plain.
func (m *Mirror) cutAt(end int64) error {
	listing, err := segment.List(m.fsys)
	if err != nil {
		return err
	}
	last := listing.Find(end - 1)
	for _, info := range slices.Backward(listing.Segments[last+1:]) {
		if err := errors.Join(disk.RemoveDurably(m.fsys, info.PlainName()), disk.RemoveDurably(m.fsys, info.CompressedName())); err != nil {
			return err
		}
	}
	if last < 0 {
		return nil
	}
	for i, info := range listing.Segments[:last+1] {
		if info.Plain && (i < last || info.Compressed) {
			m.compress(info)
		}
	}
	info := listing.Segments[last]
	m.extent = segment.Extent{End: end, Segment: info.First}
	if info.Compressed {
		return nil
	}
	text, err := fs.ReadFile(m.fsys, info.Name())
	if err != nil {
		return err
	}
	for range end - info.First {
		m.extent.Bytes += int64(bytes.IndexByte(text[m.extent.Bytes:], '\n')) + 1
	}
	m.started = time.Now()
	if m.extent.Bytes == 0 {
		return folder.ErrMismatch
	}
	var ends line.Ends
	if first, _, _ := bytes.Cut(text, []byte("\n")); ends.Scan(first) {
		m.started = line.ParseTime(ends.RecordedAt)
	}
	if m.active, err = m.fsys.OpenWrite(info.Name()); err != nil {
		return err
	}
	return m.active.Truncate(m.extent.Bytes)
}

// Seed lets an empty mirror start at first, where its writer has pruned the
// log. journals is a folder with the log's journals, which are verified.
func (m *Mirror) Seed(journals fs.FS, first int64) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.frontier.Size() > 0 {
		return errors.New("the mirror has records already")
	}
	history, err := folder.ReadHistory(journals, m.public)
	if err != nil {
		return unverifiedf("%w", err)
	}
	var journaled [][]byte
	var base system.Pruned
	for _, name := range folder.Journals {
		for ends, err := range name.Records(journals, history) {
			if _, bad := errors.AsType[*folder.JournalError](err); bad {
				return unverifiedf("%w", err)
			} else if err != nil {
				return err
			}
			// Lines after the pruning that left first arrive with the records. A later
			// pruning must not be applied before its own record is here.
			if name == folder.Keys || ends.Seq < first || name == folder.State && base.FirstSeq != first {
				journaled = append(journaled, ends.Line)
			}
			if base.FirstSeq != first && system.Is[system.Pruned](ends) {
				base, _ = system.Read[system.Pruned](ends.Line) // a malformed one fits no start
			}
		}
	}
	frontier, err := tree.NewFrontier(first, base.Subtrees)
	if err != nil || base.FirstSeq != first {
		return &GapError{0, first}
	}
	m.tip, m.journaled = tip{history: *history, frontier: frontier, last: base.PrevHash}, journaled
	return nil
}
