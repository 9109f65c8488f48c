package rpc

import (
	"context"
	"errors"
	"fmt"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// An Entry is a parsed event on the wire. It cannot name a submitter, or pass
// for a system record.
type Entry struct {
	Event     record.Event
	Detail    []byte
	Format    string
	Sanitized []string
}

// An AppendReply has a result for each entry, in order. A command may be newer
// than the running writer, so the JSON names of these types must not change.
type AppendReply struct {
	Log     string
	Results []AppendResult `json:"Fates"`
}

// An AppendResult is an [engine.AppendResult] on the wire: a receipt, or else the event's problems.
type AppendResult struct {
	Receipt   record.Receipt
	Duplicate bool `json:"Repeated"`
	Problems  []record.Problem
}

// appendEntries is the writer's side of [Append].
func appendEntries(ctx context.Context, log *control.Log, by engine.Actor, entries []Entry) (AppendReply, error) {
	batch := log.NewBatch(len(entries), engine.BatchOptions{Mode: engine.SkipRefused, WriteIfNotReady: true, Submitter: record.Party{Kind: "unix_peer", ID: by.Principal}})
	for _, e := range entries {
		entry := line.Entry{Event: e.Event, Format: e.Format, Sanitized: e.Sanitized}
		if len(e.Detail) > 0 {
			var err error
			if entry.RawDetail, err = jsonx.CompactVerbatim(nil, e.Detail); err != nil || entry.RawDetail.Kind() != jsonx.Object {
				return AppendReply{}, errors.New("a detail is not a JSON object")
			}
		}
		batch.Add(&entry, nil, nil)
	}
	results, err := batch.Commit(ctx)
	reply := AppendReply{Log: log.ID(), Results: make([]AppendResult, len(results))}
	for i, result := range results {
		reply.Results[i] = AppendResult{Receipt: result.Receipt, Duplicate: result.Status == engine.Duplicate}
		if result.Status == engine.Refused {
			reply.Results[i].Problems = result.Invalid.Problems
		}
	}
	return reply, err
}

// AppendEntries has the writer store entries, whose details must be raw, and skip those that it refuses.
// It returns the id of the writer's log. Without an error, each entry has a result, and none is unconfirmed.
func AppendEntries(ctx context.Context, writer *Conn, entries []*line.Entry) (logID string, _ []engine.AppendResult, _ error) {
	request := make([]Entry, len(entries))
	for i, e := range entries {
		request[i] = Entry{e.Event, e.RawDetail, e.Format, e.Sanitized}
	}
	reply, err := Append.Call(ctx, writer, request)
	if err != nil {
		return "", nil, err
	}
	if len(reply.Results) != len(entries) {
		return "", nil, fmt.Errorf("%w: the running writer answered for %d of %d events", store.ErrFailed, len(reply.Results), len(entries))
	}
	results := make([]engine.AppendResult, len(entries))
	for i, r := range reply.Results {
		r.Receipt.Repeated = r.Duplicate
		switch {
		case len(r.Problems) > 0:
			results[i] = engine.AppendResult{Status: engine.Refused, Invalid: &record.InvalidError{Index: i, Problems: r.Problems}}
		case r.Duplicate:
			results[i] = engine.AppendResult{Status: engine.Duplicate, Receipt: r.Receipt}
		default:
			results[i] = engine.AppendResult{Status: engine.Stored, Receipt: r.Receipt}
		}
	}
	return reply.Log, results, nil
}
