package privacy

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// People is the writer's store of per-person keys. New keys collect in memory until
// [People.Sync], which must succeed before a record that uses them is written. The file is
// not opened until a key is needed.
//
// Its methods may be called from any goroutine. writeMu is locked before mu.
type People struct {
	fsys disk.FS

	mu          sync.Mutex
	file        disk.File
	durableSize int64  // how much of file is synced
	pending     []byte // new lines, which belong at durableSize
	// offsets is keyed by a subject's hash, which keeps a million people in
	// tens of megabytes. Subjects that collide take the next free hash.
	offsets   map[uint64]int64
	seed      maphash.Seed
	cache     personCache[Subject]
	retiredID string // the id of a person who is being erased, and gets no more events

	hasUnsynced atomic.Bool
	writeMu     sync.Mutex // held across a write to file, so that mu need not be
}

// NewPeople returns the people of a folder.
func NewPeople(fsys disk.FS) *People {
	return &People{fsys: fsys, seed: maphash.MakeSeed(), cache: personCache[Subject]{}}
}

// Close releases the file.
func (p *People) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.file == nil {
		return nil
	}
	return p.file.Close()
}

func (p *People) hash(tenant, name []byte) uint64 {
	return maphash.Comparable(p.seed, [2]uint64{maphash.Bytes(p.seed, tenant), maphash.Bytes(p.seed, name)})
}

// open opens the key file on first use. The caller holds mu.
func (p *People) open() error {
	if p.file != nil {
		return nil
	}
	file, err := p.fsys.OpenWrite(peopleFile)
	if err != nil {
		return err
	}
	if p.durableSize, err = file.Size(); err == nil {
		err = errors.Join(p.resync(file), p.fsys.SyncDir(folder.Private))
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	p.file = file
	return nil
}

// resync writes the end of the file again. A process that was killed, or whose
// sync failed, may have left keys there that only the page cache holds.
func (p *People) resync(file disk.File) error {
	const tailSize = 16 << 20 // more than one commit adds
	end := make([]byte, min(p.durableSize, tailSize))
	if len(end) == 0 {
		return nil
	}
	start := p.durableSize - int64(len(end))
	if _, err := file.ReadAt(end, start); err != nil {
		return err
	}
	if end[len(end)-1] != '\n' {
		p.pending = []byte("\n")
	}
	if _, err := file.WriteAt(end, start); err != nil {
		return err
	}
	return file.Sync()
}

// load builds offsets from the key file on first use. The caller holds mu.
func (p *People) load() error {
	if p.offsets != nil {
		return nil
	}
	if err := p.open(); err != nil {
		return err
	}
	offsets := make(map[uint64]int64)
	for known, err := range listPeople(p.file) {
		if err != nil {
			return err
		}
		hash := p.hash(known.tenant, known.name)
		for _, taken := offsets[hash]; taken; _, taken = offsets[hash] {
			hash++
		}
		offsets[hash] = known.offset
	}
	p.offsets = offsets
	return nil
}

// find returns the subject's person, or nil, and the hash slot that it has or would get.
// The caller holds mu.
func (p *People) find(subject Subject) (*person, uint64, error) {
	if err := p.load(); err != nil {
		return nil, 0, fmt.Errorf("read %s: %w", peopleFile, err)
	}
	for hash := p.hash([]byte(subject.Tenant), []byte(subject.Name)); ; hash++ {
		var text []byte
		var err error
		switch offset, taken := p.offsets[hash]; {
		case !taken:
			return nil, hash, nil
		case offset >= p.durableSize:
			text, _, _ = bytes.Cut(p.pending[offset-p.durableSize:], []byte("\n"))
		default:
			text, err = lineAt(p.file, offset)
		}
		if found := parsePerson(text); err != nil || found != nil && found.Subject == subject && found.id != p.retiredID {
			return found, hash, err
		}
	}
}

// findOrCreate returns the subject's person, and creates one if there is none. A new key
// is durable only after Sync.
func (p *People) findOrCreate(subject Subject) (*person, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if known := p.cache[subject]; known != nil {
		return known, nil
	}
	found, hash, err := p.find(subject)
	if err != nil {
		return nil, err
	}
	if found == nil {
		offset := p.durableSize + int64(len(p.pending))
		text := newPersonLine(subject, offset)
		found = parsePerson(text)
		p.offsets[hash] = offset
		p.pending = append(p.pending, text...)
		p.hasUnsynced.Store(true)
	}
	p.cache.put(found.Subject, found)
	return found, nil
}

// Sync makes every key handed out so far durable. It is cheap when there is no new one.
func (p *People) Sync() error {
	if !p.hasUnsynced.Load() {
		return nil
	}
	p.writeMu.Lock()
	defer p.writeMu.Unlock()
	p.mu.Lock()
	lines, offset := p.pending, p.durableSize
	p.mu.Unlock()
	_, err := p.file.WriteAt(lines, offset)
	if err == nil {
		err = p.file.Sync()
	}
	if err == nil {
		_, err = p.file.Size() // which fails if the file was deleted
	}
	if err != nil {
		return fmt.Errorf("store a person's key: %w", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.durableSize, p.pending = offset+int64(len(lines)), bytes.Clone(p.pending[len(lines):])
	p.hasUnsynced.Store(len(p.pending) > 0)
	return nil
}

// destroy overwrites a person's key and name, and reports whether they were still there.
func (p *People) destroy(id string) (found bool, err error) {
	p.writeMu.Lock()
	defer p.writeMu.Unlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := p.open(); err != nil {
		return false, err
	}
	text, err := lineByID(p.file, id)
	if err != nil || text == nil || len(bytes.TrimSpace(text[keptLength:])) == 0 {
		return false, err
	}
	if known := parsePerson(text); known != nil {
		delete(p.cache, known.Subject)
	}
	offset, _ := offsetOf(id)
	if _, err := p.file.WriteAt(bytes.Repeat([]byte(" "), len(text)-keptLength-1), offset+int64(keptLength)); err != nil {
		return true, err
	}
	return true, p.file.Sync()
}
