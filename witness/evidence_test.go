package witness_test

import (
	"bytes"
	"errors"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/witness"
)

func TestAWitnessStopsAnOldCopyBeforeItSigns(t *testing.T) {
	r := newRig(t)
	old := rewrite(r, 1)
	again := logtest.Save(t, os.DirFS(old))
	logtest.Write(t, old, oldcopy.LocationFile, logtest.Read(t, r.dir, oldcopy.LocationFile)) // so it has a move to record
	log := logtest.Open(t, old, auditseal.Options{})
	r.start(log)
	if _, err := log.Append(t.Context(), logtest.Event(0)); !errors.Is(err, auditseal.ErrOldCopy) ||
		!strings.Contains(err.Error(), "through seq 9, and the folder ends at seq 5") {
		t.Errorf("Append gives %v", err)
	}
	logtest.Check(t, log.Close())
	if n := len(logtest.Records(t, os.DirFS(old))); n != 6 {
		t.Errorf("the copy has %d records", n)
	}

	logtest.Write(t, again, oldcopy.LocationFile, logtest.Read(t, r.dir, oldcopy.LocationFile))
	evidence, err := witness.Options{Witnesses: []witness.Witness{r.witness}}.Evidence()
	logtest.Check(t, err)
	if _, err := auditseal.Open(again, auditseal.Options{Evidence: evidence}); !errors.Is(err, auditseal.ErrOldCopy) {
		t.Errorf("Open gives %v", err)
	}
}

func TestASlowWitnessStopsAnOldCopyWhenItAnswers(t *testing.T) {
	r := newRig(t)
	old, answer := rewrite(r, 8), make(chan struct{})
	r.answer(func(w http.ResponseWriter, request *http.Request) {
		<-answer
		r.server.ServeHTTP(w, request)
	})
	log := logtest.Open(t, old, auditseal.Options{})
	r.start(log)
	_, err := log.Append(t.Context(), logtest.Event(0))
	close(answer)
	logtest.Check(t, err)
	logtest.Eventually(t, "it is not ready", func() bool { return errors.Is(log.Ready(t.Context()), auditseal.ErrOldCopy) })
}

func TestALyingWitnessStopsNothing(t *testing.T) {
	r := newRig(t)
	r.cosign()
	lie := bytes.Replace(r.latest(), []byte("\n1\n"), []byte("\n99\n"), 1)
	r.answer(func(w http.ResponseWriter, request *http.Request) {
		if request.Method == http.MethodGet {
			respondWith(http.StatusOK, string(lie))(w, request)
		} else {
			respondWith(http.StatusConflict, "99\n")(w, request)
		}
	})
	log := logtest.Open(t, r.dir, auditseal.Options{})
	r.start(log)
	logtest.Eventually(t, "it has claimed a conflict", func() bool { return r.conflicts.Load() > 0 })
	logtest.Append(t, log, logtest.Event(0))
}
