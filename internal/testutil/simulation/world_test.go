package simulation

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing/synctest"
	"time"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

const segmentAge = time.Hour

// A world is one run: a folder, its writer if there is one, and the model.
type world struct {
	model
	ctx    context.Context
	seed   uint64
	logger *slog.Logger
	clock  logtest.Clock
	disk   *faultfs.FS
	log    *control.Log    // nil while the log is closed
	rules  retention.Rules // that the next writer applies by itself

	now     view            // as of the last look at the folder
	past    []view          // one after each step, as a source of older copies
	harmed  map[string]harm // by file name
	garbled map[int]bool    // by seq: a bit was flipped in its plain line

	backup backupState

	publicKey string            // log.pub, as kept since the first day
	people    map[string]string // each pseudonym's line in the key file, as first written
	tokens    map[string]string // each token's secret, by id

	steps    int    // taken so far
	thorough bool   // every search is tried after every step, so that removing one step does not hide a failure
	next     *fault // that the next step will meet
	faulted  bool   // a file operation of this step was made to fail
	powerCut bool   // during this step
	refused  bool   // the last attempt to open the log was rightly refused
}

// A view is the folder at one moment.
type view struct {
	files   files
	lines   map[int][]string // as [files.lines] gives them
	present []bool           // by seq: the folder has that record, unchanged
	harmed  map[string]harm
}

func (v view) has(seq int) bool { return seq < len(v.present) && v.present[seq] }

// A fault makes the n-th file operation of a step fail. With powerCut, all later
// ones fail too, and then the power is cut.
type fault struct {
	n        int
	powerCut bool
}

// A failure is a broken invariant. It ends the run, by way of a panic.
type failure struct{ invariant, message string }

func failf(invariant, format string, args ...any) {
	panic(&failure{invariant, fmt.Sprintf(format, args...)})
}

// must is for errors of the simulation's own work.
func must(err error) {
	if err != nil {
		panic(err)
	}
}

func newWorld(ctx context.Context, seed uint64, logger *slog.Logger) *world {
	return &world{
		model: newModel(), ctx: ctx, seed: seed, logger: logger, disk: faultfs.New(seed),
		harmed: map[string]harm{}, garbled: map[int]bool{}, people: map[string]string{}, tokens: map[string]string{},
	}
}

// create makes the log, with one record after the first. A folder that has only
// the first is rightly taken for an interrupted create once log.pub is deleted.
func (w *world) create() {
	w.open()
	w.export(args{clearTerms[0]})
	w.publicKey = w.now.files["log.pub"]
}

// take takes one step, and checks the invariants.
func (w *world) take(s step) {
	op := operationNamed(s[0])
	w.steps++
	w.clock.Advance(time.Second)
	f := w.next
	w.next, w.faulted, w.powerCut = nil, false, false
	if op.kind == mishap {
		w.settle() // so that the model has seen each record before it is harmed
		op.run(w, args(s[1:]))
		w.look()
	} else {
		before := w.now
		w.inject(f)
		if op.kind != onWriter || w.open() {
			op.run(w, args(s[1:]))
		}
		synctest.Wait()
		if w.faulted && f.powerCut {
			w.cutPower()
		}
		w.disk.Inject(nil)
		if w.log == nil && w.faulted {
			w.replaceDisk(readFiles(w.disk.Snapshot())) // the kernel writes out what the writer left
		}
		w.learn()
		w.checkDestruction(before, op.prunes || w.rules.Any())
	}
	w.forgetMendedHarm()
	w.now.harmed = maps.Clone(w.harmed)
	w.past = append(w.past, w.now)
	w.checkReaders()
}

func (w *world) inject(f *fault) {
	if f == nil {
		return
	}
	count := 0
	w.disk.Inject(func(op, name string) bool {
		count++
		fails := count == f.n || count > f.n && f.powerCut
		if fails {
			w.logger.Info("injected fault", "op", op, "file", name)
			w.faulted = true
		}
		return fails
	})
}

// open starts a writer unless there is one, and reports whether there is one then.
func (w *world) open() bool {
	if w.log != nil {
		return true
	}
	before, known := w.now, w.knowableSize()
	log, err := control.Open("", w.config(w.disk), w.rules)
	synctest.Wait()
	w.look()
	if known < len(w.history) && (err == nil || !maps.EqualFunc(before.lines, w.now.lines, slices.Equal)) {
		w.forgetFrom(known)
	}
	if w.refused = err != nil && !w.hitFault(); w.refused && !w.writerMayRefuse() {
		failf(progress, "the log does not open: %v", err)
	}
	if err != nil {
		w.logger.Info("the log does not open", "error", err)
		return false
	}
	w.log = log
	w.learn()
	w.checkErasedKeysAreGone()
	if w.mustProgress() { // a new writer rebuilds a journal or the head
		maps.DeleteFunc(w.harmed, func(name string, _ harm) bool { return isCache(name) })
	}
	return true
}

func (w *world) config(dir *faultfs.FS) engine.Config {
	return engine.Config{
		Files: dir,
		Gate:  engine.GateConfig{Protect: []string{"principal", "detail.email"}, Digest: []string{"detail.card"}},
		Store: store.Options{SegmentSize: 6 << 10, SegmentAge: segmentAge, DuplicateWindow: 64, Now: w.clock.Now, Logger: w.logger},
	}
}

// hitFault reports whether a file operation of this step has been made to fail.
func (w *world) hitFault() bool {
	synctest.Wait()
	return w.faulted
}

func (w *world) close() {
	if w.log != nil {
		err := w.log.Close()
		w.log = nil
		w.succeeded("closing", err)
		w.learn()
	}
}

func (w *world) cutPower() {
	synctest.Wait()
	after := w.disk.PowerCut()
	w.abandonWriter()
	w.disk, w.powerCut = after, true
}

// abandonWriter ends the writer's goroutines. What they still write is of no interest.
func (w *world) abandonWriter() {
	if w.log != nil {
		w.disk.Inject(nil)
		_ = w.log.Close()
		w.log = nil
	}
}

// replaceDisk goes on with a new disk that holds f durably.
func (w *world) replaceDisk(f files) {
	w.abandonWriter()
	w.disk = faultfs.New(w.seed)
	for _, name := range f.names() {
		must(overwrite(w.disk, name, f[name]))
	}
}

func (w *world) store() *store.Store {
	s, err := w.log.Store()
	must(err)
	return s
}

// settle has a running writer store whatever is queued or in doubt.
func (w *world) settle() {
	if w.log != nil {
		w.succeeded("settling", w.store().Settle(w.ctx))
		w.learn()
	}
}

// look reads the folder.
func (w *world) look() {
	w.now = view{files: readFiles(w.disk.Snapshot())}
	w.now.lines = w.now.files.lines()
	for seq, r := range w.history {
		w.now.present = append(w.now.present, slices.Contains(w.now.lines[seq], r.line))
	}
}

// learn adds the records that have become durable to the model.
func (w *world) learn() {
	synctest.Wait()
	w.look()
	for w.log == nil || len(w.history) < w.durableSize() {
		commit := w.nextCommit(w.now.lines)
		if commit == nil && w.log != nil {
			failf(holdsHold, "the writer counts seq %d as durable, and no file has it", len(w.history))
		}
		if commit == nil {
			return
		}
		for _, r := range commit {
			w.logger.Info("stored", "seq", r.Seq, "action", r.Action, "principal", r.Principal)
			w.checkNewRecord(r)
			w.add(r)
			if r.Action == "auditseal.policy.accepted" {
				w.giveUpUntraceable(r.Seq)
			}
			w.now.present = append(w.now.present, true)
			if strings.HasPrefix(r.Principal, "protected:") && w.people[r.Principal] == "" {
				w.people[r.Principal] = w.now.files.personLine(r.Principal)
			}
		}
	}
}

func (w *world) durableSize() int {
	extent, _ := w.store().Extent()
	return int(extent.End)
}

// forgetFrom rolls the model back, along with the copies that were taken since.
func (w *world) forgetFrom(size int) {
	w.logger.Info("the model rolls back", "size", size)
	maps.DeleteFunc(w.givenUp, func(_, by int) bool { return by >= size })
	w.rewind(size)
	w.backup.tainted = true
	w.past = slices.DeleteFunc(w.past, func(v view) bool { return len(v.present) > size })
	for name, h := range w.harmed {
		if max(h.size, h.goodSize) > size && !strings.HasPrefix(name, "private/") { // to put it back would fork the log
			w.harmed[name] = harm{bad: h.bad, size: -1, final: true}
		}
	}
	maps.DeleteFunc(w.garbled, func(seq int, _ bool) bool { return seq >= size })
}

// succeeded reports whether err is nil. An operation may fail only for a reason.
func (w *world) succeeded(what string, err error) bool {
	if err != nil {
		w.logger.Info(what+" failed", "error", err)
		if w.mustProgress() {
			failf(progress, "%s failed: %v", what, err)
		}
	}
	return err == nil
}
