package privacy

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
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
	offsets map[uint64]int64
	// irregular has the ids of the entries that are damaged or misplaced, by offset.
	irregular map[int64]string
	// names has the hashes of the folded names. It is nil until [People.knows] needs it.
	names     map[uint64]struct{}
	seed      maphash.Seed
	cache     personCache[Subject]
	used      map[string]*person // by id: the keys handed out since the last Sync began
	retired   map[string]bool    // the ids of people who are being erased, and get no more events
	destroyed map[string]bool    // the ids whose keys must not come back

	inUse   atomic.Bool // a key has been handed out
	writeMu sync.Mutex  // held across a write to file, so that mu need not be
	// restoring says that a restore began and has not succeeded. What it wrote can be read,
	// and may not be on the disk. writeMu guards it.
	restoring bool
}

// NewPeople returns the people of a folder.
func NewPeople(fsys disk.FS) *People {
	return &People{
		fsys: fsys, seed: maphash.MakeSeed(), cache: personCache[Subject]{},
		used: map[string]*person{}, retired: map[string]bool{}, destroyed: map[string]bool{},
	}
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

// contents returns the key file as it will be after the next Sync. The caller holds mu.
func (p *People) contents() io.ReaderAt { return withPending{p.file, p.durableSize, p.pending} }

// withPending is the first size bytes of a file, followed by pending.
type withPending struct {
	file    io.ReaderAt
	size    int64
	pending []byte
}

func (w withPending) ReadAt(into []byte, offset int64) (n int, err error) {
	if offset < w.size {
		if n, err = w.file.ReadAt(into[:min(int64(len(into)), w.size-offset)], offset); err != nil || n == len(into) {
			return n, err
		}
	}
	more, err := bytes.NewReader(w.pending).ReadAt(into[n:], offset+int64(n)-w.size)
	return n + more, err
}

// load builds offsets and irregular from the key file, unless they are known. The caller
// holds mu.
func (p *People) load() error {
	if p.offsets != nil {
		return nil
	}
	if err := p.open(); err != nil {
		return err
	}
	offsets, irregular := map[uint64]int64{}, map[int64]string{}
	for e, err := range entries(p.contents()) {
		if err != nil {
			return err
		}
		if !e.isRegular() {
			irregular[e.offset] = storedID(e.text)
		}
		if !e.whole {
			continue
		}
		hash := p.hash(e.parts[2].Bytes(), e.parts[3].Bytes())
		for _, taken := offsets[hash]; taken; _, taken = offsets[hash] {
			hash++
		}
		offsets[hash] = e.offset
	}
	p.offsets, p.irregular = offsets, irregular
	return nil
}

// find returns the subject's person, or nil, and the hash slot that it has or would get.
// The caller holds mu.
func (p *People) find(subject Subject) (*person, uint64, error) {
	if err := p.load(); err != nil {
		return nil, 0, fmt.Errorf("read %s: %w", peopleFile, err)
	}
	for hash := p.hash([]byte(subject.Tenant), []byte(subject.Name)); ; hash++ {
		offset, taken := p.offsets[hash]
		if !taken {
			return nil, hash, nil
		}
		var found *person
		var err error
		if offset >= p.durableSize { // the file may have been cut, and then ends before pending starts
			if found, err = personAt(bytes.NewReader(p.pending), offset-p.durableSize); found != nil {
				found.offset = offset
			}
		} else {
			found, err = personAt(p.file, offset)
		}
		if err != nil || found != nil && found.Subject == subject && !p.retired[found.id] && !p.destroyed[found.id] {
			return found, hash, err
		}
	}
}

// findOrCreate returns the subject's person, and creates one if there is none, or if their
// line is damaged. A new key is durable only after Sync.
func (p *People) findOrCreate(subject Subject) (*person, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	found := p.cache[subject]
	if found == nil {
		var hash uint64
		var err error
		if found, hash, err = p.find(subject); err != nil {
			return nil, err
		}
		if found == nil {
			offset := p.durableSize + int64(len(p.pending))
			found = parsePerson(newPersonLine(subject, offset))
			found.offset, p.offsets[hash] = offset, offset
			p.pending = append(p.pending, found.line...)
			if p.names != nil {
				p.names[maphash.String(p.seed, Fold(subject.Name))] = struct{}{}
			}
		}
		p.cache.put(found.Subject, found)
	}
	p.used[found.id] = found
	p.inUse.Store(true)
	return found, nil
}

// knows returns a test for the names, in any spelling, of the people who have had a key
// while the log was open. It reads the key file only once.
func (p *People) knows() (func(name string) bool, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.names == nil {
		if err := p.open(); err != nil {
			return nil, err
		}
		names := map[uint64]struct{}{}
		for e, err := range entries(p.contents()) {
			if err != nil {
				return nil, err
			}
			if _, _, name, ok := e.owner(); ok {
				names[maphash.String(p.seed, Fold(string(name)))] = struct{}{}
			}
		}
		p.names = names
	}
	return func(name string) bool {
		hash := maphash.String(p.seed, Fold(name))
		p.mu.Lock()
		defer p.mu.Unlock()
		_, known := p.names[hash]
		return known
	}, nil
}

// Sync makes sure that every key handed out so far is durable, also if the file has been
// deleted, cut or replaced meanwhile. It writes nothing when all is in place.
func (p *People) Sync() error {
	if !p.inUse.Load() {
		return nil
	}
	p.writeMu.Lock()
	defer p.writeMu.Unlock()
	p.mu.Lock()
	lines, offset, used := p.pending, p.durableSize, p.used
	p.used = map[string]*person{}
	p.mu.Unlock()

	err := p.checkFile(offset, lines, used)
	if err == nil && len(lines) > 0 {
		if _, err = p.file.WriteAt(lines, offset); err == nil {
			err = p.file.Sync()
		}
		if err == nil {
			err = p.checkFile(offset+int64(len(lines)), nil, nil)
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		p.durableSize, p.pending = offset+int64(len(lines)), bytes.Clone(p.pending[len(lines):])
		return nil
	}
	for id, known := range used {
		p.used[id] = known
	}
	if errors.Is(err, errFileChanged) {
		err = p.restore()
	}
	if err != nil {
		return fmt.Errorf("store a person's key in %s: %w", peopleFile, err)
	}
	return nil
}
