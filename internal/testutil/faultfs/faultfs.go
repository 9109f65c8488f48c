// Package faultfs is a log folder in memory whose operations can be made to
// fail, and whose power can be cut.
package faultfs

import (
	"errors"
	"io/fs"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"sync"
	"testing/fstest"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

// ErrInjected is the error of an operation that was made to fail.
var ErrInjected = errors.New("injected fault")

// A Fault decides whether an operation fails. The operations are open, write,
// truncate, sync, mkdir, rename, remove and syncdir.
type Fault func(op, name string) bool

// FS implements [disk.FS].
type FS struct {
	mu      sync.Mutex
	random  *rand.Rand
	fault   Fault
	names   map[string]*inode // as a running program sees them
	durable map[string]*inode
	changes []change // to directories, since they were synced
}

// A change binds a name, unbinds one, or does both at once.
type change struct {
	bind, unbind string
	node         *inode
}

func (c change) apply(names map[string]*inode) {
	if names[c.unbind] == c.node {
		delete(names, c.unbind)
	}
	if c.bind != "" {
		names[c.bind] = c.node
	}
}

func (c change) directory() string {
	if c.bind != "" {
		return path.Dir(c.bind)
	}
	return path.Dir(c.unbind)
}

// New returns an empty folder.
func New(seed uint64) *FS {
	return &FS{random: rand.New(rand.NewPCG(seed, 0)), names: map[string]*inode{}, durable: map[string]*inode{}}
}

// Inject sets the fault; nil clears it. It is called with the folder locked.
func (m *FS) Inject(fault Fault) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.fault = fault
}

// PowerCut returns the folder as a restart would find it: all that was synced,
// and a random share of the rest.
func (m *FS) PowerCut() *FS {
	m.mu.Lock()
	defer m.mu.Unlock()
	names := maps.Clone(m.durable)
	for _, c := range m.changes {
		if m.random.IntN(2) == 0 {
			c.apply(names)
		}
	}
	after := New(m.random.Uint64())
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if parent := path.Dir(name); parent == "." || after.names[parent] != nil {
			data := names[name].survivor(m.random)
			after.names[name] = &inode{dir: names[name].dir, data: data, durable: slices.Clone(data)}
		}
	}
	after.durable = maps.Clone(after.names)
	return after
}

// Snapshot returns a copy of the folder as it is now.
func (m *FS) Snapshot() fstest.MapFS {
	m.mu.Lock()
	defer m.mu.Unlock()
	files := fstest.MapFS{}
	for name, node := range m.names {
		files[name] = node.mapFile()
	}
	return files
}

// Open implements [fs.FS].
func (m *FS) Open(name string) (fs.File, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if node := m.names[name]; node != nil && !node.dir {
		return &file{fsys: m, name: name, node: node}, nil
	}
	listing := fstest.MapFS{}
	for known, node := range m.names {
		if known == name || path.Dir(known) == name {
			listing[known] = node.mapFile()
		}
	}
	return listing.Open(name)
}

func (m *FS) check(op, name string) error {
	if m.fault != nil && m.fault(op, name) {
		return &fs.PathError{Op: op, Path: name, Err: ErrInjected}
	}
	return nil
}

func (m *FS) record(c change) {
	c.apply(m.names)
	m.changes = append(m.changes, c)
}

func (m *FS) create(op, name string, dir bool) (*inode, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.check(op, name); err != nil {
		return nil, err
	}
	if parent := path.Dir(name); parent != "." && m.names[parent] == nil {
		return nil, &fs.PathError{Op: op, Path: name, Err: fs.ErrNotExist}
	}
	if m.names[name] == nil {
		m.record(change{bind: name, node: &inode{dir: dir}})
	}
	return m.names[name], nil
}

// OpenWrite implements [disk.FS].
func (m *FS) OpenWrite(name string) (disk.File, error) {
	node, err := m.create("open", name, false)
	if err != nil {
		return nil, err
	}
	return &file{fsys: m, name: name, node: node}, nil
}

// Mkdir implements [disk.FS].
func (m *FS) Mkdir(name string) error {
	_, err := m.create("mkdir", name, true)
	return err
}

// Rename implements [disk.FS].
func (m *FS) Rename(from, to string) error { return m.move("rename", from, to) }

// Remove implements [disk.FS].
func (m *FS) Remove(name string) error { return m.move("remove", name, "") }

func (m *FS) move(op, from, to string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.check(op, from); err != nil {
		return err
	}
	if m.names[from] == nil {
		return &fs.PathError{Op: op, Path: from, Err: fs.ErrNotExist}
	}
	m.record(change{bind: to, unbind: from, node: m.names[from]})
	return nil
}

// SyncDir implements [disk.FS].
func (m *FS) SyncDir(name string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.check("syncdir", name); err != nil {
		return err
	}
	m.changes = slices.DeleteFunc(m.changes, func(c change) bool {
		if c.directory() == name {
			c.apply(m.durable)
		}
		return c.directory() == name
	})
	return nil
}
