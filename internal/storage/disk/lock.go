package disk

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"time"

	"github.com/gofrs/flock"
)

// ErrLocked reports that another writer has the folder.
var ErrLocked = errors.New("the log is in use")

const lockName = "lock"

// newLocks returns a lock on a file, which network file systems honour, and
// one on the folder, which holds even if someone deletes that file.
func newLocks(path string, fileFlag int) []*flock.Flock {
	file := flock.New(filepath.Join(path, lockName), flock.SetFlag(fileFlag), flock.SetPermissions(fileMode))
	if runtime.GOOS == "windows" {
		return []*flock.Flock{file}
	}
	return []*flock.Flock{flock.New(path, flock.SetFlag(os.O_RDONLY)), file}
}

func (d *Dir) lock() error {
	// LockHolder takes the lock for a moment, which must not turn a writer away.
	const timeout, retryDelay = 200 * time.Millisecond, 10 * time.Millisecond
	for _, lock := range newLocks(d.path, os.O_RDWR|os.O_CREATE) {
		locked, err := lock.TryLock()
		if err == nil && !locked {
			ctx, cancel := context.WithTimeout(context.Background(), timeout)
			locked, _ = lock.TryLockContext(ctx, retryDelay) // the deadline is reported as !locked
			cancel()
		}
		if err != nil {
			return err
		}
		if !locked {
			return fmt.Errorf("%w by %s; a log has one writer at a time", ErrLocked, describeHolder(d.path))
		}
		d.locks = append(d.locks, lock)
	}
	host, _ := os.Hostname()
	holder := fmt.Sprintf("%s (process %d on %s, since %s)\n",
		filepath.Base(os.Args[0]), os.Getpid(), host, time.Now().UTC().Format(time.RFC3339))
	// The holder's name is only for messages. A full disk must not stop the
	// process that would free space by pruning.
	_ = os.WriteFile(filepath.Join(d.path, lockName), []byte(holder), fileMode)
	return nil
}

// Close unlocks the folder.
func (d *Dir) Close() (err error) {
	for i := len(d.locks) - 1; i >= 0; i-- {
		err = errors.Join(err, d.locks[i].Unlock())
	}
	d.locks = nil
	return err
}

// LockHolder describes the writer that has the folder at path, or returns "".
func LockHolder(path string) string {
	for _, lock := range newLocks(path, os.O_RDONLY) {
		free, err := lock.TryRLock()
		_ = lock.Unlock() // it holds nothing that could be lost
		if err == nil && !free {
			return describeHolder(path)
		}
	}
	return ""
}

func describeHolder(path string) string {
	text, err := os.ReadFile(filepath.Join(path, lockName))
	if holder := strings.TrimSpace(string(text)); err == nil && holder != "" {
		return holder
	}
	return "another process"
}
