package store_test

import (
	"context"
	"errors"
	"io/fs"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestCheckpointIsRenewedWithinASecond(t *testing.T) {
	withRig(t, 1, store.Options{}, func(r *rig) {
		started(r)
		logtest.Check(r.t, r.store.Enqueue(r.t.Context(), r.drafts(2)...))
		r.tick()
		if checkpoint, err := folder.ReadCheckpoint(r.disk.PowerCut(), r.store.Public()); err != nil || checkpoint.Size != 4 {
			r.t.Fatalf("the checkpoint covers %d records (%v), want 4", checkpoint.Size, err)
		}
	})
}

func TestIdleLogRollsAndRotatesOnce(t *testing.T) {
	shareCodecs(t)
	withRig(t, 1, store.Options{SegmentAge: 10 * time.Second, RotateKey: 15 * time.Second}, func(r *rig) {
		started(r)
		time.Sleep(time.Minute)
		synctest.Wait()
		segments := logtest.Segments(r.t, r.disk)
		if stats := r.store.Stats(); stats.KeyVersion != 2 || stats.Size != 3 || len(segments) != 2 || segments[1].Plain {
			r.t.Fatalf("after an idle minute: %+v in %+v", stats, segments)
		}
		r.audit()
	})
}

// A stalled disk opens no file for writing until it is released.
type stalled struct {
	*faultfs.FS
	released chan struct{}
}

func (s *stalled) OpenWrite(name string) (disk.File, error) {
	if s.released != nil {
		<-s.released
	}
	return s.FS.OpenWrite(name)
}

func TestFullQueueMakesCallersWait(t *testing.T) {
	shareCodecs(t)
	withRig(t, 1, store.Options{QueueSize: 4, SegmentSize: 1}, func(r *rig) {
		slow := &stalled{FS: r.disk}
		var err error
		r.store, err = store.Open(slow, r.opts)
		logtest.Check(r.t, err)
		slow.released = make(chan struct{})
		for range 2 { // one batch for the writer, and one to fill the queue
			logtest.Check(r.t, r.store.Enqueue(r.t.Context(), r.drafts(4)...))
			synctest.Wait()
		}
		ended, cancel := context.WithCancel(r.t.Context())
		cancel()
		if err := r.store.Enqueue(ended, r.drafts(1)...); !errors.Is(err, store.ErrNotAvailable) {
			r.t.Errorf("a caller who cannot wait gets %v", err)
		}
		waiting := make(chan error, 1)
		go func() { waiting <- r.store.Enqueue(r.t.Context(), r.drafts(1)...) }()
		synctest.Wait()
		if len(waiting) > 0 {
			r.t.Error("a full queue took an event")
		}
		close(slow.released)
		logtest.Check(r.t, errors.Join(<-waiting, r.store.Flush(r.t.Context())))
		if stats := r.store.Stats(); stats.Size != 10 || stats.Dropped != 0 {
			r.t.Errorf("%+v, want 10 records", stats)
		}
		r.audit()
	})
}

// A metered disk counts the bytes that are read from it.
type metered struct {
	disk.FS
	read int
}

type meteredFile struct {
	fs.File
	meter *metered
}

func (m *metered) Open(name string) (fs.File, error) {
	file, err := m.FS.Open(name)
	if _, isFolder := file.(fs.ReadDirFile); err != nil || isFolder {
		return file, err
	}
	return meteredFile{file, m}, nil
}

func (f meteredFile) Read(p []byte) (int, error) {
	n, err := f.File.Read(p)
	f.meter.read += n
	return n, err
}

func (f meteredFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.File.(disk.File).ReadAt(p, offset)
	f.meter.read += n
	return n, err
}

func TestOpenReadsNoMoreOfALongerLog(t *testing.T) {
	shareCodecs(t)
	const segmentSize = 100_000
	for _, size := range []int{2_000, 20_000} {
		withRig(t, 1, store.Options{SegmentSize: segmentSize}, func(r *rig) {
			r.open()
			r.append(size)
			r.close()
			meter := &metered{FS: r.disk}
			var err error
			r.store, err = store.Open(meter, r.opts)
			logtest.Check(r.t, err)
			// The active segment, once for the chain and once for the tree, and the end of the one before.
			synctest.Wait()
			if meter.read == 0 || meter.read > 3*segmentSize {
				r.t.Errorf("opening %d records read %d bytes", size, meter.read)
			}
		})
	}
}
