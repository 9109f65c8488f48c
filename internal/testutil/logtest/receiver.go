package logtest

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
)

// ErrDown is the error of a [Receiver] that is down.
var ErrDown = errors.New("the receiver is down")

// An Answer decides how many of a batch's messages a receiver keeps, and what it says.
type Answer func(ctx context.Context, batch []sink.Message) (kept int, err error)

// Down refuses every connection.
func Down(context.Context, []sink.Message) (int, error) { return 0, ErrDown }

// Stuck accepts the connection, and never reads.
func Stuck(ctx context.Context, _ []sink.Message) (int, error) {
	<-ctx.Done()
	return 0, ctx.Err()
}

// A Receiver is a sink that keeps what it gets. The zero Receiver acknowledges all.
type Receiver struct {
	Silent bool // it gives no acknowledgements

	mu       sync.Mutex
	answer   Answer
	messages []sink.Message
	closes   int
}

// Answer sets how it answers from now on; nil accepts everything.
func (r *Receiver) Answer(answer Answer) *Receiver {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
	return r
}

// Deliver implements [sink.Sink].
func (r *Receiver) Deliver(ctx context.Context, batch []sink.Message) (err error) {
	r.mu.Lock()
	answer, kept := r.answer, len(batch)
	r.mu.Unlock()
	if answer != nil {
		kept, err = answer(ctx, batch)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, m := range batch[:kept] {
		m.Body = bytes.Clone(m.Body)
		m.Record, _ = record.Parse(bytes.Clone(m.Record.Line)) // it has been parsed before
		r.messages = append(r.messages, m)
	}
	return err
}

// Acknowledges implements [sink.Sink].
func (r *Receiver) Acknowledges() bool { return !r.Silent }

// Close implements [sink.Sink]. The receiver can be used again.
func (r *Receiver) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closes++
	return nil
}

// Closes counts the calls of Close.
func (r *Receiver) Closes() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.closes
}

// Messages returns all that it has kept, repeats too.
func (r *Receiver) Messages() []sink.Message {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.messages)
}

// Seqs returns the seqs of one log that it has kept, in the order of their first arrival.
func (r *Receiver) Seqs(log string) (seqs []int64) {
	seen := map[int64]bool{}
	for _, m := range r.Messages() {
		if m.Record.Log == log && !seen[m.Record.Seq] {
			seqs, seen[m.Record.Seq] = append(seqs, m.Record.Seq), true
		}
	}
	return seqs
}

// Captured returns the bodies that it has kept, a line each.
func (r *Receiver) Captured() (lines []byte) {
	for _, m := range r.Messages() {
		lines = append(append(lines, m.Body...), '\n')
	}
	return lines
}

// Await waits until it has kept a record.
func (r *Receiver) Await(t testing.TB, receipt record.Receipt) {
	t.Helper()
	Eventually(t, "the receiver has a record", func() bool { return slices.Contains(r.Seqs(receipt.Log), receipt.Seq) })
}

// HasAll ends the test unless it has kept seq 0 up to end, in order, except those given.
func (r *Receiver) HasAll(t testing.TB, log string, end int64, except ...int64) {
	t.Helper()
	var want []int64
	for seq := range end {
		if !slices.Contains(except, seq) {
			want = append(want, seq)
		}
	}
	if got := r.Seqs(log); !slices.Equal(got, want) {
		t.Fatalf("the receiver has seq %v, want %v", got, want)
	}
}
