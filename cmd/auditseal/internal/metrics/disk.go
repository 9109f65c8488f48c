package metrics

import (
	"io/fs"
	"strings"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const (
	// usageLifetime is how long the result of a walk is reused.
	usageLifetime = time.Minute
	// usageTimeout is how long a scrape waits for a new walk before it uses the last result.
	usageTimeout = 250 * time.Millisecond
)

// diskUsage caches the size of each part of a log's folder. The folder is walked in the
// background, so a slow disk cannot stall a scrape.
type diskUsage struct {
	mu     sync.Mutex
	bytes  map[string]int64
	walked time.Time
	done   chan struct{} // nil unless a walk is under way
}

func (c *collector) disk(s scrape) {
	files := c.log.Folder()
	if files == nil {
		return
	}
	for part, bytes := range c.usage.read(files, c.log.Now()) {
		s.with("part", part).gauge("disk_used_bytes", "Size of the log's files, up to a minute ago.", bytes)
	}
	if free, err := c.log.FreeSpace(); err == nil {
		s.gauge("disk_free_bytes", "Space left on the log's volume.", free)
	}
}

func (u *diskUsage) read(files fs.FS, now time.Time) map[string]int64 {
	if done := u.refresh(files, now); done != nil {
		select {
		case <-done:
		case <-time.After(usageTimeout):
		}
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.bytes
}

// refresh starts a walk if one is due. It returns a channel that closes when the walk in progress
// ends, or nil if there is none.
func (u *diskUsage) refresh(files fs.FS, now time.Time) <-chan struct{} {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.done == nil && now.Sub(u.walked).Abs() >= usageLifetime {
		u.done, u.walked = make(chan struct{}), now
		go func() {
			bytes := measure(files)
			u.mu.Lock()
			defer u.mu.Unlock()
			close(u.done)
			u.bytes, u.done = bytes, nil
		}()
	}
	return u.done
}

func measure(files fs.FS) map[string]int64 {
	bytes := map[string]int64{segment.Dir: 0, folder.Index: 0, "other": 0}
	// Files are compressed and pruned during the walk, so what cannot be seen is left out.
	_ = fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, _ error) error {
		if entry == nil || entry.IsDir() {
			return nil
		}
		part, _, _ := strings.Cut(name, "/")
		if _, named := bytes[part]; !named {
			part = "other"
		}
		if info, err := entry.Info(); err == nil {
			bytes[part] += info.Size()
		}
		return nil
	})
	return bytes
}
