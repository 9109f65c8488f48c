package listener

import (
	"context"
	"errors"
	"net"
	"os"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
)

func everything(string, string) bool { return true }

func TestLinesAreHeldWhileTheDiskFails(t *testing.T) {
	t.Parallel()
	bestEffort := &catalog.Catalog{Name: "test", Events: []catalog.EventType{{Name: "e0", BestEffort: true}}}
	for name, gate := range map[string]engine.GateConfig{"critical": {}, "best-effort": {Catalogs: []*catalog.Catalog{bestEffort}}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, engine.Config{Gate: gate})
			p := dial(t, r.start(anyone))
			r.files.Inject(everything)
			p.send(event("e0"))
			r.awaitRefusal(ReasonUnavailable)
			r.files.Inject(nil)
			p.awaitAck(1)
			r.checkActions("e0")
			if waived := r.Log.Stats().Waived; waived != 0 {
				t.Errorf("%d events count as given up, although the listener held them", waived)
			}
		})
	}
}

func TestAWriteInDoubtIsStoredOnce(t *testing.T) {
	t.Parallel()
	siem := new(logtest.Receiver).Answer(logtest.Down)
	r := newRig(t, engine.Config{Sinks: []sink.Route{{Name: "siem", Sink: siem}}, Policy: delivery.Policy{Sinks: []string{"siem"}, Timeout: 200 * time.Millisecond}})
	p := dial(t, r.start(anyone)).send(event("a"), event("a"))
	r.awaitRefusal(ReasonUnavailable)
	siem.Answer(nil)
	p.awaitAck(2)
	r.checkActions("a", "a")
}

func TestAFailedDiskPushesBack(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	l := r.start(Settings{Address: unixAddress(t), AllowAnyone: true, NoAck: true})
	r.files.Inject(everything)
	p, text, sent := dial(t, l), `{"action":"a","outcome":"success","resource":"`+strings.Repeat("x ", 2000)+`"}`+"\n", 0
	for err := error(nil); !errors.Is(err, os.ErrDeadlineExceeded); {
		logtest.Check(t, errors.Join(err, p.SetWriteDeadline(time.Now().Add(500*time.Millisecond))))
		var n int
		n, err = p.Write([]byte(text))
		sent += n
		if sent > 2*queueBytes {
			t.Fatalf("the listener took %d bytes without storing any", sent)
		}
	}
	p.Close()
	r.files.Inject(nil)
	r.shutDown(l)
	if got, want := len(logtest.WithAction(t, r.files.Snapshot(), "a")), sent/len(text); got != want {
		t.Errorf("stored %d of %d", got, want)
	}
}

func TestASenderThatNeverReadsItsAcks(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	l := r.start(Settings{Address: unixAddress(t), AllowAnyone: true})
	p := dial(t, l)
	// A commit for each gives more acks than a Unix socket holds.
	_, actions := numbered(1000)
	for _, action := range actions {
		committed := r.Log.Stats().Size
		p.send(event(action))
		logtest.Eventually(t, action+" is stored", func() bool { return r.Log.Stats().Size > committed })
	}
	r.shutDown(l)
	r.checkActions(actions...)
}

func TestShutdownStoresWhatWasWritten(t *testing.T) {
	t.Parallel()
	for _, settings := range []Settings{anyone, anyoneNoAck, {Address: unixAddress(t), AllowAnyone: true, NoAck: true}} {
		r := newRig(t, engine.Config{})
		settings.MaxConnections = 1
		l := r.start(settings)
		text, actions := numbered(3000)
		p := dial(t, l).send(text)
		for range 3 { // the last of which are not even accepted
			dial(t, l).send(event("late")).closeWrite()
			actions = append(actions, "late")
		}
		r.shutDown(l)
		r.checkActions(actions...)
		if !settings.NoAck {
			p.awaitAck(3000)
		}
		p.awaitEnd()
	}
}

func TestShutdownEndsASenderThatNeverPauses(t *testing.T) {
	t.Parallel()
	for _, address := range []string{loopback, unixAddress(t)} {
		r := newRig(t, engine.Config{})
		l := r.start(Settings{Address: address, AllowAnyone: true, NoAck: true})
		p, written := dial(t, l).send(event("a")), make(chan int)
		go func() {
			for n := 1; ; n++ {
				if _, err := p.Write([]byte(event("a"))); err != nil {
					written <- n
					return
				}
				time.Sleep(time.Millisecond) // its pace
			}
		}()
		r.shutDown(l)
		_, unix := p.Conn.(*net.UnixConn)
		if want, got := <-written, len(r.delivered()); got == 0 || unix && runtime.GOOS == "linux" && got != want {
			t.Errorf("%s: stored %d of %d", address, got, want)
		}
	}
}

func TestShutdownSaysWhatItCouldNotStore(t *testing.T) {
	t.Parallel()
	r := newRig(t, engine.Config{})
	l := r.start(anyone)
	r.files.Inject(everything)
	p := dial(t, l).send(event("a"))
	r.awaitRefusal(ReasonUnavailable)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := l.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	p.awaitEnd()
	if !l.queue.TryAcquire(queueBytes) {
		t.Error("the queue was not given back")
	}
}
