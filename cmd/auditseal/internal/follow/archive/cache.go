package archive

import (
	"container/list"
	"context"
	"io"
	"sort"
	"sync"
)

const (
	chunkSize   = 1 << 20
	cacheBudget = 128 << 20
	// readAhead is how many small objects, such as the pieces of a journal, are asked for at once.
	readAhead = 8
)

// A cache holds the chunks of objects that one folder has read most recently, up
// to budget bytes.
type cache struct {
	ctx     context.Context
	archive *Archive
	budget  int64

	mu     sync.Mutex
	chunks map[chunkKey]*list.Element
	recent list.List // of *chunk, the newest first
	held   int64
}

type chunkKey struct {
	key    string
	offset int64
}

type chunk struct {
	chunkKey
	size int64
	load func() ([]byte, error)
}

func newCache(ctx context.Context, a *Archive) *cache {
	return &cache{ctx: ctx, archive: a, budget: cacheBudget, chunks: map[chunkKey]*list.Element{}}
}

// get calls load once for all who ask at the same time, and does not remember a failure.
func (c *cache) get(key chunkKey, size int64, load func() ([]byte, error)) ([]byte, error) {
	c.mu.Lock()
	element := c.chunks[key]
	if element == nil {
		element = c.recent.PushFront(&chunk{key, size, sync.OnceValues(load)})
		c.chunks[key] = element
		c.held += size
	}
	c.recent.MoveToFront(element)
	for c.held > c.budget && c.recent.Len() > 1 {
		c.drop(c.recent.Back())
	}
	c.mu.Unlock()
	data, err := chunkIn(element).load()
	if err != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.drop(element)
	}
	return data, err
}

func chunkIn(element *list.Element) *chunk {
	held, _ := element.Value.(*chunk)
	return held
}

func (c *cache) drop(element *list.Element) {
	if dropped := chunkIn(element); c.chunks[dropped.chunkKey] == element {
		delete(c.chunks, dropped.chunkKey)
		c.recent.Remove(element)
		c.held -= dropped.size
	}
}

// from returns some of an object's bytes from an offset on.
func (c *cache) from(o object, offset int64) ([]byte, error) {
	start := offset - offset%chunkSize
	size := min(chunkSize, o.size-start)
	data, err := c.get(chunkKey{o.key, start}, size, func() ([]byte, error) { return c.archive.read(c.ctx, o, start, size) })
	if err != nil {
		return nil, err
	}
	return data[offset-start:], nil
}

// joined is the content of some objects, one after the other.
type joined struct {
	cache *cache
	parts []object
	ends  []int64
}

func (c *cache) join(parts ...object) *joined {
	j, end := &joined{cache: c, parts: parts}, int64(0)
	for _, part := range parts {
		end += part.size
		j.ends = append(j.ends, end)
	}
	return j
}

func (j *joined) size() (int64, error) { return j.ends[len(j.ends)-1], nil }
func (j *joined) open() io.ReaderAt    { return j }

func (j *joined) ReadAt(p []byte, offset int64) (n int, err error) {
	var ahead sync.WaitGroup
	defer ahead.Wait()
	for asked := 0; n < len(p); {
		at := offset + int64(n)
		i := sort.Search(len(j.ends), func(i int) bool { return j.ends[i] > at })
		for asked = max(asked, i+1); asked < min(i+readAhead, len(j.parts)) && j.ends[asked-1] < offset+int64(len(p)); asked++ {
			next := j.parts[asked]
			ahead.Go(func() { _, _ = j.cache.from(next, 0) }) // a failure is met again in its turn
		}
		data, err := j.cache.from(j.parts[i], at-(j.ends[i]-j.parts[i].size))
		if err != nil {
			return n, err
		}
		n += copy(p[n:], data)
	}
	return n, nil
}
