package witness

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/witness/cosign"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

// A follower keeps one witness up to date.
type follower struct {
	key               cosign.Key
	remote            *protocol.Remote
	interval, timeout time.Duration
	onConflict        func(Status)

	log    engine.Witnessing
	status atomic.Pointer[Status]

	cosigned         tree.Checkpoint // the newest cosigned one in the folder, or zero
	unsaved          bool            // the folder lacks the current standing
	failing          bool
	conflictReported bool
}

// resume takes up what the folder has, and makes pruning wait from now on.
func (f *follower) resume(log engine.Witnessing) {
	f.log = log
	id := log.Store.Public().Log
	status := Status(witnesspos.Read(log.Files, id, f.key.Text))
	signed, _ := fs.ReadFile(log.Files, witnesspos.CheckpointFile(f.key.Text)) // without one, the witness says where it stands
	if kept, err := f.key.Open(signed); err == nil && kept.Log == id {
		f.cosigned = kept.Checkpoint
	} else {
		status.Size, status.CosignedAt = 0, time.Time{}
	}
	f.setStatus(status, true)
}

func (f *follower) setStatus(status Status, changed bool) {
	if changed || f.unsaved {
		err := witnesspos.SaveStatus(f.log.Files, witnesspos.Status(status))
		if err != nil && !f.unsaved {
			f.log.Logger.Warn("auditseal: cannot save a witness's standing", "witness", status.Name, "error", err)
		}
		f.unsaved = err != nil
	}
	f.status.Store(&status)
}

// run returns the error of the last attempt, which it makes when ctx has ended.
func (f *follower) run(ctx context.Context) error {
	defer f.remote.Close()
	const longestBackoff = 64 // pauses
	pause := min(time.Second, f.interval)
	confirmed := false
	for backoff := pause; ctx.Err() == nil; {
		if err := f.attempt(ctx); err != nil {
			confirmed = false
			sleep(ctx, backoff+rand.N(backoff/4+1))
			backoff = min(2*backoff, longestBackoff*pause)
			continue
		}
		confirmed, backoff = true, pause
		sleep(ctx, pause)
		f.awaitGrowth(ctx, f.interval-pause)
	}
	last, cancel := context.WithTimeout(context.Background(), f.timeout)
	defer cancel()
	_ = f.log.Store.Settle(last) // what cannot be stored needs no witness
	if extent, _ := f.log.Store.Extent(); confirmed && extent.End == f.cosigned.Size {
		return nil
	}
	if err := f.attempt(last); err != nil {
		return fmt.Errorf("the witness %s has not cosigned the newest checkpoint: %w", f.key.Name(), err)
	}
	return nil
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
}

func (f *follower) awaitGrowth(ctx context.Context, patience time.Duration) {
	for idle := time.After(patience); ; {
		extent, changed := f.log.Store.Extent()
		if extent.End > f.cosigned.Size {
			return
		}
		select {
		case <-changed:
		case <-idle:
			return
		case <-ctx.Done():
			return
		}
	}
}

// attempt has the newest checkpoint cosigned, keeps the result, and tells of it.
func (f *follower) attempt(ctx context.Context) error {
	bounded, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	cosigned, err := f.requestCosignature(bounded)
	if err == nil {
		err = errors.Join(f.log.Files.Mkdir(witnesspos.Dir), disk.WriteFile(f.log.Files, witnesspos.CheckpointFile(f.key.Text), cosigned.Note))
	}
	switch {
	case err == nil:
		f.recordSuccess(cosigned)
	case !errors.Is(err, context.Canceled): // as by Close, which tries again
		f.recordFailure(err)
	}
	return err
}

func (f *follower) recordSuccess(cosigned cosign.Checkpoint) {
	before := f.status.Load()
	if f.failing {
		f.log.Logger.Info("auditseal: a witness cosigns again", "witness", before.Name, "size", cosigned.Size)
	}
	f.cosigned, f.failing, f.conflictReported = cosigned.Checkpoint, false, false
	f.setStatus(Status{Name: before.Name, Key: before.Key, Size: cosigned.Size, CosignedAt: cosigned.Time}, before.Error != "" || before.Conflict != "")
}

func (f *follower) recordFailure(err error) {
	status := *f.status.Load()
	status.Error, status.ErrorAt = err.Error(), time.Now().UTC()
	_, conflicts := errors.AsType[conflictError](err)
	if conflicts {
		status.Conflict = status.Error
	}
	f.setStatus(status, true)
	switch {
	case conflicts && !f.conflictReported:
		f.conflictReported = true
		f.log.Logger.Error("auditseal: a witness disputes this log's history, which was rewritten, cut short or restored from a backup",
			"witness", status.Name, "conflict", status.Conflict)
		if f.onConflict != nil {
			f.onConflict(status)
		}
	case !f.failing:
		f.log.Logger.Warn("auditseal: a witness has not cosigned, and will be asked again", "witness", status.Name, "error", err)
	}
	f.failing = true
}
