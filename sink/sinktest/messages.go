package sinktest

import (
	"crypto/rand"
	"encoding/hex"
	"log/slog"
	"strconv"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
)

// Messages returns the first n records of a new log, as [MessagesOf] does.
// Their outcomes go round: success, denied, failure, unknown.
func Messages(n int) []sink.Message {
	return MessagesOf(ordinary(n)...)
}

// MessagesOf returns events as the records of a new log, from seq 0: chained,
// unsigned, recorded now, and in the default format. It panics if one is invalid.
func MessagesOf(events ...record.Event) []sink.Message {
	var id [6]byte
	rand.Read(id[:])
	now := time.Now()
	place := line.Position{Log: "test-" + hex.EncodeToString(id[:]), RecordedAt: line.AppendTime(nil, now), HLC: hlc.At(now)}
	var encoder line.Encoder
	messages := make([]sink.Message, len(events))
	for i, event := range events {
		encoder.Reset()
		draft, err := encoder.Encode(&line.Entry{Event: event}, line.Limits{}.OrDefault(), now)
		if err != nil {
			panic(err)
		}
		members := draft.AppendTrailer(draft.AppendContent(nil))
		messages[i] = messageOf(line.AppendUnsigned(line.AppendOpen(nil, &place, members)))
		place.Seq, place.HLC, place.Previous = place.Seq+1, place.HLC+1, messages[i].Hash
	}
	return messages
}

func messageOf(stored []byte) sink.Message {
	parsed, err := record.Parse(stored)
	if err != nil {
		panic(err)
	}
	return sink.Message{Record: parsed, Body: stored, Hash: parsed.Hash()}
}

func ordinary(n int) []record.Event {
	outcomes := []record.Outcome{record.Success, record.Denied, record.Failure, record.Unknown}
	events := make([]record.Event, n)
	for i := range events {
		events[i] = record.Event{
			Action: "invoice.void", Outcome: outcomes[i%len(outcomes)], Principal: "ana", Tenant: "acme",
			Resource: "A-" + strconv.Itoa(i), Detail: []slog.Attr{slog.Int("cents", 100*i)},
		}
	}
	return events
}
