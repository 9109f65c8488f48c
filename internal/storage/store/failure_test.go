package store_test

import (
	"bytes"
	"errors"
	"io/fs"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func failing(op string) faultfs.Fault {
	return func(actual, name string) bool { return actual == op && strings.HasPrefix(name, segment.Dir+"/") }
}

func TestLastCommitCutAtEveryByte(t *testing.T) {
	name := segment.Info{}.PlainName()
	withRig(t, 1, store.Options{}, func(r *rig) {
		started(r)
		r.tick()
		before := r.disk.PowerCut()
		r.append(2)
		whole, kept := r.disk.Snapshot()[name].Data, len(before.Snapshot()[name].Data)
		r.kill()
		for end := kept + 1; end < len(whole); end++ {
			r.disk = before.PowerCut()
			clear(r.promised)
			logtest.Check(r.t, disk.WriteFile(r.disk, name, whole[:end]))
			r.verify(verify.CrashDamage)
			r.open()
			r.append(1)
			r.close()
			repairs := r.verify(verify.Intact).Repairs
			if len(repairs) != 1 || repairs[0].Seq != 2 || !bytes.HasPrefix(r.disk.Snapshot()[name].Data, whole[:kept]) {
				r.t.Fatalf("cut at %d: the repairs are %+v, or earlier records changed", end, repairs)
			}
			if fragment, err := fs.ReadFile(r.disk, repairs[0].File); !bytes.Equal(fragment, whole[kept:end]) {
				r.t.Fatalf("cut at %d: set aside %q (%v)", end, fragment, err)
			}
		}
	})
}

func TestFullDiskLeavesNoGap(t *testing.T) {
	withRig(t, 1, store.Options{}, func(r *rig) {
		started(r)
		r.disk.Inject(failing("write"))
		if _, err := r.submit(r.drafts(3)...); !errors.Is(err, store.ErrNotAvailable) {
			r.t.Fatalf("a short write gives %v", err)
		}
		r.disk.Inject(nil)
		if results, err := r.submit(r.drafts(1)...); err != nil || results[0].Seq != 2 {
			r.t.Fatalf("with space again: %v, %v", results, err)
		}
		r.audit()
		r.verify(verify.Intact)
	})
}

func TestNoReceiptUntilASyncSucceeds(t *testing.T) {
	for seed := range uint64(8) {
		withRig(t, seed, store.Options{}, func(r *rig) {
			started(r)
			r.disk.Inject(failing("sync"))
			doubtful := r.drafts(1)[0]
			if _, err := r.submit(doubtful); !errors.Is(err, store.ErrFailed) {
				r.t.Fatalf("a failed sync gives %v", err)
			}
			if _, err := r.submit(r.drafts(1)...); !errors.Is(err, store.ErrNotAvailable) {
				r.t.Fatalf("while in doubt: %v", err)
			}
			r.disk.Inject(nil)
			doubtful.GivenID = true
			if results, err := r.submit(doubtful); err != nil || !results[0].Duplicate || results[0].Seq != 2 {
				r.t.Fatalf("sending it again gives %+v, %v", results, err)
			}
			r.cutPower()
			r.recover()
			r.audit()
		})
	}
}

func TestDroppedEventsAreCountedAndRecorded(t *testing.T) {
	withRig(t, 1, store.Options{}, func(r *rig) {
		started(r)
		r.disk.Inject(failing("write"))
		for _, n := range []int{3, 4} {
			logtest.Check(r.t, r.store.Enqueue(r.t.Context(), r.drafts(n)...))
			r.tick()
		}
		r.disk.Inject(nil)
		r.tick()
		if err := r.store.Flush(r.t.Context()); !errors.Is(err, store.ErrFailed) {
			r.t.Errorf("the first Flush after the loss gives %v", err)
		}
		logtest.Check(r.t, r.store.Flush(r.t.Context()))
		if counted, recorded := r.store.Stats().Dropped, r.verify(verify.Intact).Dropped; counted != 7 || recorded != 7 {
			r.t.Errorf("%d counted and %d recorded, want 7", counted, recorded)
		}
	})
}
