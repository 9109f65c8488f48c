package sinktest

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditseal/auditseal/sink"
)

// A fake is a sink and its receiver, with at most one fault.
type fake struct {
	fault   string
	bodies  [][]byte
	pending [][]byte
	down    bool
	failed  bool
	stalled chan struct{}
}

var errDown = errors.New("down")

func (f *fake) rig() Rig {
	return Rig{
		New: func() (sink.Sink, error) {
			if f.down && f.fault == "needs the receiver at first" {
				return nil, errDown
			}
			return f, nil
		},
		Received: func() [][]byte { return f.bodies },
		Stop:     func() { f.down = true },
		Start:    func() { f.down = false },
		Stall: func() func() {
			f.stalled = make(chan struct{})
			return func() { close(f.stalled) }
		},
		Stubs:     strings.Contains(f.fault, "stub"),
		Reencodes: strings.Contains(f.fault, "encodes"),
	}
}

func (f *fake) Acknowledges() bool {
	return !slices.Contains([]string{"drops while down", "buffers", "loses its tail"}, f.fault)
}

func (f *fake) Close() error {
	if f.fault == "cannot close" {
		return errDown
	}
	return nil
}

func (f *fake) Deliver(ctx context.Context, batch []sink.Message) error {
	if f.stalled != nil && f.fault != "buffers" {
		done := ctx.Done()
		if f.fault == "ignores its context" {
			done = nil
		}
		select {
		case <-f.stalled:
		case <-done:
			return ctx.Err()
		}
	}
	switch {
	case f.down && f.fault == "drops while down":
		return nil
	case f.down && f.fault == "refuses while down":
		return &sink.RefusedError{Err: errDown}
	case f.down, f.failed && f.fault == "never reconnects":
		f.failed = true
		return errDown
	case f.fault == "reverses":
		slices.Reverse(batch)
	case f.fault == "sends empty batches" && len(batch) == 0:
		f.bodies = append(f.bodies, nil)
	case f.fault == "loses its tail" && len(batch) > 0:
		batch = batch[:len(batch)-1]
	case f.fault == "fails on repeats" && int(batch[0].Record.Seq) < len(f.bodies):
		return errDown
	case f.fault == "acknowledges early":
		f.bodies, f.pending = append(f.bodies, f.pending...), nil
		for _, m := range batch {
			f.pending = append(f.pending, bytes.Clone(m.Body))
		}
		return nil
	}
	for _, m := range batch {
		f.bodies = append(f.bodies, f.encode(m)...)
	}
	return nil
}

func (f *fake) encode(m sink.Message) [][]byte {
	body := bytes.Clone(m.Body)
	switch large := len(body) > 100_000; {
	case f.fault == "keeps the batch":
		body = m.Body
	case f.fault == "unescapes":
		return bytes.Split(bytes.ReplaceAll(body, []byte(`\n`), []byte("\n")), []byte("\n"))
	case f.fault == "cuts" && large:
		body = body[:2048]
	case (f.fault == "stubs" || f.fault == "shortens unasked") && large:
		body = fmt.Appendf(nil, "truncated %d %s", m.Record.Seq, m.Hash)
	case f.fault == "stubs without a hash" && large:
		body = fmt.Appendf(nil, "truncated %d", m.Record.Seq)
	case strings.Contains(f.fault, "encodes"):
		object := map[string]any{"added": true}
		decoder := json.NewDecoder(bytes.NewReader(body))
		if f.fault == "encodes again" {
			decoder.UseNumber()
		}
		_ = decoder.Decode(&object) // what it cannot read is missing, and so noticed
		body, _ = json.Marshal(object)
	}
	return [][]byte{body}
}

func TestSoundSinksPass(t *testing.T) {
	for _, habit := range []string{"plain", "stubs", "encodes again"} {
		t.Run(habit, func(t *testing.T) {
			t.Parallel()
			for _, c := range checks {
				if c.name == "stuck receiver" && habit != "plain" {
					continue
				}
				if err := c.try((&fake{fault: habit}).rig(), time.Minute); err != nil {
					t.Errorf("%s: %v", c.name, err)
				}
			}
		})
	}
}

func TestBrokenSinksFail(t *testing.T) {
	for _, test := range []struct{ fault, check, complaint string }{
		{"reverses", "order", "neither the next record"},
		{"acknowledges early", "order", "acknowledged 1 records"},
		{"fails on repeats", "repeats", "from seq 0: down"},
		{"sends empty batches", "empty batch", "neither the next record"},
		{"keeps the batch", "batch not kept", "####"},
		{"unescapes", "hostile text", "neither the next record"},
		{"encodes as floats", "numbers", "9007199254740992"},
		{"cuts", "large event", "arrival 1"},
		{"shortens unasked", "large event", "arrival 1"},
		{"stubs without a hash", "large event", "arrival 1"},
		{"needs the receiver at first", "down at first", "New: down"},
		{"drops while down", "down at first", "neither the next record"},
		{"refuses while down", "down at first", "gave up on a good record"},
		{"never reconnects", "restart", "only 4 of 12"},
		{"ignores its context", "stuck receiver", "did not return"},
		{"buffers", "stuck receiver", "must not buffer"},
		{"loses its tail", "close", "only 5 arrived"},
		{"cannot close", "close unused", "closing: down"},
	} {
		t.Run(test.fault, func(t *testing.T) {
			t.Parallel()
			// On this clock time passes only while all wait, so a slow machine causes no complaint of its own.
			synctest.Test(t, func(t *testing.T) {
				c := checks[slices.IndexFunc(checks, func(c check) bool { return c.name == test.check })]
				err := c.try((&fake{fault: test.fault}).rig(), 500*time.Millisecond)
				if err == nil || !strings.Contains(err.Error(), test.complaint) {
					t.Errorf("%s: got %v, want %q", test.check, err, test.complaint)
				}
			})
		})
	}
}

func TestChecksThatARigHasNoMeansForAreNotStarted(t *testing.T) {
	t.Parallel()
	var started []string
	Run(t, func(t *testing.T) Rig {
		started = append(started, t.Name())
		rig := (&fake{fault: "plain"}).rig()
		rig.Stop, rig.Start, rig.Stall = nil, nil, nil
		return rig
	})
	if len(started) != len(checks)-3 {
		t.Errorf("these checks were started: %q", started)
	}
}
