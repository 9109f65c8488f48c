// Package backups runs backups to a folder on this machine, once or on a schedule. It adds to
// [backup] what only the program needs: paths and locks, age, and the state that status shows.
package backups

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/tail"
	"github.com/auditseal/auditseal/internal/backup"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// Settings say where and how to back up.
type Settings struct {
	To string
	// Every is the time between scheduled backups.
	Every time.Duration
	backup.Options
}

// Check fails if the destination is the log's folder, or is inside that or another log's.
func (s *Settings) Check(dir string) error {
	to := folder.Resolve(s.To)
	if to == folder.Resolve(dir) {
		return fmt.Errorf("%s is the log itself; back up to a folder outside it", s.To)
	}
	return folder.CheckOutside(filepath.Dir(to), dir)
}

// Run backs up the log in the folder dir.
func (s *Settings) Run(ctx context.Context, dir string) (*backup.Result, error) {
	if err := s.Check(dir); err != nil {
		return nil, err
	}
	if err := backup.CheckDestination(os.DirFS(s.To)); err != nil { // before the lock leaves a file there
		return nil, fmt.Errorf("%s: %w", s.To, err)
	}
	to, err := disk.OpenLocked(s.To)
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("%w to %s, by %s; wait for it to end", ErrBusy, s.To, disk.LockHolder(s.To))
	} else if err != nil {
		return nil, err
	}
	opts := s.Options
	opts.SoundFollowKeys = tail.SoundKeys
	result, err := backup.Run(ctx, to, os.DirFS(dir), opts)
	if err = errors.Join(err, to.Close()); err != nil {
		return nil, fmt.Errorf("%s: %w", s.To, err)
	}
	return result, nil
}

// ErrBusy reports that another backup has the destination.
var ErrBusy = errors.New("another backup is running")

// CheckPath fails unless a destination, as the operator wrote it, names a folder.
func CheckPath(to string) error {
	if to == "" || strings.Contains(to, "://") {
		return errors.New("name a folder, which may be on a mounted volume; for S3, see [archive]")
	}
	return nil
}
