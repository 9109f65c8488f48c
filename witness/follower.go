package witness

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/util/backoff"
	"github.com/auditseal/auditseal/internal/witness/cosign"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

// A follower keeps one witness up to date, on one goroutine. Others may read only
// status.
type follower struct {
	key               cosign.Key
	remote            *protocol.Remote
	interval, timeout time.Duration
	onConflict        func(Status)

	log    control.WitnessAttachment
	status atomic.Pointer[Status]

	cosigned         tree.Checkpoint // the newest cosigned one in the folder, or zero
	unsaved          bool            // the folder lacks the current status
	failing          bool            // the last attempt failed
	conflictReported bool
}

// resume loads the follower's position from the folder. It also saves the status file,
// which makes pruning wait for this witness.
func (f *follower) resume(log control.WitnessAttachment) {
	f.log = log
	id := log.Store.Public().Log
	status := Status(witnesspos.Read(log.Files, id, f.key.Text))
	signed, _ := fs.ReadFile(log.Files, witnesspos.CheckpointFile(f.key.Text)) // without one, the witness says its size
	if kept, err := f.key.Open(signed); err == nil && kept.Log == id {
		f.cosigned = kept.Checkpoint
	} else {
		status.Size, status.CosignedAt = 0, time.Time{}
	}
	f.setStatus(status, true)
}

// setStatus publishes a status, and saves it if it has changed or the last save
// failed.
func (f *follower) setStatus(status Status, changed bool) {
	if changed || f.unsaved {
		err := witnesspos.SaveStatus(f.log.Files, witnesspos.Status(status))
		if err != nil && !f.unsaved {
			f.log.Logger.Warn("auditseal: cannot save a witness's status", "witness", status.Name, "error", err)
		}
		f.unsaved = err != nil
	}
	f.status.Store(&status)
}

// run sends checkpoints until ctx ends. It then makes a last attempt, unless the
// witness is up to date, and returns the error of that.
func (f *follower) run(ctx context.Context) error {
	defer f.remote.Close()
	const maxBackoff = 64 // pauses
	pause := min(time.Second, f.interval)
	confirmed := false
	follow.Loop{
		Step: func(ctx context.Context) (follow.Wait, error) {
			err := f.attempt(ctx)
			confirmed = err == nil
			if err != nil { // without Max, so that the backoff may exceed the interval
				return follow.Wait{Min: pause}, err
			}
			return follow.Wait{Min: pause, Until: follow.Beyond(f.cosigned.Size), Max: f.interval}, nil
		},
		Backoff: backoff.Policy{First: pause, Max: maxBackoff * pause},
		Extent:  f.log.Store.Extent,
	}.Run(ctx)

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

// attempt has the newest checkpoint cosigned, saves the result, and updates the
// status.
func (f *follower) attempt(ctx context.Context) error {
	bounded, cancel := context.WithTimeout(ctx, f.timeout)
	defer cancel()
	cosigned, err := f.requestCosignature(bounded)
	if err == nil {
		err = errors.Join(f.log.Files.Mkdir(witnesspos.Dir), disk.WriteFile(f.log.Files, witnesspos.CheckpointFile(f.key.Text), cosigned.Note))
	}
	if _, conflicts := errors.AsType[conflictError](err); conflicts {
		_ = f.log.Store.AskOnce(ctx, f.evidence()) // the next attempt asks again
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
	f.cosigned = cosigned.Checkpoint
	f.failing, f.conflictReported = false, false
	f.setStatus(Status{Name: before.Name, Key: before.Key, Size: cosigned.Size, CosignedAt: cosigned.Time}, before.Error != "" || before.Conflict != "")
}

// recordFailure updates the status. It logs only the first failure and the first
// conflict since the last cosignature.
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
