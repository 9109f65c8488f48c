package cosigner

import (
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

func TestEachRequestGetsTheAnswerOfTheProtocol(t *testing.T) {
	h := newHistory(t)
	n := h.server(faultfs.New(1))
	signed := func(text string) string {
		signed, err := note.Sign(&note.Note{Text: h.identity.Name() + "\n" + text}, h.identity)
		logtest.Check(t, err)
		return "old 0\n\n" + string(signed)
	}
	hash := tlog.Hash{}.String() + "\n"
	stranger := "— other " + strings.Repeat("A", 92) + "\n"
	for _, step := range []struct {
		what, body string
		status     int
		size       int64
	}{
		{"nothing", "", 400, -1},
		{"no checkpoint", "old 0\n\n", 400, -1},
		{"a leading zero", strings.Replace(h.body(0, 5), "old 0", "old 00", 1), 400, -1},
		{"a negative size", h.body(-1, 5), 400, -1},
		{"a bad hash", strings.Replace(h.body(0, 5), "\n", "\nxyz\n", 1), 400, -1},
		{"64 hashes", strings.Replace(h.body(0, 5), "\n", "\n"+strings.Repeat(hash, 64), 1), 400, -1},
		{"too much", h.body(0, 5) + strings.Repeat(stranger, 2000), 413, -1},
		{"an unknown log", newHistory(t).body(0, 5), 404, -1},
		{"a changed text", strings.Replace(h.body(0, 5), "\n5\n", "\n6\n", 1), 403, -1},
		{"a proof from nothing", strings.Replace(h.body(0, 5), "\n", "\n"+hash, 1), 422, -1},
		{"an empty tree with a root", signed("0\n" + hash), 422, -1},
		{"an empty extension line", signed("1\n" + hash + "\nmore\n"), 400, -1},
		{"an old size too early", h.body(3, 5), 409, -1},
		{"the empty tree", h.body(0, 0), 200, 0},
		{"a stranger's signature too", h.body(0, 5) + stranger, 200, 5},
		{"the same again", h.body(5, 5), 200, 5},
		{"an old size above the new", h.body(6, 5), 400, 5},
		{"a stale old size", h.body(0, 9), 409, 5},
		{"a smaller tree", h.body(0, 4), 409, 5},
		{"another root", h.fork(1).body(5, 5), 422, 5},
		{"a longer fork", h.fork(1).body(5, 9), 422, 5},
		{"no proof", strings.Replace(h.body(0, 9), "old 0", "old 5", 1), 422, 5},
		{"growth", h.body(5, 9), 200, 9},
	} {
		answer := post(n, step.body)
		if size := h.served(n); answer.Code != step.status || size != step.size {
			t.Fatalf("%s: the answer is %d %q and the size %d, want %d and %d", step.what, answer.Code, answer.Body, size, step.status, step.size)
		}
	}
	if answer := post(n, h.body(0, 9)); answer.Body.String() != "9\n" || answer.Header().Get("Content-Type") != "text/x.tlog.size" {
		t.Errorf("a 409 is %q, with %v", answer.Body, answer.Header())
	}
}

func TestOfConcurrentForksOneIsCosigned(t *testing.T) {
	h := newHistory(t)
	n := h.server(faultfs.New(1))
	post(n, h.body(0, 1))
	var cosigned atomic.Int64
	var requests sync.WaitGroup
	for variant := range 32 {
		body := h.fork(variant).body(1, int64(2+variant%4))
		requests.Go(func() {
			if post(n, body).Code == http.StatusOK {
				cosigned.Add(1)
			}
		})
	}
	requests.Wait()
	if cosigned.Load() != 1 {
		t.Errorf("%d were cosigned", cosigned.Load())
	}
}

func TestNoCosignatureOutlivesItsState(t *testing.T) {
	h := newHistory(t)
	for failing, fired := 0, true; fired; failing++ {
		files, operations := faultfs.New(uint64(failing)), 0
		n := h.server(files)
		files.Inject(func(string, string) bool { operations++; return operations == failing+1 })
		cosigned := int64(0)
		for size := int64(2); size < 5; size++ {
			switch answer := post(n, h.body(cosigned, size)); answer.Code {
			case http.StatusOK:
				cosigned = size
			case http.StatusInternalServerError:
			default:
				t.Fatalf("operation %d fails: the answer is %d", failing, answer.Code)
			}
			if served := max(h.served(n), 0); served != cosigned {
				t.Fatalf("operation %d fails: it serves size %d, and has cosigned %d", failing, served, cosigned)
			}
		}
		fired = operations > failing
		if again := h.server(files.PowerCut()); h.served(again) < cosigned || again.Key() != n.Key() {
			t.Fatalf("operation %d fails: after a power cut it is at %d, and had cosigned %d", failing, h.served(again), cosigned)
		}
	}
}

func TestNoiseCannotCrowdOutTheEvidenceOfAFork(t *testing.T) {
	h, files := newHistory(t), faultfs.New(1)
	n := h.server(files)
	post(n, h.body(0, 100))
	for size := range int64(100) {
		post(n, h.body(0, size))
	}
	post(n, h.fork(1).body(0, 100))
	all, _ := fs.Glob(files, "logs/*/*.refused")
	forks, _ := fs.Glob(files, "logs/*/fork-100-*")
	if len(all) != maxEvidence+1 || len(forks) != 2 {
		t.Fatalf("there are %d refused checkpoints, and of the fork %v", len(all), forks)
	}
	for i, want := range []history{h, h.fork(1)} {
		if kept, _ := fs.ReadFile(files, forks[i]); !strings.HasPrefix(string(kept), string(want.request(0, 100).Checkpoint)) {
			t.Errorf("%s is %q", forks[i], kept)
		}
	}
}

func TestOpenRefusesToStartAfresh(t *testing.T) {
	h, dir := newHistory(t), t.TempDir()
	refused := func(dir string, opts Options, want string) {
		t.Helper()
		if _, err := Open(dir, opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("the error is %v, want one with %q", err, want)
		}
	}
	refused(dir, Options{Name: "a b"}, "no space")
	refused(dir, Options{Logs: []string{"nonsense"}}, "neither a log.pub")
	refused(logtest.Build(t, auditseal.Options{}, logtest.Events(1)), h.options(), "a log's folder")
	n, err := Open(dir, h.options())
	logtest.Check(t, err)
	post(n, h.body(0, 5))
	refused(dir, h.options(), "is in use by")
	logtest.Check(t, n.Close())
	if answer := post(n, h.body(5, 6)); answer.Code != http.StatusServiceUnavailable {
		t.Errorf("after Close the answer is %d", answer.Code)
	}
	refused(dir, Options{Name: "other"}, "is called w")
	logtest.Write(t, dir, filepath.Join(logsDir, protocol.OriginHash(h.identity.Name()), "checkpoint"), h.request(0, 2).Checkpoint)
	refused(dir, h.options(), "is not this witness's checkpoint")
	logtest.Check(t, os.Remove(filepath.Join(dir, secretFile)))
	refused(dir, h.options(), "witness.key is missing")
}
