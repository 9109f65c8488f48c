// Package sink defines the destinations that a log's records are delivered to.
//
// The log is the queue: it gives each sink its records in order, and gives
// them again until they are accepted. So a sink neither buffers nor retries.
// The packages below this one hold the sinks, and package sinktest checks one.
package sink

import (
	"context"
	"fmt"
	"time"

	"github.com/auditseal/auditseal/record"
)

// A Sink receives committed records. The log calls one method at a time.
type Sink interface {
	// Deliver returns nil once the destination holds the whole batch, and
	// returns soon after ctx ends. A batch may come again after an error or a
	// crash. Deliver must not keep it.
	//
	// An empty batch comes about once a second while there is nothing to send.
	// A sink that has a connection should use it to connect, or to notice that
	// the connection is gone; any other returns nil.
	//
	// After any error but a [*RefusedError] or a [*RejectedError], the log
	// waits and tries again. No error may hold a credential.
	Deliver(ctx context.Context, batch []Message) error

	// Acknowledges reports whether nil from Deliver means that the destination
	// has said so. Only then can the sink confirm a record. It is asked once.
	Acknowledges() bool

	// Close releases the sink.
	Close() error
}

// A Message is one record on its way to a sink.
type Message struct {
	// Record is as stored, less what the route redacts.
	Record record.Record
	// Body is the record in the route's format: one line, without its ending.
	Body []byte
	// Hash is of the stored line.
	Hash record.Hash
	// Replay says that an operator asked for the record to be sent again.
	Replay bool
}

// A Route says which records a sink gets, and in which form.
type Route struct {
	// Name is unique in a log, and keeps the sink's position across restarts.
	// It is made of letters, digits, - and _. A new name starts at the oldest record.
	Name string
	Sink Sink
	// Match is search terms, which see protected values in the clear. The default is all records.
	Match string
	// Format is "auditseal", the default, or another that export writes.
	Format string
	// Redact lists paths whose values, and their copies, the sink does not get.
	Redact []string
	// Timeout bounds one call of Deliver. The default is 30 seconds.
	Timeout time.Duration
}

// A Streamer is a sink that cannot tell what has arrived, but can tell what may not have.
type Streamer interface {
	// InFlight returns the seq of the oldest record that Deliver has accepted
	// and that may be lost, or yet be. The log goes on from there after an
	// error from Deliver, and after a restart. It is also called after Close.
	InFlight() (seq int64, ok bool)
}

// A Reopener is a sink that has something to do on SIGHUP.
type Reopener interface {
	Reopen() error
}

// A FileKeeper is a sink that keeps each message as a line in local files. Before a log
// signs anything, it looks there for records that its folder lacks.
type FileKeeper interface {
	// Files returns the files, newest first, and the one file or directory that holds them
	// all. Those whose names end in .gz or .zst may be compressed. Unlike the sink's other
	// methods, it may be called at any time.
	Files() (location string, files []string, err error)
}

// A HeaderWriter is a sink whose output needs a first line in some formats, such as CSV.
type HeaderWriter interface {
	// SetHeader is called once, before Deliver, if the format has a header.
	SetHeader(header []byte)
}

// A RefusedError says that the destination will never accept one of the batch's
// messages. The log records that, and goes on after it.
type RefusedError struct {
	// Index is the message's position; the destination holds those before it.
	// If it is -1, the log finds the message by sending smaller batches.
	Index int
	Err   error
}

func (e *RefusedError) Error() string { return "refused: " + e.Err.Error() }
func (e *RefusedError) Unwrap() error { return e.Err }

// A RejectedError says that the destination took the batch but discarded Count
// of its messages, and must not be sent it again. The log records the range.
type RejectedError struct {
	Count int
	Err   error
}

func (e *RejectedError) Error() string { return fmt.Sprintf("%d rejected: %v", e.Count, e.Err) }
func (e *RejectedError) Unwrap() error { return e.Err }

// A BusyError asks the log to wait at least RetryAfter before it tries again.
type BusyError struct {
	RetryAfter time.Duration
	Err        error
}

func (e *BusyError) Error() string { return e.Err.Error() }
func (e *BusyError) Unwrap() error { return e.Err }
