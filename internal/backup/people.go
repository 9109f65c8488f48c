package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"strings"

	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/units"
)

// A keyMerge works out the people's keys that a backup should have: those of the source and its
// own, less the erased (invariant 6). It keeps ids in memory, and only such keys as the source lacks.
type keyMerge struct {
	*logCopy
	erased map[string]bool
	// inSource has the ids of the source's lines: true for a sound key, and false for a blank.
	inSource map[string]bool
	// onlyHeld are the keys in the clear that only the backup has.
	onlyHeld []privacy.KeyLine
	lost     int // keys that only the backup has, and that no erasure in progress explains
}

func (c *logCopy) copyPeople(erased []string) error {
	m := keyMerge{logCopy: c, erased: map[string]bool{}, inSource: map[string]bool{}}
	scheme := privacy.NewScheme(c.public.Log)
	for _, pseudonym := range erased {
		if id, own := scheme.PersonID(pseudonym); own {
			m.erased[id] = true
		}
	}
	damaged := 0
	for k, err := range privacy.KeyLines(c.from) {
		if err != nil {
			return err
		}
		if !k.Damaged {
			m.inSource[k.ID] = k.Whole || m.inSource[k.ID]
		} else if !m.erased[k.ID] {
			damaged++
		}
	}
	for k, err := range privacy.KeyLines(c.to) {
		if err != nil {
			return err
		}
		if k.Whole && m.keeps(k.ID) && !m.inSource[k.ID] {
			k.Text = bytes.Clone(k.Text)
			m.onlyHeld = append(m.onlyHeld, k)
		}
	}
	write := m.writeClear
	if c.opts.Encrypt != nil {
		write = m.writeEncrypted
	}
	if err := write(); err != nil {
		return err
	}
	if damaged > 0 {
		c.damagef("%s has %s, left out", c.path(folder.People), units.Count(damaged, "damaged key"))
	}
	if m.lost > 0 {
		c.damagef("%s lacks %s that the backup has, and keeps", c.path(folder.People), units.Count(m.lost, "key"))
	}
	return nil
}

// keeps reports whether a key that the backup has stays there, and counts it.
func (m *keyMerge) keeps(id string) bool {
	if m.erased[id] {
		m.result.Destroyed++
		return false
	}
	if _, listed := m.inSource[id]; !listed {
		m.lost++
	}
	return true
}

// errKeyChanged reports that a key left the source between two readings, as in an erasure.
var errKeyChanged = errors.Join(errMoved, errors.New("a person's key changed while it was being copied"))

// sourceLines yields the source's lines that the first reading found, with the erased ones blank.
func (m *keyMerge) sourceLines(yield func(privacy.KeyLine, error) bool) {
	replaced, left := map[string]bool{}, 0
	for _, k := range m.onlyHeld {
		replaced[k.ID] = true
	}
	for id, whole := range m.inSource {
		if whole && !m.erased[id] {
			left++
		}
	}
	for k, err := range privacy.KeyLines(m.from) {
		whole, listed := m.inSource[k.ID]
		switch {
		case err != nil:
		case k.Damaged || !listed || replaced[k.ID]:
			continue
		case m.erased[k.ID] || !whole:
			k = k.Erased()
		case k.Whole:
			left--
		}
		if !yield(k, err) {
			return
		}
	}
	if left > 0 {
		yield(privacy.KeyLine{}, errKeyChanged)
	}
}

func (m *keyMerge) writeClear() error {
	if len(m.inSource) == 0 && len(files(m.to, folder.People)) == 0 {
		return nil
	}
	fill := func(w io.Writer) error {
		buffered := bufio.NewWriterSize(w, 256<<10)
		return errors.Join(privacy.WriteKeyLines(buffered, m.sourceLines, m.onlyHeld), buffered.Flush())
	}
	wanted, held := sha256.New(), sha256.New()
	if err := fill(wanted); err != nil {
		return err
	}
	if copyStart(held, m.to, folder.People, 1<<62) == nil && bytes.Equal(wanted.Sum(nil), held.Sum(nil)) {
		return nil
	}
	return disk.Replace(m.to, folder.Private, folder.People, fill)
}

// writeEncrypted keeps the encrypted lines that still serve, and adds a batch with the rest.
func (m *keyMerge) writeEncrypted() error {
	recipients := fingerprint(m.opts.Recipients)
	current := map[string]bool{} // the ids that are there, for these recipients
	stays := func(l *sealedLine) bool {
		return !m.erased[l.id] && (l.batch.recipients == recipients || !m.inSource[l.id])
	}
	changed := len(m.onlyHeld) > 0
	for l, err := range sealedLines(m.to) {
		if errors.Is(err, errBadLine) {
			changed = true
			continue
		} else if err != nil {
			return err
		}
		if m.keeps(l.id) && stays(l) {
			current[strings.Clone(l.id)] = true
		} else {
			changed = true
		}
	}
	for id, whole := range m.inSource {
		changed = changed || whole && !m.erased[id] && !current[id]
	}
	if !changed {
		return nil
	}
	return disk.Replace(m.to, folder.Encrypted, sealedPeople, func(file io.Writer) error {
		w := sealedWriter{out: bufio.NewWriterSize(file, 256<<10), opts: m.opts}
		for l, err := range sealedLines(m.to) {
			if err == nil && stays(l) {
				w.keep(l)
			} else if err != nil && !errors.Is(err, errBadLine) {
				return err
			}
		}
		for _, k := range m.onlyHeld {
			if err := w.add(k); err != nil {
				return err
			}
		}
		for k, err := range m.sourceLines {
			if err == nil && k.Whole && !current[k.ID] {
				err = w.add(k)
			}
			if err != nil {
				return err
			}
		}
		return w.out.Flush()
	})
}
