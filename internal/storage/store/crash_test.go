package store_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/storage/store"
)

// A scenario is work in which each file operation fails in turn.
type scenario struct {
	name        string
	segmentSize int64
	before      func(*rig)
	work        func(*rig)
}

func started(r *rig) {
	r.open()
	r.append(1)
}

// killedAt leaves a store that died at one operation on a file.
func killedAt(r *rig, op, prefix string, work func()) {
	dead := false
	r.disk.Inject(func(actual, name string) bool {
		dead = dead || actual == op && strings.HasPrefix(name, prefix)
		return dead
	})
	work()
	r.kill()
}

func reopen(r *rig) {
	if !r.open() {
		r.open()
	}
	r.append(1)
}

var scenarios = []scenario{
	{name: "create", before: func(*rig) {}, work: reopen},
	{name: "append", before: started, work: func(r *rig) {
		r.append(3)
		r.look()
		r.append(3)
		r.tick()
		r.append(1)
		r.close()
	}},
	{name: "roll", segmentSize: 1500, before: started, work: func(r *rig) {
		r.append(4)
		r.look()
		r.append(2)
		r.tick()
	}},
	{name: "rotate", before: started, work: func(r *rig) {
		r.rotate()
		r.look()
		r.rotate()
		r.tick()
	}},
	{name: "recover a torn commit", work: reopen, before: func(r *rig) {
		started(r)
		r.tick()
		killedAt(r, "write", "records/", func() { r.append(3) })
	}},
	{name: "recover an unsynced commit", segmentSize: 2500, work: reopen, before: func(r *rig) {
		started(r)
		killedAt(r, "sync", "records/", func() { r.append(3) })
	}},
	{name: "recover a rotation", work: reopen, before: func(r *rig) {
		started(r)
		r.rotate()
		killedAt(r, "sync", "keys.jsonl", r.rotate)
	}},
	{name: "recover a compression", segmentSize: 1000, work: reopen, before: func(r *rig) {
		started(r)
		killedAt(r, "remove", "records/", func() { r.append(1) })
	}},
}

// A trial is one way to go through a scenario.
type trial struct {
	lasting  bool // all later operations fail too
	signEach bool
	restart  bool // the process restarts and appends before the power is cut
}

func TestEveryFileOperationMayFail(t *testing.T) {
	shareCodecs(t)
	for _, s := range scenarios {
		for bits := range 8 {
			way := trial{lasting: bits&1 != 0, signEach: bits&2 != 0, restart: bits&4 != 0}
			t.Run(fmt.Sprintf("%s/%+v", s.name, way), func(t *testing.T) {
				t.Parallel()
				n := 0
				for way.run(t, s, n, uint64(n*8+bits)) {
					n++
				}
				if n < 8 {
					t.Fatalf("the scenario has only %d file operations", n)
				}
			})
		}
	}
}

// run fails operation n, and reports whether there was one.
func (way trial) run(t *testing.T, s scenario, n int, seed uint64) bool {
	failed := ""
	withRig(t, seed, store.Options{SignEach: way.signEach, SegmentSize: s.segmentSize}, func(r *rig) {
		defer func() {
			if r.t.Failed() {
				r.t.Logf("operation %d failed: %s", n, failed)
			}
		}()
		r.hasReader = rand.New(rand.NewPCG(seed, 1)).IntN(2) == 0
		s.before(r)
		count := 0
		r.disk.Inject(func(op, name string) bool {
			count++
			if count == n+1 {
				failed = op + " " + name
			}
			return count == n+1 || way.lasting && count > n
		})
		s.work(r)
		if way.restart {
			r.kill()
			r.recover()
		}
		r.cutPower()
		r.recover()
		r.audit()
	})
	return failed != ""
}

// The power goes between a write and its sync, so any of its sectors may be lost.
func TestPowerCutInsideACommit(t *testing.T) {
	for seed := range uint64(100) {
		withRig(t, seed, store.Options{SignEach: seed%2 == 0}, func(r *rig) {
			r.hasReader = true
			started(r)
			for range 2 {
				killedAt(r, "sync", "records/", func() { r.append(6) })
				r.cutPower()
				r.recover()
			}
			r.audit()
		})
	}
}
