package store_test

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

// A rig is a store on a disk that can fail, with all that was promised of it.
// It runs in a synctest bubble, so the store's tickers fire only in tick.
type rig struct {
	t     *testing.T
	disk  *faultfs.FS
	opts  store.Options
	store *store.Store // nil while it is not open
	sent  int

	hasReader bool
	promised  map[position]record.Hash // by a receipt, or by being shown to a reader
	refused   []string                 // ids of events of which nothing was written
}

type position struct {
	log string
	seq int64
}

// shareCodecs makes the process's zstd codecs outside any bubble, since a
// channel that is made inside one cannot be used from the next.
func shareCodecs(t *testing.T) {
	logtest.Build(t, auditseal.Options{SegmentSize: 1}, logtest.Events(1))
}

func withRig(t *testing.T, seed uint64, opts store.Options, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		opts.Logger = logtest.Quiet()
		r := &rig{t: t, disk: faultfs.New(seed), opts: opts, promised: map[position]record.Hash{}}
		defer r.kill()
		test(r)
	})
}

// tolerate lets only an injected fault pass, and reports whether all went well.
func (r *rig) tolerate(err error) bool {
	r.t.Helper()
	if err != nil && !errors.Is(err, faultfs.ErrInjected) {
		r.t.Fatal(err)
	}
	synctest.Wait()
	return err == nil
}

func (r *rig) open() bool {
	r.t.Helper()
	var err error
	if r.store == nil {
		r.store, err = store.Open(r.disk, r.opts)
	}
	return r.tolerate(err)
}

func (r *rig) close() {
	if r.store != nil {
		r.tolerate(r.store.Close())
		r.store = nil
	}
}

// kill ends the store without letting it finish anything, and heals the disk.
func (r *rig) kill() {
	if r.store != nil {
		r.disk.Inject(func(string, string) bool { return true })
		_ = r.store.Close() // it is meant to fail
		r.store = nil
	}
	r.disk.Inject(nil)
}

func (r *rig) cutPower() {
	after := r.disk.PowerCut()
	r.kill()
	r.disk = after
}

// tick lets the flush, maintenance and checkpoint tickers fire.
func (r *rig) tick() {
	time.Sleep(time.Second)
	synctest.Wait()
}

func (r *rig) drafts(n int) []line.Draft {
	var encoder line.Encoder
	drafts := make([]line.Draft, n)
	for i := range drafts {
		r.sent++
		var err error
		drafts[i], err = encoder.Encode(&line.Entry{Event: logtest.Event(r.sent)}, line.Limits{}.OrDefault(), time.Now())
		logtest.Check(r.t, err)
	}
	return drafts
}

func (r *rig) submit(drafts ...line.Draft) ([]store.Result, error) {
	ticket, err := r.store.Submit(r.t.Context(), drafts...)
	logtest.Check(r.t, err)
	results, err := ticket.Wait(r.t.Context())
	for _, result := range results {
		r.promise(position{r.store.Public().Log, result.Seq}, result.Hash)
	}
	return results, err
}

// append stores n events in one commit, and reports whether it got receipts.
func (r *rig) append(n int) bool {
	r.t.Helper()
	if r.store == nil {
		return false
	}
	drafts := r.drafts(n)
	_, err := r.submit(drafts...)
	if errors.Is(err, store.ErrNotAvailable) {
		for _, draft := range drafts {
			r.refused = append(r.refused, draft.ID)
		}
	}
	return r.tolerate(err)
}

func (r *rig) rotate() {
	_, err := r.store.RotateKey(r.t.Context())
	r.tolerate(err)
}

func (r *rig) promise(at position, hash record.Hash) {
	if earlier, ok := r.promised[at]; ok && earlier != hash {
		r.t.Fatalf("seq %d names two records", at.seq)
	}
	r.promised[at] = hash
}

// look reads the log as another process would. Its sync would hide one that the
// writer forgot, so only some rigs have a reader.
func (r *rig) look() {
	r.t.Helper()
	if !r.hasReader || !r.exists() {
		return
	}
	extent, err := segment.Discover(r.disk)
	if !r.tolerate(err) {
		return
	}
	cursor := segment.NewCursor(r.disk)
	defer cursor.Close()
	var ends line.Ends
	for seq := range extent.End {
		stored, err := cursor.Line(seq, extent)
		if err != nil || !ends.Scan(stored) {
			r.t.Fatalf("a reader is offered %d records, and cannot read seq %d: %v", extent.End, seq, err)
		}
		r.promise(position{string(ends.Log), seq}, sha256.Sum256(stored))
	}
}

func (r *rig) exists() bool {
	_, err := fs.Stat(r.disk, folder.PublicKeys)
	return err == nil
}

func (r *rig) verify(want ...verify.Verdict) *verify.Report {
	r.t.Helper()
	return logtest.Verify(r.t, r.disk, verify.Options{}, want...)
}

// recover checks the folder as a crash left it, then opens it and appends.
func (r *rig) recover() {
	r.t.Helper()
	if r.exists() {
		r.verify(verify.Intact, verify.CrashDamage)
	}
	r.look()
	if !r.open() || !r.append(2) {
		r.t.Fatal("a healthy disk cannot be written")
	}
}

// audit closes the store, and holds the folder to every promise.
func (r *rig) audit() {
	r.t.Helper()
	version := r.store.Stats().KeyVersion
	r.close()
	report := r.verify(verify.Intact, verify.CrashDamage)
	for _, finding := range report.Findings {
		if finding.Code != "signed_set_aside" {
			r.t.Fatalf("after recovery: %v", finding)
		}
	}
	records := logtest.Records(r.t, r.disk)
	for at, hash := range r.promised {
		// A log whose creation was interrupted is begun anew, under another id.
		if (at.log == report.Log || at.seq > 0) && (at.seq >= int64(len(records)) || records[at.seq].Hash() != hash) {
			r.t.Fatalf("the record at seq %d was lost or changed", at.seq)
		}
	}
	for _, stored := range records {
		if slices.Contains(r.refused, stored.ID) {
			r.t.Fatalf("seq %d is an event whose sender was told that nothing was written", stored.Seq)
		}
	}
	private, err := fs.Glob(r.disk.PowerCut(), "private/*integrity*")
	if want := fmt.Sprintf("private/integrity-%d.key", version); err != nil || !slices.Equal(private, []string{want}) {
		r.t.Fatalf("the integrity keys are %v (%v), want only %s", private, err, want)
	}
}
