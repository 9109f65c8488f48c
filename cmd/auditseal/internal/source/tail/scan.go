package tail

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// errChanged ends a step that saw the files in the middle of a rotation. The next step looks again.
var errChanged = errors.New("the files changed while they were looked at")

// list finds the files of every section. One that has several names or sections appears once, as live if it can.
func (f *Follower) list() (entries []entry) {
	known := map[string]bool{}
	for _, s := range f.ledger.Streams {
		known[s.Name] = true
	}
	for _, s := range f.sections {
		var found []entry
		found, s.unlisted = s.list(known)
		for _, e := range found {
			if at := slices.IndexFunc(entries, func(other entry) bool { return os.SameFile(e.info, other.info) }); at < 0 {
				entries = append(entries, e)
			} else if entries[at].rotated && !e.rotated {
				entries[at] = e
			}
		}
	}
	return entries
}

// isCurrent reports whether the folders still hold what the last scan found.
func (f *Follower) isCurrent() bool {
	return slices.EqualFunc(f.listing, f.list(), func(a, b entry) bool { return a.path == b.path && os.SameFile(a.info, b.info) })
}

// scan opens the files that are new, and puts all in the order of their age. It writes nothing, so it
// goes on taking hold of files while the log's disk is full.
func (f *Follower) scan() error {
	now := f.now()
	f.listing = f.list()
	for _, held := range f.files {
		held.listed = false
	}
	for _, e := range f.listing {
		held := f.hold(e)
		held.entry, held.listed, held.seen = e, true, now
	}
	for _, held := range f.files {
		if held.problem == nil {
			held.problemSince = time.Time{}
		}
		held.problem = nil
		if held.handle == nil && held.listed {
			if err := held.openHandle(); errors.Is(err, errChanged) {
				return err
			} else if err != nil {
				held.fail(fmt.Errorf("%w; let the collector's user read it", err), now)
			}
		}
		held.refresh(now)
	}
	f.sort()
	for _, held := range slices.Backward(f.files) { // invariant 7
		held.refresh(now)
		held.noteSize()
	}
	return nil
}

// noteSize remembers how long a stream has been, so that a copy which lacks its end is noticed.
func (f *file) noteSize() {
	if s := f.stream; s != nil && f.cursor != nil && !f.compressed && f.info.Size() > s.longest {
		if same, _ := f.cursor.matches(f.handle); same && f.cursor.offset > 0 { // checkBound reports a failure
			s.longest = f.info.Size()
		}
	}
}

// hold returns the file that e names, which is new if it has not been seen before.
func (f *Follower) hold(e entry) *file {
	at := slices.IndexFunc(f.files, func(held *file) bool { return os.SameFile(held.info, e.info) })
	if at < 0 {
		at, f.files = len(f.files), append(f.files, &file{entry: e})
	}
	return f.files[at]
}

func (f *file) openHandle() error {
	handle, err := os.Open(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return errChanged
	} else if err != nil {
		return err
	}
	inode := inodeOf(f.path, f.info)
	opened, err := handle.Stat()
	named, namedErr := os.Stat(f.path)
	if err != nil || namedErr != nil || !os.SameFile(opened, f.info) || !os.SameFile(named, f.info) {
		return errors.Join(errChanged, handle.Close())
	}
	f.handle, f.inode = handle, inode
	return nil
}

// refresh takes the file's size and time again.
func (f *file) refresh(now time.Time) {
	if f.handle == nil {
		return
	}
	info, err := f.handle.Stat()
	if err != nil {
		f.fail(err, now)
		return
	}
	if info.Size() != f.info.Size() {
		f.seen = now
	}
	f.info = info
}

// sort puts the files oldest first. A live file comes after all of its name, even if one of those was written later.
func (f *Follower) sort() {
	newest := map[string]time.Time{}
	for _, held := range f.files {
		if at := held.info.ModTime(); at.After(newest[held.name]) {
			newest[held.name] = at
		}
	}
	age := func(held *file) (time.Time, int) {
		switch {
		case held.live():
			return newest[held.name], 2
		case held.listed:
			return held.info.ModTime(), 1
		}
		return held.info.ModTime(), 0
	}
	slices.SortStableFunc(f.files, func(a, b *file) int {
		first, firstRank := age(a)
		second, secondRank := age(b)
		if order := cmp.Or(first.Compare(second), cmp.Compare(firstRank, secondRank)); order != 0 || firstRank == 0 {
			return order
		}
		return compareRotated(a.path, b.path)
	})
}

// findByInode takes hold of a stream's file if that is still in its folder, under whatever name.
func (f *Follower) findByInode(s *stream, owner *section) {
	dir := filepath.Dir(s.Path)
	found, _ := os.ReadDir(dir) // if it is not found, a gap is recorded
	for _, item := range found {
		path := filepath.Join(dir, item.Name())
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() && inodeOf(path, info) == s.Inode {
			if held := f.hold(entry{path, s.Name, true, owner, info}); held.handle == nil && !held.listed {
				held.seen, held.problem = f.now(), held.openHandle()
			}
			return
		}
	}
}
