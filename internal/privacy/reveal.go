package privacy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
)

// ErrUnreadable reports a protected value whose key is not available.
var ErrUnreadable = errors.New("protected values cannot be read")

// A Revealer decrypts a log's protected values. It may be used from any goroutine, and
// while another process writes.
type Revealer struct {
	Scheme
	fsys fs.FS
	// policyFS has the policy state. For a predecessor, that is its successor's folder.
	policyFS fs.FS

	mu    sync.Mutex
	file  fs.File
	cache personCache[string]
	// misplaced has the offsets of the whole lines that are not where their ids say. It
	// was read when the file looked like scanned.
	misplaced map[string]int64
	scanned   fs.FileInfo
	// The policy state, not the key file, says who is erased, since that file may
	// have come back from a backup.
	erased  map[string]bool
	applied *policy.State        // the one that erased is from
	current func() *policy.State // in the writer's process
	// In any other, fromFolder is the state as of when the journal had erasuresSize bytes.
	fromFolder   *policy.State
	erasuresSize int64
}

// NewRevealer touches no file until it is used. It must be closed.
func NewRevealer(fsys fs.FS, log string) *Revealer {
	return &Revealer{Scheme: NewScheme(log), fsys: fsys, policyFS: fsys, cache: personCache[string]{}}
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
	if r.applied == nil { // no key has been read yet
		return nil
	}
	return r.refresh()
}

// UsePolicy makes a writer's revealer take the erasures from its policy state
// in memory. Call it before any other method.
func (r *Revealer) UsePolicy(current func() *policy.State) { r.current = current }

// UsePolicyOf makes a predecessor's revealer take the erasures from its successor's folder.
// Call it before any other method.
func (r *Revealer) UsePolicyOf(successor fs.FS) { r.policyFS = successor }

func (r *Revealer) refresh() error {
	if r.erased == nil {
		r.erased = map[string]bool{}
	}
	state, err := r.readPolicy()
	if err != nil {
		return err
	}
	if state.ErasuresUnsure { // a key that is here may be that of someone who was erased
		return state.Doubt
	}
	if state == r.applied {
		return nil
	}
	for _, pseudonym := range state.Erased {
		if id, ok := r.idOf(pseudonym); ok {
			r.erased[id] = true
			delete(r.cache, id)
		}
	}
	r.applied = state
	return nil
}

// readPolicy reads the folder again only if the journal of erasures has changed.
func (r *Revealer) readPolicy() (*policy.State, error) {
	if r.current != nil {
		return r.current(), nil
	}
	var size int64
	if info, err := fs.Stat(r.policyFS, string(folder.Erasures)); err == nil {
		size = info.Size()
	}
	if r.fromFolder == nil || size != r.erasuresSize {
		state, err := policy.Read(context.Background(), r.policyFS)
		if err != nil {
			return nil, err
		}
		r.fromFolder, r.erasuresSize = state, size
	}
	return r.fromFolder, nil
}

// keyFile opens the key file, unless it is open. With reopen, it finds a file that has
// replaced the open one. The caller holds mu.
func (r *Revealer) keyFile(reopen bool) (io.ReaderAt, error) {
	if reopen && r.file != nil {
		_ = r.file.Close() // it was only read
		r.file = nil
	}
	if r.file == nil {
		if err := r.refresh(); err != nil {
			return nil, err
		}
		file, err := r.fsys.Open(peopleFile)
		if err != nil {
			return nil, err
		}
		r.file = file
	}
	source, ok := r.file.(io.ReaderAt)
	if !ok {
		return nil, errors.New("this kind of storage cannot hold keys")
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
	found, err := r.read(id, false)
	if found == nil && err == nil {
		found, err = r.read(id, true)
	}
	switch {
	case r.erased[id]:
		return nil, nil
	case found == nil && (err == nil || errors.Is(err, fs.ErrNotExist)) && r.keysAreLost():
		return nil, errKeyLost
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
	case found == nil:
		return nil, fmt.Errorf("%w: %s has no key for %s, who was not erased: the line is missing or damaged; %s", ErrUnreadable, peopleFile, r.pseudonym(id), lostKeyAdvice)
	}
	r.cache.put(id, found)
	return found, nil
}

// errKeyLost is for a key whose loss is on the record. It fails no search, and the value stays as
// it is stored. A hold must still take it that the value could be anything.
var errKeyLost = fmt.Errorf("%w: the key was not in the backup", ErrUnreadable)

// keysAreLost needs mu, and a refresh.
func (r *Revealer) keysAreLost() bool {
	if r.applied == nil {
		return false
	}
	p := r.applied.Predecessor(r.log)
	return p != nil && p.KeysLost
}

const lostKeyAdvice = "copy its line from a backup to the end of that file or, if the key is lost, erase that pseudonym"

// read returns the person whose whole line has an id, or nil. If thorough, it opens the
// file anew, and also looks where the id does not point. The caller holds mu.
func (r *Revealer) read(id string, thorough bool) (*person, error) {
	file, err := r.keyFile(thorough)
	if err == nil && thorough {
		err = r.findMisplaced(file)
	}
	if err != nil {
		return nil, err
	}
	home, _ := offsetOf(id)
	for _, offset := range []int64{home, r.misplaced[id]} {
		if found, err := personAt(file, offset); err != nil || found != nil && found.id == id {
			return found, err
		}
	}
	return nil, nil
}

// findMisplaced fills misplaced, unless the file is as it was last time.
func (r *Revealer) findMisplaced(file io.ReaderAt) error {
	info, err := r.file.Stat()
	if err != nil || r.scanned != nil && info.Size() == r.scanned.Size() && info.ModTime().Equal(r.scanned.ModTime()) {
		return err
	}
	misplaced := map[string]int64{}
	for e, err := range entries(file) {
		if err != nil {
			return err
		}
		if e.whole && !e.isRegular() {
			misplaced[storedID(e.text)] = e.offset
		}
	}
	r.misplaced, r.scanned = misplaced, info
	return nil
}

// Subject returns who is behind a pseudonym. It reports false if they are erased, or if
// their line is missing or fails its checksum.
func (r *Revealer) Subject(pseudonym string) (Subject, bool) {
	if id, ok := r.idOf(pseudonym); ok {
		if found, _ := r.person(id); found != nil { // an error is one more way not to know
			return found.Subject, true
		}
	}
	return Subject{}, false
}

// Reveal returns a line, or any object with a record's keys, with its protected
// values in the clear. An erased value becomes [Erased], and an erased
// principal keeps its pseudonym. If there are none, it returns object itself.
func (r *Revealer) Reveal(object jsonx.Value) (jsonx.Value, error) {
	revealed, err := r.revealWith(r, object, errKeyLost)
	if err != nil {
		return nil, err
	}
	return revealed, nil
}

// unreadable returns what [Scheme.revealAround] puts in place of a marker that it cannot
// read. No stored text equals it, since callers' markers are escaped.
func (s Scheme) unreadable() string { return s.pseudonym("?") }

// revealAround reveals what it can, and also returns the first failure. keys may be nil.
func (s Scheme) revealAround(keys *Revealer, object jsonx.Value) (jsonx.Value, error) {
	return s.revealWith(keys, object, nil)
}

// revealWith leaves a marker as it is if the failure to read it is excused.
func (s Scheme) revealWith(keys *Revealer, object jsonx.Value, excused error) (_ jsonx.Value, first error) {
	if !s.ContainsMarker(object) {
		return object, nil
	}
	tenant := object.Get("tenant").Text()
	isOwn := bytes.HasPrefix(object.Get("action").Bytes(), []byte(line.SystemPrefix))
	open := func(path field.Path, isName bool, v jsonx.Value) jsonx.Value {
		if !s.IsMarker(v) || isOwn && len(path) > 0 && path[0] == "detail" { // which only quotes other records
			return nil
		}
		plain, err := jsonx.Value(nil), ErrNotAllowed
		if keys != nil {
			plain, err = keys.revealOne(tenant, path, isName, v)
		}
		if err != nil && (excused == nil || !errors.Is(err, excused)) {
			first = cmp.Or(first, err)
			return jsonx.AppendString(nil, s.unreadable())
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
	return revealed, first
}

// revealOne returns the clear form of one marker, or nil to leave it unchanged.
func (r *Revealer) revealOne(tenant string, path field.Path, isName bool, v jsonx.Value) (jsonx.Value, error) {
	id, sealed := r.split(v)
	if len(sealed) == 0 && (len(path) == 0 || path[0] != "principal") {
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
	if plain, err := r.open(p, tenant, path, isName, sealed); err == nil {
		return plain, nil
	}
	// An envelope is bound to its path, which is gone if a member name in it was erased.
	if slices.ContainsFunc(path, func(name string) bool { _, erased := r.idOf(name); return erased }) {
		return nil, nil
	}
	return nil, fmt.Errorf("%w: the key of %s in %s does not decrypt a value, so the key or the record is damaged; run `auditseal verify`, and if the records are intact, %s", ErrUnreadable, r.pseudonym(id), peopleFile, lostKeyAdvice)
}

// A KnownPerson is a person who has a key.
type KnownPerson struct {
	Subject
	Pseudonym string
}

// Find returns the people, in any tenant, whose names are wanted. One name may have several
// keys. Those on damaged lines are among them, so that an erasure leaves none. It reads the
// whole key file.
func (r *Revealer) Find(wanted func(name []byte) bool) (found []KnownPerson, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	file, err := r.keyFile(true)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnreadable, err)
	}
	seen := map[string]bool{}
	for e, err := range entries(file) {
		if err != nil {
			return nil, fmt.Errorf("read %s: %w", peopleFile, err)
		}
		if id, tenant, name, ok := e.owner(); ok && wanted(name) && !r.erased[id] && !seen[id] {
			seen[id] = true
			found = append(found, KnownPerson{Subject{string(tenant), string(name)}, r.pseudonym(id)})
		}
	}
	return found, nil
}
