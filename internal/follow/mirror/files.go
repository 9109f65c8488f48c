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

const segmentAge = 24 * time.Hour

// files are the state of the folder.
type files struct {
	extent  segment.Extent // of what is written
	active  disk.File      // nil between segments
	started time.Time

	// These wait for the next save.
	nodes     []tree.Node
	journaled [][]byte

	journals map[folder.Journal]journalEnd
	prunings []system.Pruned // that have not been followed here
}

type journalEnd struct{ size, lastSeq int64 }

func (m *Mirror) closeActive() error {
	active := m.active
	m.active = nil
	if active == nil {
		return nil
	}
	return active.Close()
}

// write keeps lines that no checkpoint covers in segments of their own, so
// that Open never has to cut a packed one.
func (m *Mirror) write(lines []byte, end int64, covered bool) (err error) {
	if !covered && m.shown.End == m.extent.End || m.extent.Bytes >= cmp.Or(m.opts.SegmentSize, 64<<20) || time.Since(m.started) > segmentAge {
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

func (m *Mirror) roll() error {
	if m.active == nil {
		return nil
	}
	if err := errors.Join(m.save(), m.active.Sync(), m.closeActive(), m.fsys.SyncDir(segment.Dir)); err != nil {
		return err
	}
	m.pack(segment.Info{First: m.extent.Segment, Plain: true})
	return nil
}

func (m *Mirror) pack(info segment.Info) {
	if err := segment.Compress(m.fsys, info); err != nil { // it is as valid plain
		m.opts.Logger.Warn("auditseal: cannot compress a mirror's segment", "log", m.public.Log, "error", err)
	}
}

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

func (m *Mirror) notePruning(ends *line.Ends) {
	if m.opts.MayPrune != nil && system.Is[system.Pruned](ends) {
		if pruned, err := system.Read[system.Pruned](ends.Line); err == nil && pruned.FirstSeq <= ends.Seq {
			m.prunings = append(m.prunings, pruned)
		}
	}
}

// prune goes no further than the log's writer has, since only its signed statement explains a missing record.
func (m *Mirror) prune() error {
	var firstKept int64
	for ; len(m.prunings) > 0 && m.opts.MayPrune(m.prunings[0].ThroughTime()); m.prunings = m.prunings[1:] {
		firstKept = m.prunings[0].FirstSeq
	}
	if firstKept == 0 {
		return nil
	}
	defer m.index.RemovePruned()
	return segment.RemoveBefore(m.fsys, min(firstKept, m.shown.End-1))
}
