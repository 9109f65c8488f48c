// Package ingest stores the events that a collector's callers deliver.
package ingest

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/record"
)

// A Problem says why one event was not stored.
type Problem struct {
	Index    int            `json:"index"` // among the events given, from 0
	Line     int            `json:"line"`
	Message  string         `json:"message"`
	Problems []FieldProblem `json:"problems,omitempty"`
	// Forbidden says that the event is another tenant's.
	Forbidden bool `json:"-"`
}

// A FieldProblem is one thing that is wrong with an event.
type FieldProblem struct {
	Path    string `json:"path"`
	Message string `json:"message"`
}

// A Result has a receipt for each event that is stored, and a problem for each other.
type Result struct {
	Receipts []record.Receipt
	Problems []Problem
}

// All stores every item or, if one has a problem, none.
func All(ctx context.Context, log *engine.Engine, caller *auth.Caller, items []reader.Item) (result Result, err error) {
	batch := log.NewBatch(len(items))
	for i := range items {
		if problem, err := add(log, batch, caller, i, &items[i]); err != nil {
			return Result{}, err
		} else if problem != nil {
			result.Problems = append(result.Problems, *problem)
		}
	}
	if result.Problems == nil {
		result.Receipts, err = batch.CommitIfReady(ctx)
	}
	return result, err
}

// Each is for senders that never correct an event. It stores the good items,
// and in the place of each other one a record that says why it was rejected.
func Each(ctx context.Context, log *engine.Engine, caller *auth.Caller, items []reader.Item) (result Result, err error) {
	batch := log.NewBatch(len(items))
	for i := range items {
		problem, err := add(log, batch, caller, i, &items[i])
		if problem != nil {
			result.Problems = append(result.Problems, *problem)
			rejection := caller.Actor().Entry(log.Rejection(items[i].Raw, items[i].Entry.Format, problem.Message))
			rejection.Submitter = caller.Party
			err = batch.Add(&rejection)
		}
		if err != nil {
			return Result{}, err
		}
	}
	receipts, err := batch.Commit(ctx)
	if err != nil {
		return Result{}, err
	}
	problems := result.Problems
	for i, receipt := range receipts {
		if len(problems) > 0 && problems[0].Index == i {
			problems = problems[1:]
		} else {
			result.Receipts = append(result.Receipts, receipt)
		}
	}
	return result, nil
}

// add returns an error only if that is no fault of the item's.
func add(log *engine.Engine, batch *engine.Batch, caller *auth.Caller, index int, item *reader.Item) (*Problem, error) {
	entry, err := &item.Entry, item.Err
	entry.Submitter = caller.Party
	if err == nil && caller.IsTenantBound() {
		if entry.Tenant != "" && entry.Tenant != caller.Tenant {
			return &Problem{Index: index, Line: item.Line, Message: "tenant: this credential can write for its own tenant alone", Forbidden: true}, nil
		}
		entry.Tenant = caller.Tenant
	}
	if err == nil {
		err = batch.Add(entry)
	} else {
		err = log.Refuse(err)
	}
	invalid, ok := errors.AsType[*record.InvalidError](err)
	if !ok {
		return nil, err
	}
	problem := &Problem{Index: index, Line: item.Line, Message: err.Error()}
	for _, each := range invalid.Problems {
		problem.Problems = append(problem.Problems, FieldProblem(each))
	}
	return problem, nil
}
