package backups

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

// Hooks tell of a schedule's trouble, and of its end.
type Hooks struct {
	Raise  func(message string)
	Clear  func()
	Logger *slog.Logger
}

// A Schedule backs up a log until it is closed.
type Schedule struct {
	settings *Settings
	dir      string
	hooks    Hooks
	cancel   context.CancelFunc
	done     chan struct{}
}

// Start backs up the log in the folder dir at once, and then at each interval.
func Start(dir string, settings *Settings, hooks Hooks) (*Schedule, error) {
	if dir == "" {
		return nil, errors.New("[backup]: a log without a folder cannot be backed up; remove that section, or folder = false")
	}
	if err := settings.Check(dir); err != nil {
		return nil, fmt.Errorf("[backup]: %w", err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s := &Schedule{settings: settings, dir: dir, hooks: hooks, cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(s.done)
		follow.Loop{Step: s.step, Backoff: backoff.Policy{First: min(time.Minute, settings.Every), Max: settings.Every}}.Run(ctx)
	}()
	return s, nil
}

// Close cancels a running backup, and waits for it until ctx ends, since a dead mount may never answer.
func (s *Schedule) Close(ctx context.Context) {
	s.cancel()
	select {
	case <-s.done:
	case <-ctx.Done():
	}
}

func (s *Schedule) step(ctx context.Context) (follow.Wait, error) {
	began, limit := time.Now(), max(2*s.settings.Every, time.Hour)
	stuck := time.AfterFunc(limit, func() {
		s.hooks.Raise(fmt.Sprintf("the backup to %s has not ended after %s", s.settings.To, limit))
	})
	result, err := s.settings.Run(ctx, s.dir)
	stuck.Stop()
	if err != nil && ctx.Err() != nil {
		return follow.Wait{}, err
	}
	if err := s.settings.Note(s.dir, began, result, err); err != nil {
		s.hooks.Logger.Warn("auditseal: cannot note how the backup went", "error", err)
	}
	if cause := problem(result, err); cause == "" {
		s.hooks.Clear()
	} else if !errors.Is(err, ErrBusy) || s.overdue(limit) {
		s.hooks.Logger.Error("auditseal: no good backup was made", "error", cause)
		s.hooks.Raise("no good backup was made: " + cause)
	}
	if err != nil {
		return follow.Wait{}, err
	}
	if result.First && s.settings.Encrypt == nil {
		s.hooks.Logger.Warn("auditseal: the backup has "+folder.Private+"/ in the clear; set encrypt_to under [backup]", "to", s.settings.To)
	}
	for _, missed := range result.Missed {
		s.hooks.Logger.Warn("auditseal: records were pruned before they were backed up", "records", missed.String())
	}
	return follow.Wait{Min: max(s.settings.Every-time.Since(began), s.settings.Every/2)}, nil
}

func (s *Schedule) overdue(limit time.Duration) bool {
	status := ReadStatus(os.DirFS(s.dir), time.Now())
	return status != nil && time.Since(status.LastGood) > limit
}
