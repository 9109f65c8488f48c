// Package query searches a log. It needs no write access, and the log may be in use.
//
// Call [Open] for a [Reader], and give a [Query] to [Reader.Records], [Reader.Page],
// [Reader.Count] or [Reader.Follow]. A search verifies nothing: package verify does that.
package query

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"os"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// A Query selects records. The zero Query selects all, oldest first.
type Query struct {
	// Terms are as on the command line: "action=invoice.* outcome=denied,failure".
	// Use [Quote] for a value that comes from outside.
	Terms string
	// Tenant, if set, is compared exactly, whatever the terms say.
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
	// Scan reads every record instead of trusting the index, which is not signed.
	Scan bool
}

// Quote returns text as a value for a term that matches it and nothing else.
func Quote(text string) string { return filter.Exactly(text).String() }

func (q *Query) request() (search.Request, error) {
	terms, err := filter.Parse(q.Terms)
	request := search.Request{
		Filter:   terms,
		Happened: search.Period{Since: q.Since, Until: q.Until},
		Recorded: search.Period{Since: q.RecordedSince, Until: q.RecordedUntil},
		Reverse:  q.Reverse,
		Reveal:   q.Reveal,
		Scan:     q.Scan,
	}
	if q.Tenant != "" {
		request.Tenant = &q.Tenant
	}
	return request, err
}

// A Reader searches one log. It holds no file open between searches, and its
// methods may be called from any goroutine.
type Reader struct {
	source search.Source
}

// Open returns a reader for the log in the folder dir.
func Open(dir string) (*Reader, error) {
	fsys := os.DirFS(dir)
	if _, err := folder.ReadPublic(fsys); err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	return &Reader{source: search.Folder(fsys)}, nil
}

// Records yields every record that q selects. A record is found as soon as its
// receipt is out. Nothing is verified: see package verify.
//
// Where the log is damaged, Records yields an error and goes on with the rest.
func (r *Reader) Records(ctx context.Context, q Query) iter.Seq2[record.Record, error] {
	return records(q, func(request search.Request) iter.Seq2[search.Hit, error] { return r.source.Find(ctx, request) })
}

// Follow is Records, oldest first, and then waits for new records until ctx ends.
func (r *Reader) Follow(ctx context.Context, q Query) iter.Seq2[record.Record, error] {
	return records(q, func(request search.Request) iter.Seq2[search.Hit, error] {
		tail := search.Tail{Request: request, Logs: func() (search.Logs, error) { return search.Logs{r.source}, nil }}
		return tail.Hits(ctx)
	})
}

// records runs find for q, and parses a copy of each hit.
func records(q Query, find func(search.Request) iter.Seq2[search.Hit, error]) iter.Seq2[record.Record, error] {
	return func(yield func(record.Record, error) bool) {
		request, err := q.request()
		if err != nil {
			yield(record.Record{}, err)
			return
		}
		for hit, err := range find(request) {
			var found record.Record
			if err == nil {
				found, err = record.Parse(bytes.Clone(hit.Line))
			}
			if !yield(found, err) {
				return
			}
		}
	}
}
