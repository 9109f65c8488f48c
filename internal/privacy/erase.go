package privacy

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

// Destroy overwrites the key and the name behind a pseudonym, in every line that has
// them, damaged or not. The erasure must be on the record first.
func (p *People) Destroy(scheme Scheme, pseudonym string) error {
	id, ok := scheme.idOf(pseudonym)
	if !ok {
		return fmt.Errorf("%q is not a pseudonym of this log", pseudonym)
	}
	p.mu.Lock()
	p.offsets = nil // the file may have been damaged since it was read
	p.mu.Unlock()
	_, err := p.destroy(id)
	return err
}

// destroy overwrites a person's key and name, and reports whether they were still there.
func (p *People) destroy(id string) (found bool, err error) {
	p.writeMu.Lock()
	defer p.writeMu.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	home, ok := offsetOf(id)
	if !ok {
		return false, nil
	}
	p.destroyed[id] = true
	delete(p.used, id)
	maps.DeleteFunc(p.cache, func(_ Subject, known *person) bool { return known.id == id })
	if found, err = p.blankAll(id, home); err != nil {
		return found, fmt.Errorf("overwrite a key in %s: %w", peopleFile, err)
	}
	return found, nil
}

// blankAll blanks the entries that have an id, whose offset is home. The caller holds
// writeMu and mu.
func (p *People) blankAll(id string, home int64) (found bool, err error) {
	if err := p.open(); err != nil {
		return false, err
	}
	if err = p.checkFile(p.durableSize, p.pending, nil); errors.Is(err, errFileChanged) {
		err = p.restore()
	}
	if err = cmp.Or(err, p.load()); err != nil {
		return false, err
	}
	offsets := []int64{home}
	for offset, stored := range p.irregular {
		if offset != home && resembles(stored, id) {
			offsets = append(offsets, offset)
		}
	}
	for _, offset := range offsets {
		e, err := entryAt(p.file, offset)
		if err != nil {
			return found, err
		}
		if resembles(storedID(e.text), id) && !e.isErased() {
			found = true
			if err := blank(p.file, e); err != nil {
				return true, err
			}
		}
	}
	if !found {
		return false, nil
	}
	return true, p.file.Sync()
}

// blank overwrites all of an entry but its id and its last line feed.
func blank(file io.WriterAt, e entry) error {
	if e.isErased() {
		return nil
	}
	spaces := bytes.Repeat([]byte(" "), len(e.text)-keptLength)
	spaces[len(spaces)-1] = '\n'
	_, err := file.WriteAt(spaces, e.offset+int64(keptLength))
	return err
}

// Exclude keeps the keys of erased people from being used, or kept, if a backup of the key
// file is put in place while the log is open.
func (p *People) Exclude(scheme Scheme, erased []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, pseudonym := range erased {
		if id, ok := scheme.idOf(pseudonym); ok {
			p.destroyed[id] = true
		}
	}
}

// Retire gives later events of a person's name a new key, while the erasure is
// recorded. The function that it returns ends that.
func (p *People) Retire(scheme Scheme, pseudonym string) (done func()) {
	id, _ := scheme.idOf(pseudonym)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.retired[id] = true
	maps.DeleteFunc(p.cache, func(_ Subject, known *person) bool { return known.id == id })
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.retired, id)
	}
}

// ApplyErasures destroys the keys behind the pseudonyms of erased people. That
// finishes an erasure that was interrupted, and undoes the restoring of a backup.
func (p *People) ApplyErasures(scheme Scheme, pseudonyms []string) (destroyed int, err error) {
	if exists, err := disk.Exists(p.fsys, peopleFile); !exists {
		return 0, err
	}
	for _, pseudonym := range pseudonyms {
		id, own := scheme.idOf(pseudonym)
		if !own { // it is of another log in the succession
			continue
		}
		found, failure := p.destroy(id)
		if found {
			destroyed++
		}
		err = errors.Join(err, failure)
	}
	return destroyed, err
}
