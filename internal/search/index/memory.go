package index

import "sync"

// memory is lent to one part after another. For a short search, touching fresh
// pages for each would take longer than reading the part.
type memory struct {
	buffer []byte
	taken  int
}

var spareMemory sync.Pool

func borrowMemory() *memory {
	if m, ok := spareMemory.Get().(*memory); ok {
		return m
	}
	return new(memory)
}

func (m *memory) take(size int) []byte {
	start := m.taken
	m.taken += size
	if m.taken > len(m.buffer) {
		m.buffer = make([]byte, m.taken+m.taken/4) // what was taken before keeps the old one
	}
	return m.buffer[start:m.taken:m.taken]
}

func (m *memory) release() {
	m.taken = 0
	spareMemory.Put(m)
}
