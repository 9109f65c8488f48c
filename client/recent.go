package client

import "sync"

// recentByID remembers something about events by their id, for a caller who sends one again.
// It keeps at least the newest recentKept, in two generations.
type recentByID[V any] struct {
	mu           sync.Mutex
	newer, older map[string]V
}

const recentKept = 10_000

func (r *recentByID[V]) put(id string, value V) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.newer == nil || len(r.newer) >= recentKept {
		r.newer, r.older = map[string]V{}, r.newer
	}
	r.newer[id] = value
}

// get returns the zero value for an id that it does not know.
func (r *recentByID[V]) get(id string) V {
	r.mu.Lock()
	defer r.mu.Unlock()
	if value, ok := r.newer[id]; ok {
		return value
	}
	return r.older[id]
}

func (r *recentByID[V]) forget(id string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.newer, id)
	delete(r.older, id)
}
