package index

import "sync"

// arena is lent to one part after another. For a short search, touching fresh
// pages for each would take longer than reading the part.
type arena struct {
	buffer []byte
	used   int
}

var arenaPool sync.Pool

func borrowArena() *arena {
	if m, ok := arenaPool.Get().(*arena); ok {
		return m
	}
	return new(arena)
}

func (m *arena) alloc(size int) []byte {
	start := m.used
	m.used += size
	if m.used > len(m.buffer) {
		m.buffer = make([]byte, m.used+m.used/4) // what was taken before keeps the old one
	}
	return m.buffer[start:m.used:m.used]
}

func (m *arena) release() {
	m.used = 0
	arenaPool.Put(m)
}
