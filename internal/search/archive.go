package search

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"sync"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// An Archive keeps segments that a folder has pruned.
type Archive interface {
	// Beneath returns the log's folder with the archived segments before seq firstKept added, or
	// nil if there are none. Its reads end with ctx. The spans are by first seq. Each rests on a
	// signature by the log or one of signers, and need only be exact enough for r.
	Beneath(ctx context.Context, log Source, firstKept int64, signers []note.Verifier, r Request) (fs.FS, map[int64]Span, error)
}

// An ArchiveMode says when a search reads the archive.
type ArchiveMode string

// The modes. The zero ArchiveMode is ArchiveAuto.
const (
	// ArchiveAuto reads it if the request's range starts or ends among the pruned records.
	ArchiveAuto    ArchiveMode = "auto"
	ArchiveInclude ArchiveMode = "include"
	ArchiveSkip    ArchiveMode = "skip"
)

// ParseArchiveMode reads a mode. Empty text is the zero mode.
func ParseArchiveMode(text string) (ArchiveMode, error) {
	if mode := ArchiveMode(text); slices.Contains([]ArchiveMode{"", ArchiveAuto, ArchiveInclude, ArchiveSkip}, mode) {
		return mode, nil
	}
	return "", errors.New("must be auto, include or skip")
}

// ErrArchiveNotAsked says that a request's mode kept the archive from being read.
var ErrArchiveNotAsked = errors.New("the search did not ask for the archive")

// A Reach says how [Logs.Reach] gets at archived records.
type Reach struct {
	Archive Archive // nil if there is none
	Only    string  // the id of the only log that will be searched, or ""
	// Progress, if not nil, is told how many of the archived segments that can match have been read.
	Progress func(done, total int64)
}

// Reach returns the logs with their archived records, where r asks for those. It covers the
// node's own log and its predecessors. If the archive is not read, [Logs.Pruned] says why.
//
// The result is only for reading, and only for r. Nothing that writes or prunes may see it.
func (l Logs) Reach(ctx context.Context, r Request, reach Reach) (Logs, error) {
	if reach.Archive == nil {
		return l, nil
	}
	l = slices.Clone(l)
	progress := &archiveProgress{report: reach.Progress}
	var unreachable error // so that a server that is down is waited for only once
	for i := range l {
		s := &l[i]
		if i > 0 && s.Predecessor == nil || reach.Only != "" && reach.Only != s.Log {
			continue
		}
		pruned, err := l[i : i+1].Pruned(r)
		switch {
		case err != nil:
			return nil, err
		case len(pruned) == 0:
		case !pruned[0].asksForArchive(r):
			s.archiveErr = ErrArchiveNotAsked
		case unreachable != nil:
			s.archiveErr = unreachable
		default:
			unreachable = s.addArchive(ctx, reach.Archive, pruned[0].FirstKept, l.signersFrom(i), r, progress)
			s.archiveErr = unreachable
		}
	}
	progress.advance(0)
	return l, ctx.Err()
}

// asksForArchive reports whether r, which reaches into the pruning, is to read the archive. A
// range that is open at the start and goes on into the folder is not, since that is what a
// search without a range looks like.
func (p Pruning) asksForArchive(r Request) bool {
	if r.Archive == ArchiveInclude || r.Archive == ArchiveSkip {
		return r.Archive == ArchiveInclude
	}
	earliest, later := Interval{math.MinInt64, math.MinInt64}, Period{Since: p.Through}.interval()
	return !Span{earliest, earliest, earliest}.CanMatch(r) || !Span{Interval{p.FirstKept, math.MaxInt64}, later, later}.CanMatch(r)
}

// signersFrom returns the identities of the log at i and of its successors, any of which may
// have archived it.
func (l Logs) signersFrom(i int) (signers []note.Verifier) {
	if l[0].IndexSigner != nil {
		signers = append(signers, l[0].IndexSigner)
	}
	if i == 0 {
		return signers
	}
	for _, s := range l[i:].Predecessors() {
		if public, err := keys.ParsePublic(s.Predecessor.PublicText()); err == nil {
			signers = append(signers, public.Identity)
		}
	}
	return signers
}

func (s *Source) addArchive(ctx context.Context, archive Archive, firstKept int64, signers []note.Verifier, r Request, progress *archiveProgress) error {
	fsys, spans, err := archive.Beneath(ctx, *s, firstKept, signers, r)
	if fsys == nil || err != nil {
		return err
	}
	s.FS, s.archived = fsys, &archived{before: firstKept, spans: spans, progress: progress}
	for _, span := range spans {
		if span.CanMatch(r) {
			progress.total++
		}
	}
	return nil
}

// HasArchive reports whether the source shows archived segments beneath the folder's.
func (s Source) HasArchive() bool { return s.archived != nil }

// ArchiveErr says why [Logs.Reach] left out archived records that are in range, or is nil.
func (s Source) ArchiveErr() error { return s.archiveErr }

// ArchiveCaveats says of which logs [Logs.Reach] left out archived records that are in range.
func (l Logs) ArchiveCaveats() (caveats []Caveat) {
	for _, s := range l {
		if errors.Is(s.archiveErr, ErrArchiveNotAsked) {
			caveats = append(caveats, Caveat{Log: s.Log, Message: "its archived records are left out; to have them, give the time range a start, or set archive to include"})
		} else if s.archiveErr != nil {
			caveats = append(caveats, Caveat{Log: s.Log, Message: "its archived records are left out, since the archive cannot be read; try again once it can", Cause: s.archiveErr.Error()})
		}
	}
	return caveats
}

// archived is the part of a source that comes from the archive. A nil one holds nothing.
type archived struct {
	before   int64
	spans    map[int64]Span
	progress *archiveProgress
	read     sync.Map // the first seqs of the segments that progress has counted
}

func (a *archived) holds(seg segmentRange) bool { return a != nil && seg.First < a.before }

// rulesOut reports whether a segment need not be read. One whose span stops short of the next
// segment is read, so that the gap is reported.
func (a *archived) rulesOut(seg segmentRange, r Request) bool {
	if !a.holds(seg) || r.Scan {
		return false
	}
	span, known := a.spans[seg.First]
	return known && span.Seqs.High >= seg.end-1 && !span.CanMatch(r)
}

func (a *archived) noteRead(seg segmentRange) {
	if !a.holds(seg) {
		return
	}
	if _, counted := a.read.LoadOrStore(seg.First, true); !counted {
		a.progress.advance(1)
	}
}

// gapError is for archived records that are missing, which no pruning excuses.
func gapError(file *segment.File, seg segmentRange) error {
	return &segment.DamageError{File: file.Name + " in the archive", Cause: fmt.Sprintf(
		"records between seq %d and %d are missing or malformed; run auditseal verify on the archive's URL", seg.First, seg.end-1)}
}

type archiveProgress struct {
	report      func(done, total int64)
	mu          sync.Mutex
	done, total int64
}

func (p *archiveProgress) advance(segments int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.done = min(p.done+segments, p.total)
	if p.report != nil && p.total > 0 {
		p.report(p.done, p.total)
	}
}
