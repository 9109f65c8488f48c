package control

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/record"
)

// An Entry is what a reader of files makes of an event. It cannot name a
// submitter, or pass for a system record.
type Entry struct {
	Event     record.Event
	Detail    []byte
	Format    string
	Sanitized []string
}

// NewEntry returns the entry for e, whose detail must be raw.
func NewEntry(e *line.Entry) Entry { return Entry{e.Event, e.RawDetail, e.Format, e.Sanitized} }

// Appended has a fate for each entry.
type Appended struct {
	Log   string
	Fates []Fate
}

// A Fate is a receipt, or else the problems of an event.
type Fate struct {
	Receipt  record.Receipt
	Repeated bool
	Problems []record.Problem
}

func appendEntries(ctx context.Context, log *engine.Engine, by engine.Actor, entries []Entry) (Appended, error) {
	batch, fates := log.NewBatch(len(entries)), make([]Fate, len(entries))
	for i, e := range entries {
		entry := line.Entry{Event: e.Event, Format: e.Format, Sanitized: e.Sanitized, Submitter: record.Party{Kind: "unix_peer", ID: by.Principal}}
		var err error
		if len(e.Detail) > 0 {
			if entry.RawDetail, err = jsonx.CompactVerbatim(nil, e.Detail); err != nil || entry.RawDetail.Kind() != jsonx.Object {
				return Appended{}, errors.New("a detail is not a JSON object")
			}
		}
		err = batch.Add(&entry)
		if invalid, ok := errors.AsType[*record.InvalidError](err); ok {
			fates[i].Problems = invalid.Problems
		} else if err != nil {
			return Appended{}, err
		}
	}
	if err := batch.Submit(ctx); err != nil {
		return Appended{}, err
	}
	receipts, err := batch.Wait(ctx)
	for i := range fates {
		if fates[i].Problems == nil {
			fates[i].Receipt, fates[i].Repeated, receipts = receipts[0], receipts[0].Repeated, receipts[1:]
		}
	}
	return Appended{log.ID(), fates}, err
}
