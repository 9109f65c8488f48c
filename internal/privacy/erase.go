package privacy

import (
	"errors"
	"fmt"
	"maps"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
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
	_, err := p.destroy(id)
	return err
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
	history, _ := folder.ReadHistory(p.fsys, public) // the keys before any damage still serve
	scheme := NewScheme(public.Log)
	// Verified, since whoever can add a line to the journal must not be able to destroy a key.
	for erasure, badLine := range folder.Erasures.Records(p.fsys, history) {
		if badLine != nil {
			err = errors.Join(err, badLine)
			continue
		}
		id, _ := scheme.erasedID(erasure.Line)
		found, failure := p.destroy(id)
		if found {
			destroyed++
		}
		err = errors.Join(err, failure)
	}
	return destroyed, err
}
