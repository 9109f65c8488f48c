package privacy

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"io/fs"
	"maps"
	"slices"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// errFileChanged reports that something other than the writer has changed the key file.
var errFileChanged = errors.New("it was changed while the log was open")

// checkFile fails with errFileChanged unless the open file still has its name, its size
// and the lines of the used people. After size, a failed write may have left a part of
// pending. It also fails until a restore that began has succeeded. The caller holds writeMu.
func (p *People) checkFile(size int64, pending []byte, used map[string]*person) error {
	if p.restoring {
		return errFileChanged
	}
	actual, err := p.file.Size()
	switch {
	case errors.Is(err, fs.ErrNotExist), errors.Is(err, disk.ErrReplaced):
		return errFileChanged
	case err != nil:
		return err
	case actual < size, actual > size+int64(len(pending)):
		return errFileChanged
	}
	expected := []*person{{offset: size, line: pending[:actual-size]}}
	for _, known := range used {
		if known.offset < size {
			expected = append(expected, known)
		}
	}
	for _, known := range expected {
		if found, err := readUpTo(p.file, known.offset, len(known.line)); err != nil {
			return err
		} else if !bytes.Equal(found, known.line) {
			return errFileChanged
		}
	}
	return nil
}

// readUpTo reads length bytes, or fewer where the file ends.
func readUpTo(file io.ReaderAt, offset int64, length int) ([]byte, error) {
	if length == 0 {
		return nil, nil
	}
	text := make([]byte, length)
	n, err := file.ReadAt(text, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return text[:n], err
}

// restore takes over whatever file is now called peopleFile. It adds the keys that this
// writer still has and that file lacks, and destroys again those of the erased. The caller
// holds writeMu and mu.
func (p *People) restore() error {
	isRetry := p.restoring
	p.restoring = true
	known, err := p.knownPeople()
	if err != nil {
		return err
	}
	if err := p.fsys.Mkdir(folder.Private); err != nil {
		return err
	}
	file, err := p.fsys.OpenWrite(peopleFile)
	if err != nil {
		return err
	}
	size, err := p.merge(file, known)
	if err == nil && isRetry {
		// After a failed sync, only writing the pages again brings them to the disk.
		_, err = io.Copy(io.NewOffsetWriter(file, 0), io.NewSectionReader(file, 0, size))
	}
	if err == nil {
		err = errors.Join(file.Sync(), p.fsys.SyncDir(folder.Private), p.fsys.SyncDir("."))
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	_ = p.file.Close() // all that it held is in file
	p.file, p.durableSize, p.pending, p.offsets, p.restoring = file, size, nil, nil, false
	// The cache stays, since an event on its way may use one of its keys. Their offsets may be new.
	maps.DeleteFunc(p.cache, func(_ Subject, cached *person) bool { return known[cached.id] == nil })
	for subject, cached := range p.cache {
		p.cache[subject] = known[cached.id]
	}
	clear(p.used)
	return nil
}

// knownPeople returns, by id, all who are in the open file or in memory and are not
// erased. Only the cached ones have a cipher.
func (p *People) knownPeople() (map[string]*person, error) {
	known := map[string]*person{}
	for _, source := range []io.ReaderAt{p.file, bytes.NewReader(p.pending)} {
		for e, err := range entries(source) {
			if err != nil {
				return nil, err
			}
			if id := storedID(e.text); e.whole {
				line, _, _ := bytes.Cut(e.text, []byte("\n"))
				known[id] = &person{id: id, line: append(bytes.Clone(line), '\n')}
			}
		}
	}
	for _, inMemory := range slices.Concat(slices.Collect(maps.Values(p.cache)), slices.Collect(maps.Values(p.used))) {
		known[inMemory.id] = &person{Subject: inMemory.Subject, id: inMemory.id, aead: inMemory.aead, line: inMemory.line}
	}
	maps.DeleteFunc(known, func(id string, _ *person) bool { return p.destroyed[id] })
	return known, nil
}

// merge makes file hold a line for each known person, sets their offsets, and returns the
// file's size. A line goes where its id says, unless that place is taken.
func (p *People) merge(file disk.File, known map[string]*person) (size int64, err error) {
	missing, endsLine := maps.Clone(known), true
	for e, err := range entries(file) {
		if err != nil {
			return 0, err
		}
		id := storedID(e.text)
		size, endsLine = e.offset+int64(len(e.text)), bytes.HasSuffix(e.text, []byte("\n"))
		switch wanted := missing[id]; {
		case p.destroyed[id]:
			err = blank(file, e)
		case wanted != nil && len(e.text) >= len(wanted.line):
			wanted.offset = e.offset
			delete(missing, id)
			if !bytes.HasPrefix(e.text, wanted.line) {
				_, err = file.WriteAt(wanted.line, e.offset)
			}
		}
		if err != nil {
			return 0, err
		}
	}
	ordered := slices.Collect(maps.Values(missing))
	for _, wanted := range ordered {
		wanted.offset, _ = offsetOf(wanted.id)
	}
	// Those whose place is free come first, so that no other takes it.
	taken := func(wanted *person) int64 { return min(1, max(0, size-wanted.offset)) }
	slices.SortFunc(ordered, func(a, b *person) int {
		return cmp.Or(cmp.Compare(taken(a), taken(b)), cmp.Compare(a.offset, b.offset))
	})
	var added []byte
	if !endsLine {
		added = []byte("\n")
	}
	for _, wanted := range ordered {
		const maxGap = 256 << 20 // beyond it, the id is more likely damaged
		if gap := wanted.offset - size - int64(len(added)); gap > 0 && gap <= maxGap {
			added = append(append(added, bytes.Repeat([]byte(" "), int(gap)-1)...), '\n')
		}
		wanted.offset = size + int64(len(added))
		added = append(added, wanted.line...)
	}
	_, err = file.WriteAt(added, size)
	return size + int64(len(added)), err
}
