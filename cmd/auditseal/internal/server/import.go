package server

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/remote"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// postImport is the collector's side of `append --to`. That shows each refusal to a person, so none is recorded.
func postImport(x *exchange) error {
	body, err := x.body()
	if err != nil {
		return err
	}
	var items []reader.Item
	err = remote.Decode(body, x.Log.Limits(), func(item reader.Item, size int) error {
		for i, path := range item.Entry.Sanitized { // the log screens these only if the event itself may hold a secret
			item.Entry.Sanitized[i] = x.Log.Screen(path)
		}
		if items = append(items, item); len(items) > maxEvents {
			return tooLargef("the body has more than %d events; send it in parts", maxEvents)
		}
		return x.reserveMemory(eventOverhead + 2*size)
	})
	if errors.Is(err, remote.ErrMalformed) {
		return invalidf("%v", err)
	} else if err != nil {
		return err
	}
	results, bad, err := x.commitGood(items, engine.SkipRefused)
	if err != nil {
		return err
	}
	return x.sendReceipts(results, bad)
}

// commitGood stores the events that are acceptable, and counts the others as refused.
func (x *exchange) commitGood(items []reader.Item, mode engine.RefusalMode) ([]engine.AppendResult, []badEvent, error) {
	x.Senders.Inspect(x.caller, items)
	intake := engine.BatchOptions{Mode: mode, Submitter: x.caller.Party, Caller: x.caller.Actor()}
	results, err := source.Encode(x.Log, items, intake).Commit(context.WithoutCancel(x.ctx))
	if err != nil {
		return nil, nil, err
	}
	bad := badEvents(items, results)
	for range bad {
		x.Metrics.Refused("invalid_event")
	}
	return results, bad, nil
}
