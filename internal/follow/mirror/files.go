package mirror

import (
	"cmp"
	"errors"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// segmentAge is how long a segment takes records before it is compressed.
const segmentAge = 24 * time.Hour

// files is what a mirror knows of its folder. Mirror.mu guards it.
type files struct {
	extent  segment.Extent // of what is written
	active  disk.File      // nil between segments
	started time.Time

	// These wait for the next save.
	nodes     []tree.Node
	journaled [][]byte

	journals  map[folder.Journal]journalEnd
	prunings  []system.Pruned // of the log's writer, not yet applied here
	refusedAt time.Time       // when MayPrune last said no
}

// A journalEnd is a journal's size in bytes, and the seq of its last line.
type journalEnd struct{ size, lastSeq int64 }

func (m *Mirror) closeActive() error {
	active := m.active
	m.active = nil
	if active == nil {
		return nil
	}
	return active.Close()
}

// write appends verified lines, without a sync. covered says whether a checkpoint
// came with them. If none did, they start a new segment unless the active one
// holds such lines already. So Open never has to cut a compressed segment
// (invariant 5).
func (m *Mirror) write(lines []byte, end int64, covered bool) (err error) {
	if !covered && m.published.End == m.extent.End || m.extent.Bytes >= cmp.Or(m.opts.SegmentSize, 64<<20) || time.Since(m.started) > segmentAge {
		if err := m.roll(); err != nil {
			return err
		}
	}
	if m.active == nil {
		first := m.frontier.Size()
		if m.active, err = m.fsys.OpenWrite(segment.Info{First: first}.PlainName()); err != nil {
			return err
		}
		m.extent, m.started = segment.Extent{End: first, Segment: first}, time.Now()
	}
	if _, err := m.active.WriteAt(lines, m.extent.Bytes); err != nil {
		return err
	}
	m.extent.End, m.extent.Bytes = end, m.extent.Bytes+int64(len(lines))
	return nil
}

// roll saves, and closes and compresses the active segment.
func (m *Mirror) roll() error {
	if m.active == nil {
		return nil
	}
	if err := errors.Join(m.save(), m.active.Sync(), m.closeActive(), m.fsys.SyncDir(segment.Dir)); err != nil {
		return err
	}
	m.compress(segment.Info{First: m.extent.Segment, Plain: true})
	return nil
}

func (m *Mirror) compress(info segment.Info) {
	if err := segment.Compress(m.fsys, info); err != nil { // it is just as valid uncompressed
		m.opts.Logger.Warn("auditseal: cannot compress a mirror's segment", "log", m.public.Log, "error", err)
	}
}

// save syncs the records and the journals, and only then writes the checkpoint
// (invariant 4).
func (m *Mirror) save() (err error) {
	if m.unsaved == nil {
		return m.prune()
	}
	if m.active != nil {
		err = errors.Join(m.active.Sync(), m.fsys.SyncDir(segment.Dir))
	}
	if err == nil {
		err = m.extendJournals(m.journaled)
	}
	if err != nil {
		return err
	}
	if err := folder.SaveNodes(m.fsys, m.nodes); err != nil {
		m.opts.Logger.Warn("auditseal: cannot store a mirror's tree hashes; they will be computed when needed", "log", m.public.Log, "error", err)
	}
	if err := disk.WriteFile(m.fsys, folder.Checkpoint, m.unsaved.Note); err != nil {
		return err
	}
	m.unsaved, m.nodes, m.journaled = nil, nil, nil
	return m.prune()
}

// extendJournals appends to each journal those of the lines that it lacks.
func (m *Mirror) extendJournals(lines [][]byte) error {
	for _, name := range folder.Journals {
		var text []byte
		var ends line.Ends
		end := m.journals[name]
		for _, stored := range lines {
			if ends.Scan(stored) && folder.JournalFor(ends.Action()) == name && ends.Seq > end.lastSeq {
				text, end.lastSeq = append(append(text, stored...), '\n'), ends.Seq
				m.notePruning(&ends)
			}
		}
		if text == nil {
			continue
		}
		err := disk.Update(m.fsys, string(name), func(f disk.File) error { return disk.Rewrite(f, end.size, text) })
		if err = cmp.Or(err, m.fsys.SyncDir(".")); err != nil {
			return err
		}
		m.journals[name] = journalEnd{end.size + int64(len(text)), end.lastSeq}
	}
	return nil
}

// notePruning remembers a verified line for prune, if it is a pruning record.
func (m *Mirror) notePruning(ends *line.Ends) {
	if m.opts.MayPrune != nil && system.Is[system.Pruned](ends) {
		if pruned, err := system.Read[system.Pruned](ends.Line); err == nil && pruned.FirstSeq <= ends.Seq {
			m.prunings = append(m.prunings, pruned)
		}
	}
}

// pruneRetry is the pause after a refusal, since asking may read the segments.
const pruneRetry = time.Minute

// prune goes no further than the log's writer has (invariant 7), since only its
// signed record explains a missing one. It always keeps the checkpoint's last
// record, which Open needs.
func (m *Mirror) prune() error {
	for ; len(m.prunings) > 0 && time.Since(m.refusedAt) >= pruneRetry; m.prunings = m.prunings[1:] {
		listing, err := segment.List(m.fsys)
		if err != nil {
			return err
		}
		var due []folder.Range
		for i := range max(listing.Find(min(m.prunings[0].FirstSeq, m.published.End-1)), 0) {
			due = append(due, folder.Range{First: listing.Segments[i].First, End: listing.Segments[i+1].First})
		}
		if due == nil {
			continue
		}
		if !m.opts.MayPrune(&folder.Snapshot{FS: m.fsys, Extent: m.published, History: &m.history}, due, m.prunings[0].ThroughTime()) {
			m.refusedAt = time.Now()
			return nil
		}
		err = segment.RemoveBefore(m.fsys, due[len(due)-1].End)
		if m.index != nil {
			m.index.RemovePruned()
		}
		if err != nil {
			return err
		}
	}
	return nil
}
