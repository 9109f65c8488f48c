package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/audithttp"
	"github.com/auditseal/auditseal/client"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/port"
	"github.com/auditseal/auditseal/record"
)

// A mortalCollector is `auditseal serve`, which comes back at the same address.
type mortalCollector struct {
	t                   *testing.T
	dir, address, token string
	config              string
	process             *exec.Cmd
}

func newMortalCollector(t *testing.T, tokenFlags ...string) *mortalCollector {
	c := &mortalCollector{t: t, dir: t.TempDir(), address: port.Address(t)}
	c.token = mustRun(t, append([]string{"token", "create", "service", "--allow", "append", "--dir", c.dir}, tokenFlags...)...)
	c.start()
	return c
}

func (c *mortalCollector) start() {
	c.t.Helper()
	process := exec.CommandContext(c.t.Context(), "auditseal", "serve", "--dir", c.dir, "--listen", c.address)
	process.Env = append(os.Environ(), "AUDITSEAL_CONFIG="+c.config)
	stderr, err := process.StderrPipe()
	logtest.Check(c.t, err)
	logtest.Check(c.t, process.Start())
	c.process = process
	c.t.Cleanup(func() { _ = process.Wait() }) // the context has ended it
	var talk []string
	for lines := bufio.NewScanner(stderr); lines.Scan(); talk = append(talk, lines.Text()) {
		if _, address, ok := strings.Cut(lines.Text(), "Listening on http://"); ok {
			c.address = strings.Fields(address)[0]
			go func() { _, _ = io.Copy(io.Discard, stderr) }()
			return
		}
	}
	c.t.Fatalf("serve ended: %q", talk)
}

func (c *mortalCollector) stop(signal os.Signal) {
	c.t.Helper()
	logtest.Check(c.t, c.process.Process.Signal(signal))
	if err := c.process.Wait(); err != nil && signal == syscall.SIGTERM {
		c.t.Fatalf("after SIGTERM: %v", err)
	}
}

func (c *mortalCollector) connect(opts client.Options) *client.Client {
	opts.Addresses, opts.Token = []string{"http://" + c.address}, c.token
	audit, err := client.New(opts)
	logtest.Check(c.t, err)
	c.t.Cleanup(func() { _ = audit.Close() }) // it cannot fail
	return audit
}

// holdsExactly checks that the log is intact, and that its load is the receipts' records and no other.
func (c *mortalCollector) holdsExactly(receipts []record.Receipt) {
	c.t.Helper()
	mustRun(c.t, "verify", c.dir)
	stored := map[string]record.Record{}
	for _, r := range logtest.WithAction(c.t, os.DirFS(c.dir), "load") {
		if first, twice := stored[r.ID]; twice {
			c.t.Fatalf("an event is stored twice:\n%s\n%s", first.Line, r.Line)
		}
		stored[r.ID] = r
	}
	repeats := 0
	for _, receipt := range receipts {
		if r := stored[receipt.EventID]; r.Seq != receipt.Seq || r.Hash() != receipt.Hash {
			c.t.Fatalf("the record of receipt %+v is lost or changed", receipt)
		}
		if receipt.Repeated {
			repeats++
		}
	}
	if len(stored) != len(receipts) {
		c.t.Errorf("%d records for %d receipts", len(stored), len(receipts))
	}
	c.t.Logf("%d receipts, of which %d answered a repeat", len(receipts), repeats)
}

// A crowd is 64 callers, half with a client each and half sharing one.
type crowd struct {
	callers  sync.WaitGroup
	done     atomic.Bool
	mu       sync.Mutex
	receipts []record.Receipt
}

// newCrowd appends until it is dismissed. An event is sent again for as long as again says.
func newCrowd(c *mortalCollector, timeout time.Duration, again func(error) bool) *crowd {
	w, shared := &crowd{}, c.connect(client.Options{Timeout: timeout})
	c.t.Cleanup(func() { w.dismiss() })
	for caller := range 64 {
		audit := shared
		if caller%2 == 0 {
			audit = c.connect(client.Options{Timeout: timeout})
		}
		w.callers.Go(func() {
			for n := 0; !w.done.Load(); n++ {
				event := auditseal.Event{Action: "load", Outcome: auditseal.Success, Resource: fmt.Sprint(caller, "-", n)}
				receipt, err := audit.Append(c.t.Context(), event)
				for event.ID = receipt.EventID; err != nil; receipt, err = audit.Append(c.t.Context(), event) {
					if c.t.Context().Err() != nil || !again(err) {
						return
					}
				}
				w.mu.Lock()
				w.receipts = append(w.receipts, receipt)
				w.mu.Unlock()
			}
		})
	}
	return w
}

func (w *crowd) awaitMore(t *testing.T, n int) {
	count := func() int {
		w.mu.Lock()
		defer w.mu.Unlock()
		return len(w.receipts)
	}
	goal := count() + n
	logtest.Eventually(t, "more receipts", func() bool { return count() >= goal })
}

func (w *crowd) dismiss() []record.Receipt {
	w.done.Store(true)
	w.callers.Wait()
	return w.receipts
}

func TestCollectorKilledUnder64ClientsHasEachEventOnce(t *testing.T) {
	t.Parallel()
	c, random := newMortalCollector(t), rand.New(rand.NewPCG(3, 4))
	// The timeout is short, so that callers retry as well as their clients.
	load := newCrowd(c, 600*time.Millisecond, func(err error) bool {
		transient := errors.Is(err, auditseal.ErrFailed) || errors.Is(err, auditseal.ErrNotAvailable)
		if !transient {
			t.Error(err)
		}
		return transient
	})
	for range 8 {
		load.awaitMore(t, 200+random.IntN(400))
		c.stop(syscall.SIGKILL)
		c.start()
	}
	receipts := load.dismiss()
	c.stop(syscall.SIGTERM)
	c.holdsExactly(receipts)
}

// Nobody retries with a restarted collector, so a record that was stored and not answered would show.
func TestCollectorAnswersAllThatItStoresBeforeSIGTERMEndsIt(t *testing.T) {
	t.Parallel()
	c := newMortalCollector(t)
	load := newCrowd(c, 4*time.Second, func(error) bool { return false })
	load.awaitMore(t, 1000)
	c.stop(syscall.SIGTERM)
	c.holdsExactly(load.dismiss())
}

func TestClientAndMiddlewareAgainstTheCollector(t *testing.T) {
	t.Parallel()
	c, ctx := newMortalCollector(t, "--tenant", "acme"), context.Background()
	audit := c.connect(client.Options{DigestKey: bytes.Repeat([]byte{7}, 32)})
	logtest.Check(t, audit.Ready(ctx))

	broken := "a\xff\x00\r\n\u2028\""
	_, err := audit.Append(ctx, auditseal.Event{
		ID: strings.Repeat("\xff", 255), Action: "text", Outcome: auditseal.Denied, Principal: broken,
		Detail: []slog.Attr{slog.String(broken, broken), slog.String(broken, "again")},
	})
	logtest.Check(t, err)

	events := logtest.Events(3)
	events[1].Tenant = "rival"
	_, err = audit.AppendBatch(ctx, events)
	if invalid, ok := errors.AsType[*auditseal.InvalidError](err); !ok || invalid.Index != 1 || !strings.Contains(err.Error(), "tenant") {
		t.Errorf("another tenant's event gives %v", err)
	}

	c.token = "wrong"
	if err := c.connect(client.Options{}).Ready(ctx); !errors.Is(err, auditseal.ErrNotAvailable) || !strings.Contains(err.Error(), "UNAUTHENTICATED") {
		t.Errorf("Ready with a wrong token gives %v", err)
	}

	echo := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { _, _ = io.Copy(w, r.Body) })
	handler, response := audithttp.Middleware(audit, audithttp.Options{})(echo), httptest.NewRecorder()
	handler.ServeHTTP(response, httptest.NewRequest(http.MethodPut, "/plans", strings.NewReader("the plans")))
	c.stop(syscall.SIGTERM)
	digest, err := audit.Digest([]byte("the plans"))
	logtest.Check(t, err)
	if found := mustRun(t, "query", "detail.body.digest="+digest, "--dir", c.dir); response.Code != http.StatusOK || !strings.Contains(found, `"resource":"/plans"`) {
		t.Errorf("status %d, and a search for the digest finds %q", response.Code, found)
	}
	if r := logtest.WithAction(t, os.DirFS(c.dir), "text")[0]; r.Principal != strings.ReplaceAll(broken, "\xff", `\xff`) {
		t.Errorf("the principal is stored as %q", r.Principal)
	}
}
