package privacy

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// ErrUnreadable reports a protected value whose key is not available.
var ErrUnreadable = errors.New("protected values cannot be read")

// A Revealer decrypts a log's protected values. It may be used from any goroutine, and
// while another process writes.
type Revealer struct {
	Scheme
	fsys fs.FS

	mu    sync.Mutex
	file  fs.File
	cache personCache[string]
	// The journal, not the key file, says who is erased, since that file may
	// have come back from a backup.
	erased      map[string]bool
	erasuresEnd int64
}

// NewRevealer touches no file until it is used. It must be closed.
func NewRevealer(fsys fs.FS, log string) *Revealer {
	return &Revealer{Scheme: NewScheme(log), fsys: fsys, cache: personCache[string]{}}
}

// Close releases the key file.
func (r *Revealer) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	file := r.file
	r.file = nil
	if file == nil {
		return nil
	}
	return file.Close()
}

// Refresh reads the erasures since the last call, and drops their cached keys.
func (r *Revealer) Refresh() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.erased == nil { // nothing has been read yet
		return nil
	}
	return r.refresh()
}

func (r *Revealer) refresh() error {
	if r.erased == nil {
		r.erased = map[string]bool{}
	}
	for stored, err := range folder.Erasures.Lines(r.fsys, r.erasuresEnd) {
		if err != nil {
			return err
		}
		r.erasuresEnd += int64(len(stored)) + 1
		if id, ok := r.erasedID(stored); ok {
			r.erased[id] = true
			delete(r.cache, id)
		}
	}
	return nil
}

// erasedID returns the id of the person whom an erasure record names.
func (s Scheme) erasedID(stored []byte) (string, bool) {
	erasure, err := system.Read[system.Erased](stored)
	pseudonym := jsonx.AppendString(nil, erasure.Person)
	if err != nil || !s.IsMarker(pseudonym) {
		return "", false
	}
	id, _ := s.split(pseudonym)
	return id, true
}

// keyFile opens the key file on first use. The caller holds mu.
func (r *Revealer) keyFile() (io.ReaderAt, error) {
	if r.file == nil {
		file, err := r.fsys.Open(peopleFile)
		if err == nil {
			err = r.refresh()
		}
		r.file = file
		if err != nil {
			r.file = nil
			return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
		}
	}
	source, ok := r.file.(io.ReaderAt)
	if !ok {
		return nil, fmt.Errorf("%w from this kind of storage", ErrUnreadable)
	}
	return source, nil
}

// person returns the person with an id, or nil if erased. A missing key with no erasure on
// record is an error, so that a lost key is not shown as an erasure.
func (r *Revealer) person(id string) (*person, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if known := r.cache[id]; known != nil || r.erased[id] {
		return known, nil
	}
	file, err := r.keyFile()
	if err != nil {
		return nil, err
	}
	text, err := lineByID(file, id)
	found := parsePerson(text)
	if found == nil && err == nil {
		err = r.refresh()
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
	case r.erased[id]:
		return nil, nil
	case found == nil:
		return nil, fmt.Errorf("%w: %s has no key for %s, who was not erased; restore a newer copy or, if the key is lost, erase that pseudonym", ErrUnreadable, peopleFile, r.pseudonym(id))
	}
	r.cache.put(id, found)
	return found, nil
}

// Reveal returns a line, or any object with a record's keys, with its protected
// values in the clear. An erased value becomes [Erased], and an erased
// principal keeps its pseudonym. If there are none, it returns object itself.
func (r *Revealer) Reveal(object jsonx.Value) (_ jsonx.Value, err error) {
	if !r.ContainsMarker(object) {
		return object, nil
	}
	tenant := object.Get("tenant").Text()
	open := func(path field.Path, isName bool, v jsonx.Value) (plain jsonx.Value) {
		if err == nil && r.IsMarker(v) {
			plain, err = r.revealOne(tenant, path, isName, v)
		}
		return plain
	}
	rewriter := jsonx.Rewriter{
		Value: func(path []string, v jsonx.Value) jsonx.Value { return open(path, false, v) },
		Name: func(path []string, name jsonx.Value) (jsonx.Value, string) {
			plain := open(path, true, name)
			return plain, plain.Text()
		},
	}
	revealed := rewriter.Rewrite(make([]byte, 0, len(object)), object)
	if err != nil {
		return nil, err
	}
	return revealed, nil
}

// revealOne returns the clear form of one marker, or nil to leave it unchanged.
func (r *Revealer) revealOne(tenant string, path field.Path, isName bool, v jsonx.Value) (jsonx.Value, error) {
	id, sealed := r.split(v)
	if len(sealed) == 0 && path[0] != "principal" { // as in an erasure record
		return nil, nil
	}
	p, err := r.person(id)
	switch {
	case err != nil || p == nil && (len(sealed) == 0 || isName):
		return nil, err
	case p == nil:
		return jsonx.AppendString(nil, Erased), nil
	case len(sealed) == 0:
		return jsonx.AppendString(nil, p.Name), nil
	}
	plain, err := r.open(p, tenant, path, isName, sealed)
	if err != nil {
		// Its path may run through a member name that was erased, and so be unknown.
		return nil, nil //nolint:nilerr // it stays visibly protected
	}
	return plain, nil
}

// A KnownPerson is a person who has a key.
type KnownPerson struct {
	Subject
	Pseudonym string
}

// Find returns the people, in any tenant, whose names are wanted. It reads the whole key file.
func (r *Revealer) Find(wanted func(name []byte) bool) (found []KnownPerson, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	file, err := r.keyFile()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err == nil {
		err = r.refresh()
	}
	if err != nil {
		return nil, err
	}
	for p, err := range listPeople(file) {
		if err != nil {
			return nil, err
		}
		if wanted(p.name) && !r.erased[string(p.id)] {
			found = append(found, KnownPerson{Subject{string(p.tenant), string(p.name)}, r.pseudonym(string(p.id))})
		}
	}
	return found, nil
}
