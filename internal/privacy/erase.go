package privacy

import (
	"errors"
	"fmt"
	"maps"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// Destroy overwrites the key and the name behind a pseudonym. The erasure must
// be on the record first.
func (p *People) Destroy(scheme Scheme, pseudonym string) error {
	quoted := jsonx.AppendString(nil, pseudonym)
	if !scheme.IsMarker(quoted) {
		return fmt.Errorf("%q is not a pseudonym of this log", pseudonym)
	}
	id, _ := scheme.split(quoted)
	return p.destroy(id, func() error { return nil })
}

// Retire gives later events of a person's name a new key, while the erasure is
// recorded. The function that it returns ends that.
func (p *People) Retire(scheme Scheme, pseudonym string) (done func()) {
	set := func(id string) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.retiredID = id
		maps.DeleteFunc(p.cache, func(_ Subject, known *person) bool { return known.id == id })
	}
	id, _ := scheme.split(jsonx.AppendString(nil, pseudonym))
	set(id)
	return func() { set("") }
}

// ApplyErasures destroys each key that an erasure on the record names. That
// finishes one that was interrupted, and undoes the restoring of a backup.
func (p *People) ApplyErasures() (destroyed int, err error) {
	if exists, err := disk.Exists(p.fsys, peopleFile); !exists {
		return 0, err
	}
	public, err := folder.ReadPublic(p.fsys)
	if err != nil {
		return 0, err
	}
	scheme, number := NewScheme(public.Log), 0
	for stored, readErr := range folder.Erasures.Lines(p.fsys, 0) {
		if readErr != nil {
			return destroyed, readErr
		}
		number++
		id, _ := scheme.erasedID(stored)
		// Whoever can add a line to the journal must not be able to destroy a key.
		err = errors.Join(err, p.destroy(id, func() error {
			var ends line.Ends
			history, _ := folder.ReadHistory(p.fsys, public) // the keys before any damage still serve
			if !ends.Scan(stored) || !system.Is[system.Erased](&ends) || history.Check(&ends) != nil {
				return &folder.JournalError{Journal: folder.Erasures, Line: number, Err: errors.New("this is not an erasure that the log signed")}
			}
			destroyed++
			return nil
		}))
	}
	return destroyed, err
}
