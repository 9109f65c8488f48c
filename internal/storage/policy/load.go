package policy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"math"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Read returns the policy state of a folder that another process may be writing.
// It changes nothing. An error means that files could not be read; damage
// shows as [State.Doubt].
func Read(ctx context.Context, fsys fs.FS) (*State, error) {
	public, err := folder.ReadPublic(fsys)
	if err != nil {
		return nil, err
	}
	for {
		head := ReadHead(fsys, public) // before the extent, which a writer moves first
		before, err := segment.List(fsys)
		if err != nil {
			return nil, err
		}
		log := folder.Snapshot{FS: fsys}
		if log.Extent, err = segment.Discover(fsys); err != nil {
			return nil, err
		}
		log.History, _ = folder.ReadHistory(fsys, public) // the keys before any damage still serve
		loaded, err := Load(ctx, &log, head)
		if err != nil {
			return nil, err
		}
		if err := loaded.addPastEnd(&log, head); err != nil {
			return nil, err
		}
		// Records that a writer pruned meanwhile look like damage.
		after, err := segment.List(fsys)
		if loaded.State.Doubt == nil || err != nil || after.First() == before.First() {
			return loaded.State, err
		}
	}
}

// addPastEnd takes in the signed erasures that the journal has from after the last
// record. A writer may just have made them, or the newest records may be lost. Either
// way those people are erased, whatever key file has been restored since.
func (l *Loaded) addPastEnd(log *folder.Snapshot, head *Head) error {
	all, err := readJournals(log.FS, math.MaxInt64)
	var ends line.Ends
	committed := 0 // lines that the head covers, and that count even if the key that signed them is lost
	if all.match(head)[1] {
		committed = head.Journals[1].Lines
	}
	for i, e := range all[1] {
		if e.seq >= log.Extent.End && (i < committed || e.signed(log.History)) && ends.Scan(e.line) {
			l.State.apply(&ends)
		}
	}
	if head == nil || head.Size <= log.Extent.End {
		return err
	}
	// The head was read first, so no writer explains that it reaches further.
	missing := func(e entry) bool { return e.seq >= log.Extent.End }
	if all.match(head) != allMatch || slices.ContainsFunc(all[0], missing) {
		l.State.Doubt = &DoubtError{fmt.Sprintf("the records end too early, and lack %s", folder.Range{First: log.Extent.End, End: head.Size})}
		l.State.ErasuresUnsure = l.State.ErasuresUnsure || !all.match(head)[1]
	}
	return err
}

// errUnconfirmed is the doubt of a state that nothing has been compared with.
var errUnconfirmed = errors.New("the policy state has not been confirmed yet")

// Peek returns what the journals say, without verifying it. It reads no record,
// so it suits choices that are safe to get wrong, such as what to mask in a
// mirror's search. The result always has a Doubt.
func Peek(fsys fs.FS) *State {
	journals, _ := readJournals(fsys, math.MaxInt64) // what cannot be read adds nothing
	return unconfirmed(journals)
}

// PeekSigned is [Peek] without the lines that the log did not write. The result may
// lack something, but has nothing false, so a writer can start from it.
func PeekSigned(fsys fs.FS, history *keys.History) *State {
	journals, _ := readJournals(fsys, math.MaxInt64) // what cannot be read adds nothing
	head := ReadHead(fsys, history.Public)
	for j, matches := range journals.match(head) {
		vouched := 0 // by the head, which saves checking their signatures
		if matches {
			vouched = head.Journals[j].Lines
		}
		rest := slices.DeleteFunc(journals[j][vouched:], func(e entry) bool { return !e.signed(history) })
		journals[j] = journals[j][:vouched+len(rest)]
	}
	return unconfirmed(journals)
}

func unconfirmed(journals journalLines) *State {
	state := fold(journals)
	state.Doubt = errUnconfirmed
	return state
}

// Loaded is a policy state, and what a writer needs in order to repair the journals.
type Loaded struct {
	State *State
	// Restate says that the kept records do not bear the state out, so that the
	// writer must restate it.
	Restate bool

	found, lines journalLines // what the journals hold, and what they should
}

// journalLines has the lines of each of [Journals], in order.
type journalLines [len(Journals)][]entry

// An entry is a line of a journal.
type entry struct {
	seq  int64 // -1 if the line is not a record that belongs there
	line []byte
}

// Load works out the state as of log.Extent. The head may be nil, or not this log's.
func Load(ctx context.Context, log *folder.Snapshot, head *Head) (*Loaded, error) {
	found, err := readJournals(log.FS, log.Extent.End)
	if err != nil {
		return nil, err
	}
	if !head.belongsTo(log) {
		head = nil
	}
	unread := folder.Range{End: log.Extent.End}
	if found.match(head) == allMatch {
		unread.First = head.Size
	}

	var scanned journalLines
	gaps, err := log.Scan(ctx, unread, func(row *folder.Row) error {
		if j := journalOf(&row.Ends); j >= 0 {
			scanned[j] = append(scanned[j], entry{row.Seq, bytes.Clone(row.Line)})
		}
		return nil
	})
	if err != nil {
		return nil, err
	}

	l := &Loaded{found: found}
	inGap := func(seq int64) bool {
		return slices.ContainsFunc(gaps, func(g folder.Range) bool { return g.Has(seq) })
	}
	for j := range Journals {
		// Where the records are verified they are the truth. Elsewhere a policy
		// record or its copy still counts if its own signature holds.
		lines := slices.DeleteFunc(slices.Clone(scanned[j]), func(e entry) bool { return inGap(e.seq) && !e.signed(log.History) })
		for i, e := range found[j] {
			if unread.First > 0 && i < head.Journals[j].Lines || inGap(e.seq) && e.signed(log.History) {
				lines = append(lines, e)
			}
		}
		slices.SortStableFunc(lines, bySeq)
		l.lines[j] = slices.CompactFunc(lines, func(a, b entry) bool { return a.seq == b.seq })
	}
	l.State = fold(l.lines)
	l.judge(log, head, gaps)
	return l, nil
}

// judge sets the doubt, unless something accounts for each gap in the records.
func (l *Loaded) judge(log *folder.Snapshot, head *Head, gaps []folder.Range) {
	if len(gaps) == 0 {
		return
	}
	gap, matched := gaps[len(gaps)-1], l.lines.match(head)
	if matched == allMatch && gap.End <= head.Size {
		return
	}
	// No record before needed is required, since a later one restates it.
	var needed int64
	var ends line.Ends
	for _, e := range l.lines[0] {
		ends.Scan(e.line)
		if system.Is[system.Policy](&ends) {
			needed = e.seq
		} else if pruned, err := system.Read[system.Pruned](e.line); system.Is[system.Pruned](&ends) && err == nil && pruned.PolicyKept {
			needed = max(needed, pruned.FirstSeq)
		}
	}
	if gap.End <= needed {
		return
	}
	pruned := gap.End <= l.State.Pruned.FirstSeq
	if pruned && head == nil && l.journalsReach(gap.End, log.History) {
		l.Restate = true
		return
	}
	cause := fmt.Sprintf("%s cannot be verified, and the journals cannot stand in for those records", gap)
	if pruned {
		cause = fmt.Sprintf("the records before seq %d were pruned, and %s or %s, which kept what they put in force, is damaged or too old",
			gap.End, folder.State, folder.Erasures)
	}
	l.State.Doubt = &DoubtError{cause}
	l.State.ErasuresUnsure = head != nil && (!matched[1] || gap.End > head.Size)
}

// journalsReach reports whether the journals are sound before seq, and whether
// the state journal has the first of its records from there on. Journals only
// grow, so it then has all the earlier ones too.
func (l *Loaded) journalsReach(seq int64, history *keys.History) bool {
	next := slices.IndexFunc(l.lines[0], func(e entry) bool { return e.seq >= seq })
	if next < 0 || next >= len(l.found[0]) || !slices.EqualFunc(l.found[0][:next+1], l.lines[0][:next+1], sameLine) {
		return false
	}
	return !slices.ContainsFunc(l.found[1], func(e entry) bool { return e.seq < seq && !e.signed(history) })
}

// Add takes in a policy record that was written after the state was loaded.
func (l *Loaded) Add(ends *line.Ends) {
	j, e := journalOf(ends), entry{ends.Seq, ends.Line}
	l.State, l.lines[j], l.found[j] = l.State.With(ends), append(l.lines[j], e), append(l.found[j], e)
}

// Digests returns those of the journals as they should be.
func (l *Loaded) Digests() (digests Digests) {
	for j, lines := range l.lines {
		digests[j] = digestOf(lines)
	}
	return digests
}

// Stale yields each journal that is not as it should be, with its right content.
func (l *Loaded) Stale() iter.Seq2[folder.Journal, []byte] {
	return func(yield func(folder.Journal, []byte) bool) {
		for j, lines := range l.lines {
			if slices.EqualFunc(lines, l.found[j], sameLine) {
				continue
			}
			var content []byte
			for _, e := range lines {
				content = append(append(content, e.line...), '\n')
			}
			if !yield(Journals[j], content) {
				return
			}
		}
	}
}

// readJournals leaves out the last lines from seq end on, which a running writer has added since.
func readJournals(fsys fs.FS, end int64) (found journalLines, _ error) {
	var ends line.Ends
	for j, name := range Journals {
		for stored, err := range name.Lines(fsys, 0) {
			if err != nil {
				return found, err
			}
			e := entry{-1, stored}
			if ends.Scan(stored) && journalOf(&ends) == j {
				e.seq = ends.Seq
			}
			found[j] = append(found[j], e)
		}
		for n := len(found[j]); n > 0 && found[j][n-1].seq >= end; n-- {
			found[j] = found[j][:n-1]
		}
	}
	return found, nil
}

// allMatch is the result of [journalLines.match] if every journal does.
var allMatch = [len(Journals)]bool{true, true}

// match reports for each journal whether it starts with the lines that a head commits to.
func (all *journalLines) match(head *Head) (matches [len(Journals)]bool) {
	if head == nil {
		return matches
	}
	for j, want := range head.Journals {
		matches[j] = want.Lines >= 0 && want.Lines <= len(all[j]) && digestOf(all[j][:want.Lines]) == want
	}
	return matches
}

func digestOf(lines []entry) (digest Digest) {
	for _, e := range lines {
		digest.add(e.line)
	}
	return digest
}

// fold applies the records of all journals in the order of the log.
func fold(journals journalLines) *State {
	all := slices.Concat(journals[:]...)
	slices.SortStableFunc(all, bySeq)
	state := Empty()
	var ends line.Ends
	for _, e := range all {
		if e.seq >= 0 && ends.Scan(e.line) {
			state.apply(&ends)
		}
	}
	return state
}

func (e entry) signed(history *keys.History) bool {
	var ends line.Ends
	return e.seq >= 0 && ends.Scan(e.line) && history.Check(&ends) == nil
}

func bySeq(a, b entry) int { return cmp.Compare(a.seq, b.seq) }

func sameLine(a, b entry) bool { return bytes.Equal(a.line, b.line) }
