package sinktest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/auditseal/auditseal/sink"
)

const (
	batchSize = 20
	// shortTimeout is how long a Deliver that cannot succeed is given.
	shortTimeout = 200 * time.Millisecond
	poll         = 5 * time.Millisecond
)

// A violation is a fault of the sink, as opposed to an error that it reports.
type violation string

func (b violation) Error() string { return string(b) }

// A trial plays the log's part in one check.
type trial struct {
	rig      Rig
	timeout  time.Duration
	messages []sink.Message
	sink     sink.Sink
	next     int // the log's cursor
	accepted int // how far the cursor has ever been
}

func (c check) try(rig Rig, timeout time.Duration) error {
	t := &trial{rig: rig, timeout: timeout, messages: MessagesOf(c.events()...)}
	if err := c.run(t); err != nil {
		if t.sink != nil {
			go t.sink.Close() // which may hang
		}
		return err
	}
	if t.sink == nil {
		return nil
	}
	return t.close()
}

// within runs call, and gives up on it after limit.
func within(limit time.Duration, complaint violation, call func() error) error {
	done := make(chan error, 1)
	go func() { done <- call() }()
	select {
	case err := <-done:
		return err
	case <-time.After(limit):
		return complaint
	}
}

func (t *trial) open() error {
	if t.sink != nil {
		return nil
	}
	made, err := t.rig.New()
	if err != nil {
		return violation("New: " + err.Error())
	}
	t.sink = made
	return nil
}

func (t *trial) close() error {
	if err := t.open(); err != nil {
		return err
	}
	closing := t.sink
	t.sink = nil
	if err := within(t.timeout, "it did not return", closing.Close); err != nil {
		return fmt.Errorf("closing: %w", err)
	}
	return nil
}

// attempt offers up to size messages at the cursor, and moves that as the log would.
func (t *trial) attempt(size int, limit time.Duration) error {
	if err := t.open(); err != nil {
		return err
	}
	var batch []sink.Message
	for _, m := range t.messages[t.next:min(t.next+size, len(t.messages))] {
		batch = append(batch, messageOf(bytes.Clone(m.Body)))
	}
	// It has no deadline, which a sink could obey while it ignores Done.
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer time.AfterFunc(limit, cancel).Stop()
	target := t.sink
	err := within(limit+t.timeout, "Deliver did not return after its context ended", func() error {
		defer overwrite(batch)
		return target.Deliver(ctx, batch)
	})
	switch {
	case errors.As(err, new(violation)):
	case errors.As(err, new(*sink.RefusedError)), errors.As(err, new(*sink.RejectedError)):
		return violation("the sink gave up on a good record: " + err.Error())
	case err != nil:
		if streamer, ok := target.(sink.Streamer); ok {
			if seq, ok := streamer.InFlight(); ok {
				t.next = min(t.next, int(seq))
			}
		}
	default:
		t.next += len(batch)
		t.accepted = max(t.accepted, t.next)
		if len(batch) > 0 && target.Acknowledges() {
			return t.checkAcknowledged()
		}
	}
	return err
}

func overwrite(batch []sink.Message) {
	for _, m := range batch {
		for i := range m.Body {
			m.Body[i] = '#'
		}
	}
	clear(batch)
}

func (t *trial) checkAcknowledged() error {
	held, err := t.held()
	if err == nil && held < t.next {
		return violation(fmt.Sprintf("the sink acknowledged %d records, and the receiver holds %d", t.next, held))
	}
	return err
}

// deliver is an attempt that must succeed.
func (t *trial) deliver(size int) error {
	from := t.next
	if err := t.attempt(size, t.timeout); err != nil {
		return fmt.Errorf("a batch of %d from seq %d: %w", size, from, err)
	}
	return nil
}

// finish delivers the remaining messages and waits for them.
func (t *trial) finish() error {
	if err := t.deliver(len(t.messages)); err != nil {
		return err
	}
	return t.await()
}

// await waits until the receiver holds all that the sink has accepted.
func (t *trial) await() error {
	for deadline := time.Now().Add(t.timeout); ; time.Sleep(poll) {
		held, err := t.held()
		if err != nil || held >= t.accepted {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("the sink accepted %d records, and only %d arrived", t.accepted, held)
		}
	}
}

// recover goes on through errors until the receiver holds every message.
func (t *trial) recover() error {
	for deadline := time.Now().Add(t.timeout); ; time.Sleep(poll) {
		last := t.attempt(batchSize, t.timeout)
		if errors.As(last, new(violation)) {
			return last
		}
		late := time.Now().After(deadline)
		if t.next < len(t.messages) && !late {
			continue
		}
		held, err := t.held()
		if err != nil || held == len(t.messages) {
			return err
		}
		if late {
			return errors.Join(fmt.Errorf("the receiver is back, and has only %d of %d records", held, len(t.messages)), last)
		}
	}
}
