package delivery

import (
	"fmt"

	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
)

const (
	storedFormat = "auditseal"
	batchBytes   = 1 << 20
	batchRecords = 2000
)

// A mark is a place in a log from which a follower can go on.
type mark struct {
	seq int64
	// state is that of a format whose lines depend on those before them.
	state []byte
}

// A batch is what a route makes of some consecutive records.
type batch struct {
	messages []sink.Message
	states   [][]byte // the format's state before each message
	bodies   []byte
	end      mark
}

func (b *batch) before(i int) mark { return mark{b.messages[i].Record.Seq, b.states[i]} }

// fillBatch fills f.batch with verified records from f.at on (invariant 1). It
// stops at limit messages or batchBytes, except that a replica's batch runs on to
// the end of a commit.
func (f *follower) fillBatch(limit int) error {
	b := &f.batch
	clear(b.messages) // which point into memory that may be large
	*b = batch{messages: b.messages[:0], states: b.states[:0], bodies: b.bodies[:0], end: f.at}
	rows, err := f.reader.Read(f.at.seq)
	if err != nil {
		return err
	}
	options := f.source.Render
	options.State = f.at.state
	writer, err := render.New(f.dest.Format, options)
	if err != nil {
		return err
	}
	if keys := f.source.Protected.Keys; keys != nil && len(f.dest.filter) > 0 {
		if err := keys.Refresh(); err != nil {
			return err
		}
	}
	for i, size := 0, 0; i < len(rows); i++ {
		stored := rows[i].Line
		size += len(stored)
		full := b.end.seq >= f.end || len(b.messages) >= limit || size > batchBytes && i > 0
		if full && (f.dest.replica == nil || i == 0 || rows[i-1].Signed) {
			break
		}
		if err := f.add(writer, stored, rows[i].Hash); err != nil {
			if i > 0 { // the next batch starts with this record, and reports it
				break
			}
			return &follow.GapError{First: b.end.seq, End: b.end.seq + 1, Cause: err}
		}
		b.end = mark{b.end.seq + 1, writer.State()}
	}
	return nil
}

// add appends a record to f.batch, redacted and formatted, if the route's match
// selects it.
func (f *follower) add(writer *render.Writer, stored []byte, hash record.Hash) error {
	selected, err := f.source.Protected.Match(f.dest.filter, stored)
	if err != nil {
		return fmt.Errorf("match: %w", err)
	}
	if !selected {
		return nil
	}
	b, body := &f.batch, privacy.Redact(f.dest.redact, stored)
	parsed, err := record.Parse(body)
	if err != nil {
		return err
	}
	if f.dest.Format != storedFormat {
		start := len(b.bodies)
		if b.bodies, err = writer.Append(b.bodies, body); err != nil {
			return err
		}
		body = b.bodies[start:len(b.bodies):len(b.bodies)]
	}
	b.messages = append(b.messages, sink.Message{Record: parsed, Body: body, Hash: hash, Replay: f.isReplay})
	b.states = append(b.states, b.end.state)
	return nil
}
