package witness_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/witness"
)

func awaitSize(t *testing.T, client *witness.Client, size int64) {
	t.Helper()
	logtest.Eventually(t, fmt.Sprint(size, " records are cosigned"), func() bool { return client.Status()[0].Size == size })
}

func TestGrowthIsSentLongBeforeTheInterval(t *testing.T) {
	r := newRig(t)
	r.witness.Interval = time.Hour
	log := logtest.Open(t, r.dir, auditseal.Options{})
	client := r.start(log)
	awaitSize(t, client, 1)
	logtest.Append(t, log, logtest.Events(3)...)
	awaitSize(t, client, 4)
	logtest.Check(t, log.Enqueue(t.Context(), logtest.Event(4)))
	logtest.Check(t, log.Close()) // which closes the client
	if saved := witnesspos.Read(os.DirFS(r.dir), r.id, r.witness.Key); saved.Size != 5 || witness.Status(saved) != client.Status()[0] {
		t.Errorf("the folder says %+v, and the client %+v", saved, client.Status())
	}
}

func TestAnIdleLogIsCosignedAgain(t *testing.T) {
	r := newRig(t)
	client := r.start(logtest.Open(t, r.dir, auditseal.Options{}))
	awaitSize(t, client, 1)
	first := client.Status()[0].CosignedAt
	logtest.Eventually(t, "there is a later cosignature", func() bool { return client.Status()[0].CosignedAt.After(first) })
}

func TestAWitnessThatWasDownCatchesUp(t *testing.T) {
	r := newRig(t)
	r.cosign()
	r.answer(respondWith(http.StatusServiceUnavailable, "later"))
	log := logtest.Open(t, r.dir, auditseal.Options{})
	client := r.start(log)
	_, err := log.AppendBatch(t.Context(), logtest.Events(1000))
	logtest.Check(t, err)
	logtest.Eventually(t, "the error shows", func() bool { return strings.Contains(client.Status()[0].Error, "503") })
	r.answer(r.server.ServeHTTP)
	awaitSize(t, client, 1001)
	if status := client.Status()[0]; status.Error != "" || r.conflicts.Load() != 0 {
		t.Errorf("the status is %+v", status)
	}
}

func TestALostAnswerAndADoctoredTreeFileAreNoConflict(t *testing.T) {
	r := newRig(t)
	r.write(r.dir, logtest.Events(600)...)
	r.answer(func(w http.ResponseWriter, request *http.Request) {
		r.server.ServeHTTP(httptest.NewRecorder(), request)
		w.WriteHeader(http.StatusBadGateway)
	})
	if _, err := r.submit(r.dir); err == nil {
		t.Fatal("a lost answer counts")
	}
	r.answer(r.server.ServeHTTP)
	log := logtest.Open(t, r.dir, auditseal.Options{})
	logtest.Append(t, log, logtest.Event(0))
	logtest.Write(t, r.dir, "index/tree", bytes.Repeat([]byte{7}, 3*32))
	client := r.start(log)
	logtest.Check(t, client.Close())
	if status := client.Status()[0]; status.Size != 602 || r.conflicts.Load() != 0 {
		t.Errorf("the status is %+v", status)
	}
}

func TestABadAnswerIsNeitherKeptNorLoopedOn(t *testing.T) {
	for name, c := range map[string]struct {
		answer   func(*rig) http.HandlerFunc
		error    string
		conflict bool
	}{
		"409 with our own size": {fixed(409, "6\n"), "are not the ones", true},
		"409 with no size":      {fixed(409, ""), "are not the ones", true},
		"422":                   {fixed(422, ""), "are not the ones", true},
		"404":                   {fixed(404, "\x1b[2J"), `"\x1b[2J"; check the url`, false},
		"a redirect":            {func(*rig) http.HandlerFunc { return http.RedirectHandler("/", http.StatusTemporaryRedirect).ServeHTTP }, "307", false},
		"an empty 200":          {fixed(200, ""), "not cosigned", false},
		"a page":                {fixed(200, strings.Repeat("<p>", 1<<20)), "not a checkpoint", false},
		"another size each time": {func(r *rig) http.HandlerFunc {
			return func(w http.ResponseWriter, request *http.Request) {
				respondWith(409, fmt.Sprintln(1+r.requests.Load()%2))(w, request)
			}
		}, "another size in every answer", false},
		"a spoilt cosignature": {func(r *rig) http.HandlerFunc {
			line := r.latest()
			line = line[bytes.LastIndex(line, []byte("—")):]
			copy(line[len(line)-20:], "AAAAAAAAAAAA")
			return respondWith(200, string(line))
		}, "not validly", false},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.witness.Interval = time.Hour
			r.write(r.dir, logtest.Events(5)...)
			r.cosign()
			kept := logtest.Read(t, r.dir, witnesspos.CheckpointFile(r.witness.Key))
			r.answer(c.answer(r))
			before := r.requests.Load()
			status, err := r.submit(r.dir)
			if err == nil || !strings.Contains(status.Error, c.error) || (status.Conflict != "") != c.conflict {
				t.Errorf("Close gives %v, and the status is %+v", err, status)
			}
			if made := r.requests.Load() - before; made > 6 {
				t.Errorf("two attempts made %d requests", made)
			}
			if !bytes.Equal(kept, logtest.Read(t, r.dir, witnesspos.CheckpointFile(r.witness.Key))) {
				t.Error("the kept cosignature was replaced")
			}
		})
	}
}

func fixed(status int, body string) func(*rig) http.HandlerFunc {
	return func(*rig) http.HandlerFunc { return respondWith(status, body) }
}

func TestAWitnessThatHangsHoldsUpNeitherAppendsNorClose(t *testing.T) {
	r := newRig(t)
	r.answer(func(_ http.ResponseWriter, request *http.Request) {
		_, _ = io.Copy(io.Discard, request.Body) // or the server would not notice the client leave
		<-request.Context().Done()
	})
	log := logtest.Open(t, r.dir, auditseal.Options{})
	client, err := witness.Start(log, witness.Options{Witnesses: []witness.Witness{r.witness}, Timeout: 200 * time.Millisecond})
	logtest.Check(t, err)
	logtest.Eventually(t, "it is asked", func() bool { return r.requests.Load() > 0 })
	logtest.Append(t, log, logtest.Events(3)...)
	if err := client.Close(); err == nil || !strings.Contains(err.Error(), "deadline") {
		t.Errorf("Close gives %v", err)
	}
}

func TestOnConflictCanAppendWhileTheLogCloses(t *testing.T) {
	r := newRig(t)
	r.answer(respondWith(http.StatusConflict, "99\n"))
	log := logtest.Open(t, r.dir, auditseal.Options{})
	_, err := witness.Start(log, witness.Options{Witnesses: []witness.Witness{r.witness}, OnConflict: func(s witness.Status) {
		if _, err := log.Append(t.Context(), auditseal.Event{Action: "witness.dispute", Outcome: auditseal.Failure, Principal: s.Name}); err != nil {
			t.Error(err)
		}
	}})
	logtest.Check(t, errors.Join(err, log.Close()))
	if n := len(logtest.WithAction(t, os.DirFS(r.dir), "witness.dispute")); n != 1 {
		t.Errorf("there are %d records of it", n)
	}
}

func TestStartRefusesWhatCannotWork(t *testing.T) {
	r := newRig(t)
	log, closed := logtest.Open(t, r.dir, auditseal.Options{}), logtest.Open(t, logtest.Dir(t), auditseal.Options{})
	logtest.Check(t, closed.Close())
	running := r.start(log)
	url, key := r.witness.URL, r.witness.Key
	for want, c := range map[string]struct {
		log       *auditseal.Log
		witnesses []witness.Witness
	}{
		"NAME+HASH+KEY":    {log, []witness.Witness{{URL: url}}},
		"do not agree":     {log, []witness.Witness{{URL: url, Key: "x" + key}}},
		"private key":      {log, []witness.Witness{{URL: url, Key: string(logtest.Read(t, r.state, "witness.key"))}}},
		"https://":         {log, []witness.Witness{{URL: "127.0.0.1:1", Key: key}}},
		"negative":         {log, []witness.Witness{{URL: url, Key: key, Interval: -1}}},
		"twice":            {log, []witness.Witness{r.witness, r.witness}},
		"a client already": {log, []witness.Witness{r.witness}},
		"closed":           {closed, []witness.Witness{r.witness}},
		"without a folder": {logtest.Open(t, "", withoutFolder()), []witness.Witness{r.witness}},
	} {
		if _, err := witness.Start(c.log, witness.Options{Witnesses: c.witnesses}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("the error is %v, want one with %q", err, want)
		}
	}
	logtest.Check(t, running.Close())
	logtest.Check(t, r.start(log).Close())
	if off := r.start(logtest.Open(t, "", auditseal.Options{Disabled: true})); len(off.Status()) != 0 || off.Close() != nil {
		t.Error("a log that is turned off has witnesses")
	}
}

func withoutFolder() auditseal.Options {
	return auditseal.Options{NoFolder: true, Sinks: []sink.Route{{Name: "all", Sink: new(logtest.Receiver)}}}
}
