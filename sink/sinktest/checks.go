package sinktest

import (
	"encoding/json"
	"errors"
	"log/slog"
	"strings"

	"github.com/auditseal/auditseal/record"
)

// A check is one subtest of the suite. needs, if set, says whether a rig can run it.
type check struct {
	name   string
	needs  func(Rig) bool
	events func() []record.Event
	run    func(*trial) error
}

var checks = []check{
	{"order", nil, several(120), keepsOrder},
	{"repeats", nil, several(6), takesDuplicates},
	{"empty batch", nil, several(2), takesEmptyBatches},
	{"batch not kept", nil, several(8), inPairs}, // every batch is overwritten once Deliver returns
	{"hostile text", nil, hostile, inPairs},
	{"numbers", nil, numbers, inPairs},
	{"large event", nil, large, (*trial).finish},
	{"down at first", canStop, several(6), startsWhileDown},
	{"restart", canStop, several(12), survivesRestart},
	{"stuck receiver", canStall, bulky, obeysContext},
	{"close", nil, several(6), closesAfterDelivery},
	{"close unused", nil, several(0), (*trial).close},
}

func (c check) appliesTo(rig Rig) bool { return c.needs == nil || c.needs(rig) }

func canStop(rig Rig) bool  { return rig.Stop != nil && rig.Start != nil }
func canStall(rig Rig) bool { return rig.Stall != nil }

func several(n int) func() []record.Event {
	return func() []record.Event { return ordinary(n) }
}

func hostile() []record.Event {
	texts := []string{
		"a\r\n{\"v\":1,\"action\":\"forged\"}\n", "\xff\x00\x1b[2J\x7f", `"] [x y="\`, "<b>&amp;</b>", "a\u2028b\u2029\u0085c",
		"\nPRIORITY=0\nMESSAGE=forged", "\n9 <0>1 - - -", "\r\nX-Forged: 1\r\n\r\n", "%s %n ${HOME} * > é😀",
	}
	events := ordinary(len(texts) + 1)
	for i, text := range texts {
		e := &events[i]
		e.ID, e.Action, e.Reason, e.Principal, e.Tenant, e.Resource = text, "a"+text, text, text, text, text
		e.CorrelationID, e.RemoteAddr, e.Detail = text, text, []slog.Attr{slog.String(text, text)}
	}
	return events
}

func numbers() []record.Event {
	events := ordinary(4)
	for i, digits := range []string{"9007199254740993", "-123456789012345678901234567890", "1.0", "1e400"} {
		events[i].Detail = []slog.Attr{slog.Any("n", json.Number(digits))}
	}
	return events
}

func padded(events []record.Event, size int) {
	for i := range events {
		events[i].Detail = []slog.Attr{slog.String("text", strings.Repeat("long text ", size/10))}
	}
}

func large() []record.Event {
	events := ordinary(3)
	padded(events[1:2], 300_000)
	return events
}

// bulky is more than the kernel buffers for a connection that nobody reads.
func bulky() []record.Event {
	events := ordinary(400)
	padded(events[1:], 40_000)
	return events
}

func keepsOrder(t *trial) error {
	for size := 1; t.next < len(t.messages); size++ {
		if err := errors.Join(t.deliver(size), t.await()); err != nil {
			return err
		}
	}
	return nil
}

func takesDuplicates(t *trial) error {
	for _, from := range []int{0, 0, 1} {
		t.next = from
		if err := t.deliver(3); err != nil {
			return err
		}
	}
	return t.finish()
}

func takesEmptyBatches(t *trial) error {
	for _, size := range []int{0, 0, 1, 0, 1, 0} {
		if err := t.deliver(size); err != nil {
			return err
		}
	}
	return t.await()
}

func inPairs(t *trial) error {
	for t.next < len(t.messages) {
		if err := t.deliver(2); err != nil {
			return err
		}
	}
	return t.await()
}

func startsWhileDown(t *trial) error {
	t.rig.Stop()
	if err := t.open(); err != nil {
		return err
	}
	if err := t.attempt(3, shortTimeout); errors.As(err, new(violation)) {
		return err
	}
	t.rig.Start()
	return t.recover()
}

func survivesRestart(t *trial) error {
	if err := errors.Join(t.deliver(4), t.await()); err != nil {
		return err
	}
	t.rig.Stop()
	if err := t.attempt(4, shortTimeout); errors.As(err, new(violation)) {
		return err
	}
	t.rig.Start()
	return t.recover()
}

func obeysContext(t *trial) error {
	if err := errors.Join(t.deliver(1), t.await()); err != nil {
		return err
	}
	resume := t.rig.Stall()
	var err error
	for err == nil && t.next < len(t.messages) {
		err = t.attempt(batchSize, shortTimeout)
	}
	if err != nil && !errors.As(err, new(violation)) {
		err = t.attempt(batchSize, shortTimeout) // it is still stuck from the last one
	} else if err == nil {
		err = violation("the sink accepted 16 MB for a receiver that reads nothing; it must not buffer")
	}
	resume()
	if errors.As(err, new(violation)) {
		return err
	}
	return t.recover()
}

func closesAfterDelivery(t *trial) error {
	if err := t.deliver(len(t.messages)); err != nil {
		return err
	}
	if err := t.close(); err != nil {
		return err
	}
	return t.await()
}
