// Package query searches a log. It needs no write access, and the log may be in use.
//
// Call [Open] for a [Reader], and give a [Query] to [Reader.Records], [Reader.Page],
// [Reader.Count] or [Reader.Follow]. To show records to one tenant, use [Reader.ForTenant].
//
// A record that fails verification comes with an error that wraps [ErrUnverified]. To check a
// whole log, against a key and a checkpoint that you kept, use package verify.
package query

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"os"
	"time"

	"github.com/auditseal/auditseal/internal/bundlesearch"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

// ErrUnverified is wrapped by the error that comes with a record that failed verification.
// Such a record may have been altered or forged.
var ErrUnverified = errors.New("the record failed verification")

// A Query selects records. The zero Query selects all, oldest first.
type Query struct {
	// Terms are as on the command line: "action=invoice.* outcome=denied,failure".
	// Use [Quote] for a value that comes from outside.
	Terms string
	// Tenant, if set, is compared exactly, whatever the terms say. Empty means every tenant, so
	// use [Reader.ForTenant] for a name that comes from outside.
	Tenant string
	// Since and Until bound when events happened, and include their ends.
	Since, Until time.Time
	// RecordedSince and RecordedUntil go by the log's clock, which a sender cannot backdate.
	RecordedSince, RecordedUntil time.Time
	// Reverse gives the newest first.
	Reverse bool
	// Reveal gives protected values in the clear. Such a record's Line is no
	// longer the stored one. Like a term on a protected path, it needs read
	// access to the folder's private keys, and is an error without it.
	Reveal bool
	// Scan ignores the index, and reads and verifies every record.
	Scan bool
	// Location, if set, is the time zone of dates in Terms, and of a count's buckets and times.
	// Days then run from midnight to midnight, and weeks start on Monday.
	Location *time.Location
}

// Quote returns text as a value for a term that matches it and nothing else.
func Quote(text string) string { return filter.Exactly(text).String() }

func (r *Reader) request(q Query) (search.Request, error) {
	terms, err := filter.ParseIn(q.Terms, filter.Context{Location: q.Location})
	request := search.Request{
		Filter:   terms,
		Happened: search.Period{Since: q.Since, Until: q.Until},
		Recorded: search.Period{Since: q.RecordedSince, Until: q.RecordedUntil},
		Reverse:  q.Reverse,
		Reveal:   q.Reveal,
		Scan:     q.Scan,
	}
	if r.tenant != "" && q.Tenant != "" && q.Tenant != r.tenant {
		return request, r.errOtherTenant(q.Tenant)
	}
	if tenant := cmp.Or(r.tenant, q.Tenant); tenant != "" {
		request.Tenant = &tenant
	}
	return request, err
}

// A Reader searches one log, or one bundle. It holds no file open between searches, and its
// methods may be called from any goroutine.
type Reader struct {
	logs   *search.Logs // a pointer keeps Reader comparable
	bundle *bundlesearch.Bundle
	tenant string // if not empty, the only one that it shows
}

// Open returns a reader for the log in the folder dir, with its predecessors. If dir is a file, it is [OpenBundle]
// without options.
func Open(dir string) (*Reader, error) {
	if info, err := os.Stat(dir); err == nil && info.Mode().IsRegular() {
		return OpenBundle(context.Background(), dir, verify.Options{})
	}
	fsys := os.DirFS(dir)
	if _, err := folder.ReadPublic(fsys); err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	logs, err := search.History(context.Background(), fsys)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	return &Reader{logs: &logs}, nil
}

// Records yields every record that q selects. A record is found as soon as its
// receipt is out.
//
// Where the log is damaged, Records yields an error and goes on with the rest. A record that
// fails verification is yielded together with an error that wraps [ErrUnverified].
func (r *Reader) Records(ctx context.Context, q Query) iter.Seq2[record.Record, error] {
	return r.records(q, func(request search.Request) iter.Seq2[search.Hit, error] { return r.logs.Find(ctx, request) })
}

// Follow is Records, oldest first, and then waits for new records until ctx ends.
func (r *Reader) Follow(ctx context.Context, q Query) iter.Seq2[record.Record, error] {
	return r.records(q, func(request search.Request) iter.Seq2[search.Hit, error] {
		tail := search.Tail{Request: request, Logs: func() (search.Logs, error) { return *r.logs, nil }}
		return tail.Hits(ctx)
	})
}

// Pruned reports whether q's time range reaches into records that were pruned, so that its
// answer may lack some.
func (r *Reader) Pruned(q Query) (bool, error) {
	request, err := r.request(q)
	if err != nil {
		return false, err
	}
	if r.bundle != nil {
		return len(r.bundle.FirstKept) > 0, nil
	}
	reached, err := r.logs.Pruned(request)
	return len(reached) > 0, err
}

// records runs find for q, and parses a copy of each hit.
func (r *Reader) records(q Query, find func(search.Request) iter.Seq2[search.Hit, error]) iter.Seq2[record.Record, error] {
	return func(yield func(record.Record, error) bool) {
		request, err := r.request(q)
		if err != nil {
			yield(record.Record{}, err)
			return
		}
		for hit, err := range find(request) {
			var found record.Record
			if err == nil {
				hit.Line = bytes.Clone(hit.Line)
				found, err = parse(hit)
			}
			if !yield(found, err) {
				return
			}
		}
	}
}

// parse returns a hit's record, which is the zero Record if it is malformed.
func parse(hit search.Hit) (record.Record, error) {
	found, err := record.Parse(hit.Line)
	if hit.Unverified {
		err = errors.Join(fmt.Errorf("seq %d of %s: %w", hit.Seq, hit.Log, ErrUnverified), err)
	}
	return found, err
}
