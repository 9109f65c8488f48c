package witness_test

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/witness/cosigner"
	"github.com/auditseal/auditseal/internal/witness/protocol"
	"github.com/auditseal/auditseal/verify"
	"github.com/auditseal/auditseal/witness"
)

// A rig is a log's folder, and our own witness for it on loopback.
type rig struct {
	*testing.T
	dir, id, state string
	public         []byte
	server         *cosigner.Server
	witness        witness.Witness

	handler   atomic.Pointer[http.HandlerFunc]
	requests  atomic.Int64 // for a cosignature
	conflicts atomic.Int64
}

func newRig(t *testing.T) *rig {
	t.Parallel()
	r := &rig{T: t, dir: logtest.Dir(t), state: t.TempDir()}
	log := logtest.Open(t, r.dir, auditseal.Options{})
	r.id, r.public = log.ID(), logtest.Read(t, r.dir, "log.pub")
	logtest.Check(t, log.Close())
	r.startServer()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if request.Method == http.MethodPost {
			r.requests.Add(1)
		}
		(*r.handler.Load())(w, request)
	}))
	t.Cleanup(func() { server.Close(); logtest.Check(t, r.server.Close()) })
	r.witness = witness.Witness{URL: server.URL, Key: r.server.Key(), Interval: 5 * time.Millisecond}
	return r
}

func (r *rig) startServer() {
	var err error
	r.server, err = cosigner.Open(r.state, cosigner.Options{Name: "example.com/w", Logs: []string{string(r.public)}, Logger: logtest.Quiet()})
	logtest.Check(r, err)
	r.answer(r.server.ServeHTTP)
}

func (r *rig) answer(handler http.HandlerFunc) { r.handler.Store(&handler) }

func respondWith(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		fmt.Fprint(w, body)
	}
}

func (r *rig) start(log *auditseal.Log) *witness.Client {
	client, err := witness.Start(log, witness.Options{Witnesses: []witness.Witness{r.witness}, OnConflict: func(witness.Status) { r.conflicts.Add(1) }})
	logtest.Check(r, err)
	return client
}

// write adds events to the log in dir, with no witness.
func (r *rig) write(dir string, events ...auditseal.Event) {
	log := logtest.Open(r, dir, auditseal.Options{})
	_, err := log.AppendBatch(r.Context(), events)
	logtest.Check(r, errors.Join(err, log.Close()))
}

// submit has the log in dir offered to the witness, and returns how that ended.
func (r *rig) submit(dir string) (witness.Status, error) {
	log := logtest.Open(r, dir, auditseal.Options{})
	client := r.start(log)
	err := client.Close()
	logtest.Check(r, log.Close())
	return client.Status()[0], err
}

func (r *rig) cosign() witness.Status {
	status, err := r.submit(r.dir)
	logtest.Check(r, err)
	return status
}

func (r *rig) backup() string { return logtest.Save(r, os.DirFS(r.dir)) }

func (r *rig) latest() []byte {
	remote, err := protocol.NewRemote(r.witness.URL, nil)
	logtest.Check(r, err)
	defer remote.Close()
	latest, err := remote.Latest(r.Context(), r.id)
	logtest.Check(r, err)
	return latest
}

// verify demands the witness's cosignature, and wants the verdict and a finding with code, if any.
func (r *rig) verify(dir string, latest []byte, want verify.Verdict, code string) *verify.Report {
	r.Helper()
	report := logtest.Verify(r, os.DirFS(dir), verify.Options{Key: r.public, Witnesses: []verify.Witness{{Key: r.witness.Key, Latest: latest}}}, want)
	if code != "" && !slices.ContainsFunc(report.Findings, func(f verify.Finding) bool { return f.Code == code }) {
		r.Fatalf("no finding is %s: %v", code, report.Findings)
	}
	return report
}
