// Package search finds and counts the records that meet a [Request], in one log ([Source]) or
// in a node's own log and its mirrors ([Logs]). The query package, the CLI, the collector's
// routes, export and retention all select records through it.
//
// Everything rests on one scan (scan.go). For each segment it asks package index which records
// may match, reads only their blocks, and tests each line. Without a usable index it reads
// every block, and gives the same answer. Counts ([Logs.Count]), pages ([Logs.Page]) and the
// live tail ([Tail]) are built on that scan.
//
// A search verifies no signature or hash. It reports records that are missing or malformed as
// damage, and goes on with the rest.
package search

import (
	"io/fs"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Source is a log to search.
type Source struct {
	FS  fs.FS
	Log string // the log's id; without it the index is not used
	// Protected matches and reveals the values that are stored encrypted.
	Protected privacy.Reader
	// Extent says how far the log may be read right now. If changed is not nil, it is closed when
	// the log grows past that.
	Extent func() (extent segment.Extent, changed <-chan struct{}, err error)
	// Trimmed says that the oldest records may be gone without a pruning record, as in a log
	// that is kept in memory.
	Trimmed bool
	// Unindexed, if not nil, is told the first seq of each segment that had to
	// be scanned because its index is missing or damaged.
	Unindexed func(segmentFirst int64)

	excerpt *Excerpt // if not nil, it has the records, and FS has none
}

// Folder returns the source for a folder that another process may be writing.
func Folder(fsys fs.FS) Source {
	log := ""
	if public, err := folder.ReadPublic(fsys); err == nil {
		log = public.Log
	}
	keys := privacy.NewRevealer(fsys, log)
	return Source{FS: fsys, Log: log, Protected: privacy.Reader{Scheme: keys.Scheme, Keys: keys}, Extent: func() (segment.Extent, <-chan struct{}, error) {
		extent, err := segment.Discover(fsys)
		return extent, nil, err
	}}
}

// A Request selects records. The zero Request selects all, oldest first.
type Request struct {
	Filter filter.Filter
	// Tenant, if not nil, is compared exactly.
	Tenant *string
	// Happened bounds ts, and Recorded bounds recorded_at.
	Happened, Recorded Period
	// Zone is the time zone that was asked for, or nil. It is for whoever shows or groups times.
	Zone *time.Location
	// From and Before bound seq. A Before of 0 means the end.
	From, Before int64
	Reverse      bool
	// Reveal gives protected values in the clear, in lines without nonce and signature.
	Reveal bool
	// Scan reads every record, and so does not rely on the unsigned index.
	Scan bool
}

// A Period includes both its ends. A zero end is open.
type Period struct {
	Since, Until time.Time
}

// A Hit is a record that was found. Line is valid only until the next is asked for.
type Hit struct {
	Log  string
	Seq  int64
	Line []byte
	// Unverified says that the record failed verification. A damage error that names it comes first.
	Unverified bool
}
