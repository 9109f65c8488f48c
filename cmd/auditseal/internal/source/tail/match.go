package tail

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/system"
)

// match gives each file its stream (invariants 4 and 5), and closes the streams that have no file (9).
// It first decides everything, then checks that no rotation has intervened, and only then writes.
func (f *Follower) match(ctx context.Context) error {
	f.checkBound()
	if !f.matchedOnce {
		for _, s := range f.homeless() {
			if owner := f.sectionOf(s); owner != nil {
				f.findByInode(s, owner)
			}
		}
		f.sort()
	}
	f.matchByInode()
	candidates := f.candidates()
	if len(candidates) == 0 && !slices.ContainsFunc(f.homeless(), func(s *stream) bool { return f.sectionOf(s) != nil }) {
		f.matchedOnce = true
		return f.recordMoves(ctx)
	}
	if err := f.matchByContent(ctx, candidates); err != nil {
		return err
	}
	fresh := slices.DeleteFunc(candidates, func(held *file) bool { return held.stream != nil || f.isCopy(held) || held.problem != nil })
	if f.checkBound() || !f.isCurrent() || slices.ContainsFunc(f.files, (*file).hasShrunk) {
		return errChanged
	}
	if err := f.closeHomeless(ctx, fresh); err != nil {
		return err
	}
	for _, held := range fresh {
		if err := f.startStream(ctx, held); err != nil {
			return err
		}
	}
	f.matchedOnce = true
	return f.recordMoves(ctx)
}

func (f *file) hasShrunk() bool {
	if f.handle == nil {
		return false
	}
	info, err := f.handle.Stat()
	return err == nil && info.Size() < f.info.Size()
}

// checkBound unbinds each file that no longer holds its stream, and reports whether there was one.
func (f *Follower) checkBound() (changed bool) {
	for _, held := range f.files {
		if held.stream == nil || held.problem != nil || held.finished() {
			continue
		}
		holds, err := true, held.examine()
		switch {
		case err != nil:
		case held.cursor == nil:
			held.cursor, err = held.seek(held.stream.position(), f.ledger.newHash(held.stream.Number))
			holds = held.cursor != nil
		case !held.compressed:
			holds, err = held.cursor.matches(held.handle)
		}
		if err != nil {
			held.fail(err, f.now())
		} else if !holds {
			held.unbind()
			changed = true
		}
	}
	return changed
}

// homeless returns the streams that have no file, longest first: a shorter one may fit a longer one's file, but not the reverse.
func (f *Follower) homeless() []*stream {
	streams := slices.DeleteFunc(slices.Collect(maps.Values(f.ledger.Streams)), func(s *stream) bool { return s.file != nil })
	slices.SortFunc(streams, func(a, b *stream) int {
		return cmp.Or(cmp.Compare(b.Offset, a.Offset), cmp.Compare(a.Number, b.Number))
	})
	return streams
}

// sectionOf returns the section that follows a stream. Without one, the stream is kept for the day that one does.
func (f *Follower) sectionOf(s *stream) *section {
	for _, candidate := range f.sections {
		if matched, _ := filepath.Match(candidate.Path, s.Name); matched || candidate.Path == s.Follow {
			return candidate
		}
	}
	return nil
}

// bind makes held the file of s, if it begins with the bytes before p.
func (f *Follower) bind(s *stream, held *file, p position) bool {
	err := held.examine()
	if err == nil {
		held.cursor, err = held.seek(p, f.ledger.newHash(s.Number))
	}
	if err != nil {
		held.fail(err, f.now())
	}
	if held.cursor != nil {
		s.file, s.drained, held.stream, held.copyOf = held, false, s, nil
		if s.longest > max(held.length, s.Offset) && held.damage == nil {
			s.doubt = fmt.Sprintf("the file had %d bytes before it was truncated, and only %d are left of it", s.longest, held.length)
		}
		s.longest = 0
		if s.State == system.FileMissing {
			s.State, s.unrecorded = system.FileOpen, true
		}
	}
	return held.cursor != nil
}

func (f *Follower) matchByInode() {
	for _, s := range f.homeless() {
		for _, held := range f.files {
			// A stream has no inode if the record that opened it is pruned.
			if held.stream != nil || held.handle == nil || s.Inode != held.inode && (s.Inode != "" || s.Name != held.name) {
				continue
			}
			if s.Stamp == held.stamp() { // which spares reading every old file at each start
				s.file, held.stream = held, s
			}
			if s.file != nil || f.bind(s, held, s.position()) {
				break
			}
		}
	}
}

// candidates returns the files that have text and no stream, but for those that were compressed from another that is held.
func (f *Follower) candidates() (files []*file) {
	for _, held := range f.files {
		if held.stream != nil || held.handle == nil || held.problem != nil {
			continue
		}
		if err := held.examine(); err != nil {
			held.fail(err, f.now())
			continue
		}
		held.waiting = false
		if held.info.Size() == 0 || held.length == 0 && held.damage == nil || held.compressed && f.isCompressedCopy(held) {
			continue
		}
		held.waiting = held.damage != nil && f.isRecent(held.info.ModTime())
		if !held.waiting && held.problem == nil {
			files = append(files, held)
		}
	}
	return files
}

// matchByContent finds the copies and the compressed files into which streams have moved.
func (f *Follower) matchByContent(ctx context.Context, candidates []*file) error {
	each := func(sameName bool, try func(*stream, *file) error) error {
		for _, s := range f.homeless() {
			for _, held := range candidates {
				if s.file != nil || held.stream != nil || held.live() || sameName != (held.name == s.Name) || !sameName && held.section != f.sectionOf(s) {
					continue
				}
				if err := try(s, held); err != nil {
					return err
				}
			}
		}
		return nil
	}
	whole := func(s *stream, held *file) error {

		if s.Offset > 0 || held.name == s.Name {
			f.bind(s, held, s.position())
		}
		return nil
	}
	// A copy lacks the lines that were written after it was made, and those may be sealed already.
	shorter := func(s *stream, held *file) error {
		if held.length >= s.Offset || s.State == system.FileFinished && !s.drained {
			return nil
		}
		p, err := f.ledger.lastWithin(ctx, s, held.length)
		if err == nil && p.offset > 0 && f.bind(s, held, p) {
			s.moveTo(p)
			s.unrecorded = true
		}
		return err
	}
	err := cmp.Or(each(true, whole), each(false, whole), each(true, shorter))
	if err == nil {
		f.matchRestored(candidates)
	}
	return err
}

// matchRestored lets a predecessor's stream go on in a live file with another inode, since a machine
// whose log is restored may have had its other files restored too. It is the exception to invariant 4.
func (f *Follower) matchRestored(candidates []*file) {
	for _, s := range f.homeless() {
		for _, held := range candidates {
			if s.Inherited && s.file == nil && s.State != system.FileFinished && s.Offset > 0 &&
				held.stream == nil && held.live() && held.name == s.Name && f.bind(s, held, s.position()) {
				s.doubt = "after a restore, another file is at this path; it begins with all that was sealed, and is taken for a copy"
			}
		}
	}
}

func (f *Follower) isRecent(at time.Time) bool { return f.now().Sub(at).Abs() < quietPeriod }

// closeHomeless closes the streams whose content is nowhere. fresh are the files that continue no stream.
func (f *Follower) closeHomeless(ctx context.Context, fresh []*file) error {
	for _, s := range f.homeless() {
		owner := f.sectionOf(s)
		if owner == nil {
			continue
		}
		mayTurnUp, patient := f.mayTurnUp(s, owner)
		if mayTurnUp && (patient || s.drained || s.State != system.FileOpen) {
			continue
		}
		gap := system.FollowGap{Follow: owner.Path, Path: cmp.Or(s.Path, s.Name), Number: s.Number, Offset: s.Offset}
		switch {
		case s.drained, s.State == system.FileMissing:
		case s.State != system.FileFinished:
			gap.Cause = "the file was removed, truncated or overwritten before its end was seen, and no copy of it was found"
		case !f.hasOtherStream(s) && slices.ContainsFunc(fresh, func(held *file) bool { return held.name == s.Name && held.rotated }):
			gap.Cause = "every file that had been read is gone, so rotation may have removed later ones too"
		}
		if gap.Cause != "" {
			if err := f.ledger.recordGap(ctx, gap); err != nil {
				return err
			}
		}
		changed := s.FollowedFile
		if changed.State = system.FileClosed; mayTurnUp {
			changed.State = system.FileMissing
		}
		if err := f.ledger.describe(ctx, changed); err != nil {
			return err
		}
	}
	return nil
}

// mayTurnUp reports whether a stream with no file may be in one that cannot be read or seen yet.
// It is then kept, or that file would be sealed again. patient says that it is too early for a gap record.
func (f *Follower) mayTurnUp(s *stream, owner *section) (may, patient bool) {
	if owner.unlisted != nil {
		return true, true
	}
	// A volume that is not mounted yet looks like a folder with no files.
	may = !s.drained && !slices.ContainsFunc(f.files, func(held *file) bool { return held.section == owner })
	for _, held := range f.files {
		if held.name == s.Name && held.stream == nil && (held.problem != nil || held.waiting) {
			may = true
			patient = patient || held.waiting || f.isRecent(held.problemSince) || inodeOf(held.path, held.info) == s.Inode
		}
	}
	return may, patient
}

func (f *Follower) hasOtherStream(s *stream) bool {
	for _, other := range f.ledger.Streams {
		if other != s && other.Name == s.Name {
			return true
		}
	}
	return false
}

func (f *Follower) startStream(ctx context.Context, held *file) error {
	number := f.ledger.nextNumber()
	start := cursor{hash: f.ledger.newHash(number)}
	described := held.describe(system.FollowedFile{Number: number, State: system.FileOpen, Sum: start.sum()})
	if err := f.ledger.describe(ctx, described); err != nil {
		return err
	}
	s := f.ledger.Streams[described.Number]
	f.bind(s, held, s.position())
	return nil
}

// describe fills in where the file is.
func (f *file) describe(d system.FollowedFile) system.FollowedFile {
	d.Follow, d.Name, d.Path, d.Inode = f.section.Path, f.name, f.path, f.inode
	if target, err := filepath.EvalSymlinks(f.path); err == nil {
		d.Path = target
	}
	return d
}

// recordMoves records each stream that is in another file, or at another position, than the log says.
func (f *Follower) recordMoves(ctx context.Context) error {
	for _, held := range f.files {
		s := held.stream
		if s == nil {
			continue
		}
		if s.doubt != "" {
			if err := f.ledger.recordGap(ctx, system.FollowGap{Follow: held.section.Path, Path: held.path, Number: s.Number, Offset: s.Offset, Cause: s.doubt}); err != nil {
				return err
			}
			s.doubt = ""
		}
		if s.Inode != held.inode || s.unrecorded || s.Inherited {
			if err := f.ledger.describe(ctx, held.describe(s.FollowedFile)); err != nil {
				return err
			}
		}
	}
	return nil
}
