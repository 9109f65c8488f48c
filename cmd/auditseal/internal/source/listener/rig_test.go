package listener

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/sender"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

const loopback = "127.0.0.1:0"

var (
	anyone      = Settings{Address: loopback, AllowAnyone: true}
	anyoneNoAck = Settings{Address: loopback, AllowAnyone: true, NoAck: true}
	appends     = authz.Grant{Allow: []authz.Permission{authz.Append}}
)

// A rig is a collector whose disk can be made to fail.
type rig struct {
	Deps
	t     *testing.T
	files *faultfs.FS

	mu              sync.Mutex
	refused, alerts []string
}

func newRig(t *testing.T, config engine.Config, rules ...auth.Rule) *rig {
	r := &rig{t: t, files: faultfs.New(1)}
	config.Files, config.Store.Now, config.Store.Logger = r.files, time.Now, logtest.Quiet()
	config.Policy.Timeout = cmp.Or(config.Policy.Timeout, time.Minute)
	log, err := control.Open("", config, retention.Rules{})
	logtest.Check(t, err)
	t.Cleanup(func() { log.Close() })
	tokens, err := log.Tokens()
	logtest.Check(t, err)
	r.Deps = Deps{
		Log: log, Auth: auth.New(tokens, auth.Settings{Rules: rules}), Failures: auth.NewFailures(log), Logger: logtest.Quiet(),
		Refused: func(reason string) { r.note(&r.refused, reason) },
	}
	t.Cleanup(r.Failures.Close)
	return r
}

func (r *rig) note(list *[]string, text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	*list = append(*list, text)
}

func (r *rig) noted(list *[]string) []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(*list)
}

func (r *rig) awaitRefusal(reason string) {
	r.t.Helper()
	logtest.Eventually(r.t, "something is refused as "+reason, func() bool { return slices.Contains(r.noted(&r.refused), reason) })
}

// verifySender must come before start.
func (r *rig) verifySender(folder string, s sender.Sender, key []byte) {
	var err error
	s.Key, err = sender.ParseKey(key, nil)
	logtest.Check(r.t, err)
	checker := sender.New(sender.Settings{Senders: []sender.Sender{s}, Folder: folder}, func(_, message string) { r.note(&r.alerts, message) })
	r.t.Cleanup(func() { checker.Close() })
	r.Senders = checker
}

func (r *rig) start(settings Settings) *Listener {
	l, err := Start(settings, r.Deps)
	logtest.Check(r.t, err)
	r.t.Cleanup(func() { _ = l.Shutdown(r.t.Context()) }) // which has ended
	return l
}

func (r *rig) shutDown(l *Listener) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), time.Minute)
	defer cancel()
	logtest.Check(r.t, l.Shutdown(ctx))
}

// delivered returns the records that have a submitter, among those that a power cut would leave.
func (r *rig) delivered() []record.Record {
	return slices.DeleteFunc(logtest.Records(r.t, r.files.PowerCut()), func(r record.Record) bool { return r.Submitter.Kind == "" })
}

func (r *rig) checkActions(want ...string) []record.Record {
	r.t.Helper()
	records := r.delivered()
	var got []string
	for _, stored := range records {
		got = append(got, stored.Action)
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("stored %d: %.400s\nwant %d: %.400s", len(got), fmt.Sprint(got), len(want), fmt.Sprint(want))
	}
	return records
}

func event(action string) string { return `{"action":"` + action + `","outcome":"success"}` + "\n" }

// numbered returns n events, and their actions.
func numbered(n int) (text string, actions []string) {
	var lines strings.Builder
	for i := range n {
		actions = append(actions, fmt.Sprint("e", i))
		lines.WriteString(event(actions[i]))
	}
	return lines.String(), actions
}

type peer struct {
	net.Conn
	t       *testing.T
	answers *bufio.Reader
}

func dial(t *testing.T, l *Listener) *peer {
	conn, err := net.Dial(l.Addr().Network(), l.Addr().String())
	logtest.Check(t, err)
	return newPeer(t, conn)
}

func newPeer(t *testing.T, conn net.Conn) *peer {
	t.Cleanup(func() { conn.Close() })
	logtest.Check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return &peer{conn, t, bufio.NewReader(conn)}
}

func (p *peer) send(text ...string) *peer {
	p.t.Helper()
	_, err := io.WriteString(p, strings.Join(text, ""))
	logtest.Check(p.t, err)
	return p
}

func (p *peer) awaitAck(want int) {
	p.t.Helper()
	for n := 0; n != want; {
		if _, err := fmt.Fscanf(p.answers, "ack %d\n", &n); err != nil || n > want {
			p.t.Fatalf("waiting for ack %d: ack %d, %v", want, n, err)
		}
	}
}

// awaitEnd ends the test unless the listener hangs up without another word.
func (p *peer) awaitEnd() {
	p.t.Helper()
	rest, err := io.ReadAll(p.answers)
	if len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Fatalf("got %q and %v, want the end", rest, err)
	}
}

func (p *peer) closeWrite() *peer {
	logtest.Check(p.t, p.Conn.(interface{ CloseWrite() error }).CloseWrite())
	return p
}
