// Package auditsealtest lets a unit test assert which audit events its code
// emitted.
//
//	audit := auditsealtest.Open(t, auditseal.Options{})
//	voidInvoice(ctx, audit.Log, "A-17")
//	audit.AssertEvent(t, auditseal.Event{Action: "invoice.void", Resource: "A-17"})
//	audit.AssertNoMatch(t, "outcome=denied")
//
// The log is a real one, so catalogs, limits and secret redaction apply
// as they do in production. Assertions see queued events too, see protected
// values in the clear, and ignore the log's own records.
package auditsealtest

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/query"
	"github.com/auditseal/auditseal/record"
)

// A Log is an open log in a temporary folder.
type Log struct {
	*auditseal.Log
	Dir string
}

// Open opens a new log, which is closed and removed when the test ends.
// Without a Logger in opts, its diagnostics go to the test's output.
func Open(t testing.TB, opts auditseal.Options) *Log {
	t.Helper()
	if opts.Disabled {
		t.Fatal("auditsealtest: with Options.Disabled nothing is recorded, so nothing could be asserted")
	}
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.NewTextHandler(t.Output(), nil))
	}
	dir := filepath.Join(t.TempDir(), "audit")
	log, err := auditseal.Open(dir, opts)
	check(t, err)
	t.Cleanup(func() {
		if err := log.Close(); err != nil {
			t.Errorf("auditsealtest: %v", err)
		}
	})
	return &Log{Log: log, Dir: dir}
}

// Records returns the records that meet search terms, oldest first. No terms select all.
func (l *Log) Records(t testing.TB, terms string) []record.Record {
	t.Helper()
	return matching(l.all(t), parseTerms(t, terms))
}

// AssertEvent returns the first record that has every field that is set in
// want. Its detail may hold more than want's, at any depth. If there is none,
// the test stops, and shows the nearest records and how they differ.
func (l *Log) AssertEvent(t testing.TB, want auditseal.Event) record.Record {
	t.Helper()
	return l.assertSome(t, l.fieldsOf(t, want))
}

// AssertNoEvent fails the test if a record has every field that is set in unwanted.
func (l *Log) AssertNoEvent(t testing.TB, unwanted auditseal.Event) {
	t.Helper()
	l.assertNone(t, l.fieldsOf(t, unwanted))
}

// AssertMatch is [Log.AssertEvent] for search terms, such as
// "action=invoice.* detail.cents>100".
func (l *Log) AssertMatch(t testing.TB, terms string) record.Record {
	t.Helper()
	return l.assertSome(t, parseTerms(t, terms))
}

// AssertNoMatch fails the test if a record meets the search terms.
func (l *Log) AssertNoMatch(t testing.TB, terms string) {
	t.Helper()
	l.assertNone(t, parseTerms(t, terms))
}

func (l *Log) assertSome(t testing.TB, wanted []condition) record.Record {
	t.Helper()
	all := l.all(t)
	found := matching(all, wanted)
	if len(found) == 0 {
		t.Fatal(explainAbsence(all, wanted, l.Stats().Refused))
	}
	return found[0]
}

func (l *Log) assertNone(t testing.TB, unwanted []condition) {
	t.Helper()
	if found := matching(l.all(t), unwanted); len(found) > 0 {
		t.Error(explainPresence(found, unwanted))
	}
}

func (l *Log) all(t testing.TB) (records []record.Record) {
	t.Helper()
	ctx := context.WithoutCancel(t.Context()) // which has ended by the time of a cleanup
	// A log that the test has closed has flushed already.
	if err := l.Flush(ctx); !errors.Is(err, auditseal.ErrNotAvailable) {
		check(t, err)
	}
	reader, err := query.Open(l.Dir)
	check(t, err)
	for r, err := range reader.Records(ctx, query.Query{Reveal: true}) {
		check(t, err)
		if !line.IsSystemAction(r.Action) {
			records = append(records, r)
		}
	}
	return records
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("auditsealtest: %v", err)
	}
}
