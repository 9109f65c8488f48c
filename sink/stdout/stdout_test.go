package stdout_test

import (
	"bytes"
	"io"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/sinktest"
	"github.com/auditseal/auditseal/sink/stdout"
	"github.com/auditseal/auditseal/verify"
)

// An output is a stream that can block, and fail in the middle of a write.
type output struct {
	open sync.RWMutex
	mu   sync.Mutex
	text []byte
	full bool
	room int // once full
}

func (o *output) Write(p []byte) (n int, err error) {
	o.open.RLock()
	defer o.open.RUnlock()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.full {
		p, o.room, err = p[:o.room], 0, syscall.ENOSPC
	}
	o.text = append(o.text, p...)
	return len(p), err
}

func TestConformance(t *testing.T) {
	sinktest.Run(t, func(*testing.T) sinktest.Rig {
		o := &output{}
		return sinktest.Rig{
			New: func() (sink.Sink, error) { return stdout.New(stdout.Options{Writer: o}) },
			Received: func() (bodies [][]byte) {
				o.mu.Lock()
				defer o.mu.Unlock()
				for line := range bytes.Lines(o.text) {
					bodies = append(bodies, bytes.TrimSuffix(bytes.TrimPrefix(line, []byte(`{"auditseal":`)), []byte("}\n")))
				}
				return bodies
			},
			Stop:  func() { o.full = true },
			Start: func() { o.full = false },
			Stall: func() func() { o.open.Lock(); return o.open.Unlock },
		}
	})
}

func open(t *testing.T, o stdout.Options) *stdout.Sink {
	s, err := stdout.New(o)
	logtest.Check(t, err)
	return s
}

func bodies(texts ...string) (batch []sink.Message) {
	for _, text := range texts {
		batch = append(batch, sink.Message{Body: []byte(text)})
	}
	return batch
}

func TestCSV(t *testing.T) {
	for want, o := range map[string]stdout.Options{
		`{"a":"x,y"}` + "\n" + `{"a":"{1,\"2\""}` + "\n" + `{"a":"3,4"}` + "\n": {Key: "a"},
		"x,y\n{1,\"2\"\n3,4\n": {Bare: true},
	} {
		var text strings.Builder
		o.Writer = &text
		s := open(t, o)
		s.SetHeader([]byte("x,y"))
		logtest.Check(t, s.Deliver(t.Context(), bodies(`{1,"2"`)))
		logtest.Check(t, s.Deliver(t.Context(), bodies("3,4")))
		if text.String() != want {
			t.Errorf("got %q, want %q", text.String(), want)
		}
	}
}

func TestATornLineIsEnded(t *testing.T) {
	o := &output{full: true, room: 3}
	s := open(t, stdout.Options{Writer: o, Bare: true})
	for range 2 {
		if s.Deliver(t.Context(), bodies("first")) == nil {
			t.Fatal("a short write passed")
		}
	}
	o.full = false
	logtest.Check(t, s.Deliver(t.Context(), bodies("first")))
	logtest.Check(t, s.Deliver(t.Context(), bodies("second")))
	if got := string(o.text); got != "fir\nfirst\nsecond\n" {
		t.Errorf("%q", got)
	}
}

func TestCapturedOutputVerifies(t *testing.T) {
	dir := logtest.Build(t, auditseal.Options{}, logtest.Events(5))
	var captured bytes.Buffer
	s := open(t, stdout.Options{Writer: &captured, Key: "audit.log"})
	for _, r := range logtest.Records(t, os.DirFS(dir)) {
		logtest.Check(t, s.Deliver(t.Context(), []sink.Message{{Record: r, Body: r.Line}}))
		captured.WriteString("other output\n")
	}
	report, err := verify.Lines(t.Context(), &captured, "stdout", verify.Options{Key: logtest.Read(t, dir, "log.pub")})
	logtest.Check(t, err)
	if len(report.Findings) > 0 || report.Records < 6 {
		t.Errorf("%+v", report)
	}
}

func TestBadOptions(t *testing.T) {
	for _, o := range []stdout.Options{{Key: `a"b`}, {Key: "a\n"}, {Key: "a", Bare: true}} {
		o.Writer = io.Discard
		if _, err := stdout.New(o); err == nil || !strings.Contains(err.Error(), "key") {
			t.Errorf("%+v: %v", o, err)
		}
	}
}
