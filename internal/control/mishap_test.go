package control_test

import (
	"os"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// These are small cases of what the simulation covers at random.

func TestAPolicyWithNothingInForceCanBeRestated(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{})
	store, err := control.Of(log).Store()
	logtest.Check(t, err)
	logtest.Check(t, store.Restate(t.Context(), func(*system.Policy) {}))
	logtest.Check(t, log.Close())
	state, err := policy.Read(t.Context(), os.DirFS(dir))
	logtest.Check(t, err)
	logtest.Check(t, state.Doubt)
}

func TestAnErasureOutlivesTheLossOfTheNewestRecords(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 1)
	older, active := logtest.Load(t, r.dir), logtest.Segments(t, os.DirFS(r.dir))[0].Name()
	logtest.Check(t, r.erase("ana", "acme"))
	for _, names := range [][]string{{active, "private/people"}, {string(folder.Erasures)}} {
		for _, name := range names {
			r.remove(name)
			if older[name] != nil {
				logtest.Write(t, r.dir, name, older[name].Data)
			}
		}
		if found := r.found("principal=ana", true); len(found) > 0 {
			t.Errorf("with older copies of %v, a search reveals %s", names, found[0])
		}
	}
}
