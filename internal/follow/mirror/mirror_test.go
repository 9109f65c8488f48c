package mirror_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/mirror"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

type run struct{ lines, checkpoint []byte }

// An origin is a log, and the runs that it has published.
type origin struct {
	t      *testing.T
	dir    string
	log    *auditseal.Log
	public *keys.Public
	runs   []run
	sent   int64
}

func newOrigin(t *testing.T, dir string, sent int64) *origin {
	o := &origin{t: t, dir: dir, sent: sent, log: logtest.Open(t, dir, auditseal.Options{SegmentSize: 2 << 10})}
	var err error
	o.public, err = folder.ReadPublic(os.DirFS(dir))
	logtest.Check(t, err)
	return o
}

func (o *origin) publish() {
	checkpoint, err := o.log.Checkpoint(o.t.Context())
	logtest.Check(o.t, err)
	r := run{checkpoint: checkpoint}
	for hit, err := range control.Of(o.log).Source().Find(o.t.Context(), search.Request{From: o.sent}) {
		logtest.Check(o.t, err)
		r.lines, o.sent = append(append(r.lines, hit.Line...), '\n'), hit.Seq+1
	}
	o.runs = append(o.runs, r)
}

func (o *origin) grow(runs int) *origin {
	for n := range runs {
		_, err := o.log.AppendBatch(o.t.Context(), logtest.Events(3))
		if n%3 == 1 && err == nil {
			_, err = o.log.RotateKey(o.t.Context())
		}
		logtest.Check(o.t, err)
		o.publish()
	}
	return o
}

func (o *origin) prune() {
	logtest.Eventually(o.t, "something is pruned", func() bool {
		plan, err := control.Of(o.log).Prune(o.t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}})
		logtest.Check(o.t, err)
		return len(plan.Segments) > 0
	})
	o.publish()
}

func (o *origin) open(files *faultfs.FS, opts mirror.Options) (*mirror.Mirror, error) {
	opts.SegmentSize, opts.Logger = 3<<10, logtest.Quiet()
	return mirror.Open(files, o.public, opts)
}

func (o *origin) mustOpen(files *faultfs.FS, opts mirror.Options) *mirror.Mirror {
	m, err := o.open(files, opts)
	logtest.Check(o.t, err)
	return m
}

func add(m *mirror.Mirror, runs ...run) error {
	for _, r := range runs {
		if err := errors.Join(m.Add(r.lines, r.checkpoint), m.Save()); err != nil {
			return err
		}
	}
	return nil
}

// check holds a closed mirror to the origin's keys and newest checkpoint.
func (o *origin) check(files *faultfs.FS) *verify.Report {
	o.t.Helper()
	return logtest.Verify(o.t, files.Snapshot(), verify.Options{Key: o.public.Text(), Checkpoints: [][]byte{o.runs[len(o.runs)-1].checkpoint}, Index: true}, verify.Intact)
}

func TestAMirrorSurvivesAFailureAndAPowerCutAtEveryStep(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, logtest.Dir(t), 0).grow(6)
	for n, fired := 0, true; fired; n++ {
		files, operations := faultfs.New(uint64(n)), 0
		files.Inject(func(string, string) bool { operations++; return operations > n })
		if m, err := o.open(files, mirror.Options{}); err == nil {
			_ = add(m, o.runs...) // which may fail
			_ = m.Close()
		}
		fired, files = operations > n, files.PowerCut()
		m := o.mustOpen(files, mirror.Options{})
		logtest.Check(t, errors.Join(add(m, o.runs...), m.Close()))
		o.check(files)
	}
}

func TestNothingUnverifiedIsMerged(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, logtest.Dir(t), 0).grow(1)
	logtest.Check(t, o.log.Close())
	fork := newOrigin(t, logtest.Save(t, logtest.Load(t, o.dir)), o.sent).grow(3)
	before := o.runs
	o = newOrigin(t, o.dir, o.sent).grow(3)
	files := faultfs.New(1)
	m := o.mustOpen(files, mirror.Options{})
	logtest.Check(t, add(m, before[0], o.runs[0]))

	next := o.runs[1]
	unsigned := next.lines[:bytes.IndexByte(next.lines, '\n')+1]
	bad := []run{
		fork.runs[0], fork.runs[1], {next.lines, fork.runs[1].checkpoint}, {next.lines, o.runs[0].checkpoint}, {next.lines, []byte{}},
		{unsigned, nil}, {next.lines[:len(next.lines)-1], nil}, {nil, fork.runs[0].checkpoint}, newOrigin(t, logtest.Dir(t), 0).grow(1).runs[0],
	}
	for at := 0; at < len(next.lines); at += 7 {
		flipped := bytes.Clone(next.lines)
		flipped[at] ^= 1
		bad = append(bad, run{flipped, nil})
	}
	for i, r := range bad {
		err := m.Add(r.lines, r.checkpoint)
		if _, gap := errors.AsType[*mirror.GapError](err); !gap && !errors.Is(err, mirror.ErrUnverified) {
			t.Fatalf("bad run %d gave %v", i, err)
		}
	}
	if gap, ok := errors.AsType[*mirror.GapError](add(m, o.runs[2])); !ok || gap.Next != 7 {
		t.Errorf("a gap gave %v", gap)
	}
	overlapping := run{slices.Concat(o.runs[0].lines, next.lines), next.checkpoint}
	logtest.Check(t, errors.Join(add(m, before[0], overlapping, o.runs[2], o.runs[0]), m.Close()))
	o.check(files)
	if _, err := newOrigin(t, logtest.Dir(t), 0).open(files, mirror.Options{}); !errors.Is(err, mirror.ErrUnverified) {
		t.Errorf("other keys gave %v", err)
	}
}

func TestAMirrorPrunesOnlyIfItsOwnRulesAgree(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, logtest.Dir(t), 0).grow(9)
	o.prune()
	for _, agrees := range []bool{false, true} {
		files, opts := faultfs.New(1), mirror.Options{MayPrune: func(*folder.Snapshot, []folder.Range, time.Time) bool { return agrees }}
		m := o.mustOpen(files, opts)
		logtest.Check(t, add(m, o.runs...)) // as under load, each save has something new
		if listing, err := segment.List(files); err != nil || (listing.First() > 0) != agrees {
			t.Errorf("while it is busy, it starts at seq %d: %v", listing.First(), err)
		}
		logtest.Check(t, errors.Join(m.Close(), o.mustOpen(files, opts).Close()))
		if first := o.check(files).Seqs.First; (first > 0) != agrees {
			t.Errorf("it starts at seq %d", first)
		}
	}
}

func TestAnotherCopyFillsAGapOrStartsAMirror(t *testing.T) {
	t.Parallel()
	for _, pruned := range []bool{false, true} {
		o := newOrigin(t, logtest.Dir(t), 0).grow(9)
		files := faultfs.New(1)
		m := o.mustOpen(files, mirror.Options{})
		if pruned {
			o.prune()
		} else {
			logtest.Check(t, add(m, o.runs[0]))
		}
		logtest.Check(t, o.log.Close())
		var archived fs.FS = logtest.Load(t, o.dir)
		o = newOrigin(t, o.dir, o.sent).grow(3)
		logtest.Check(t, errors.Join(m.Fill(t.Context(), archived), m.Close()))
		m = o.mustOpen(files, mirror.Options{})
		logtest.Check(t, errors.Join(add(m, o.runs...), m.Close()))
		if first := o.check(files).Seqs.First; (first > 0) != pruned {
			t.Errorf("it starts at seq %d", first)
		}
	}
}
