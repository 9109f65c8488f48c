// Package search finds and counts the records that meet a [Request], in one log ([Source]) or
// in a node's own log and its mirrors ([Logs]). The query package, the CLI, the collector's
// routes, export and retention all select records through it.
//
// Everything rests on one scan (scan.go). For each segment it asks package index which records
// may match, reads only their blocks, and tests each line. Without a usable index it reads
// every block, and gives the same answer. Counts ([Logs.Count]), pages ([Logs.Page]) and the
// live tail ([Tail]) are built on that scan.
//
// The scan verifies every record that it reads (verify.go), and the writer has signed what the
// index says of the others. Records that are missing, malformed or altered are reported as
// damage, and the search goes on with the rest.
package search

import (
	"io/fs"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Source is a log to search.
type Source struct {
	FS  fs.FS
	Log string // the log's id
	// IndexSigner is the identity that signs the index, which for a mirror is its node's. If it
	// is nil, the index is not used.
	IndexSigner note.Verifier
	// Keys, if not nil, saves reading the log's keys from the folder.
	Keys func() *keys.History
	// Protected matches and reveals the values that are stored encrypted.
	Protected privacy.Reader
	// Extent says how far the log may be read right now. If changed is not nil, it is closed when
	// the log grows past that.
	Extent func() (extent segment.Extent, changed <-chan struct{}, err error)
	// Predecessor is set for a closed log whose history the node's own continues.
	Predecessor *system.Predecessor
	// Trimmed says that the oldest records may be gone without a pruning record, as in a log
	// that is kept in memory.
	Trimmed bool
	// Unindexed, if not nil, is told the first seq of each segment whose index needs work, and
	// the error that kept it from being used, if any.
	Unindexed func(segmentFirst int64, cause error)

	excerpt *Excerpt // if not nil, it has the records, and FS has none

	// [Logs.Reach] sets one of these if the request reaches into pruned records.
	archived   *archived
	archiveErr error
}

// Folder returns the source for a folder that another process may be writing.
func Folder(fsys fs.FS) Source {
	s := Source{FS: fsys, Extent: func() (segment.Extent, <-chan struct{}, error) {
		extent, err := segment.Discover(fsys)
		return extent, nil, err
	}}
	if public, err := folder.ReadPublic(fsys); err == nil {
		s.Log, s.IndexSigner = public.Log, public.Identity
	}
	revealer := privacy.NewRevealer(fsys, s.Log)
	s.Protected = privacy.Reader{Scheme: revealer.Scheme, Keys: revealer}
	return s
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
	// Scan ignores the index. It reads every record, and verifies it by the chain and the signatures.
	Scan bool
	// Archive is for [Logs.Reach].
	Archive ArchiveMode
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
