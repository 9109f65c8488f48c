package index

import "sync"

// An arena is a buffer that is lent to one part after another. For a short search, touching
// fresh pages for each part would take longer than reading it.
type arena struct {
	buffer []byte
	used   int
}

var arenaPool sync.Pool

func borrowArena() *arena {
	if a, ok := arenaPool.Get().(*arena); ok {
		return a
	}
	return new(arena)
}

// alloc returns size bytes, not zeroed, that are valid until release.
func (a *arena) alloc(size int) []byte {
	start := a.used
	a.used += size
	if a.used > len(a.buffer) {
		a.buffer = make([]byte, a.used+a.used/4) // earlier allocations keep the old buffer alive
	}
	return a.buffer[start:a.used:a.used]
}

func (a *arena) release() {
	a.used = 0
	arenaPool.Put(a)
}
