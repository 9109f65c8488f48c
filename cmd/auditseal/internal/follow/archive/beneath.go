package archive

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// searchBudget is the cache of one search in one log. A collector runs many at once.
const searchBudget = 16 << 20

// Beneath implements [search.Archive]. Only segments come from the bucket. The keys, the
// checkpoint, the tree and the erasures stay the folder's, so that archived records are verified
// and revealed as any others are.
func (a *Archive) Beneath(ctx context.Context, log search.Source, firstKept int64, signers []note.Verifier, r search.Request) (fs.FS, map[int64]search.Span, error) {
	kept, err := fs.ReadDir(log.FS, segment.Dir)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, nil, err
	}
	l := layout(log.Log)
	inv, err := a.inventory(ctx, l)
	if err != nil {
		return nil, nil, err
	}
	// The folder's own pruning record vouches for these, whatever checkpoint the bucket has.
	older := slices.DeleteFunc(slices.Clone(inv.records), func(p piece) bool { return p.seq >= firstKept })
	older = slices.CompactFunc(slices.SortedStableFunc(slices.Values(older), comparePieces), func(a, b piece) bool { return a.seq == b.seq })
	if len(older) == 0 {
		return nil, nil, nil
	}
	c, archived := newCache(ctx, a), &view{files: map[string]content{}}
	c.budget = searchBudget
	var last segment.Info
	tables := inv.bySeq(framesDir)
	for _, p := range older {
		last = archived.addSegment(c, p, tables)
	}
	// A restored log's segments may end elsewhere than those that it had archived.
	if log.Predecessor != nil && !slices.ContainsFunc(inv.records, func(p piece) bool { return p.seq == firstKept }) {
		whole := &view{files: map[string]content{last.Name(): archived.files[last.Name()]}}
		delete(archived.files, last.Name())
		archived.files[last.PlainName()] = &cutSegment{sync.OnceValues(func() ([]byte, error) { return linesBefore(whole, last, firstKept) })}
	}
	spans, err := a.spans(ctx, log, inv, older, firstKept, signers, r)
	if err != nil {
		return nil, nil, err
	}
	return &overlay{folder: log.FS, archived: archived, kept: kept}, spans, nil
}

// spans bounds each of the older segments by its signed times. One that has none, or that the
// pruning records already rule out, is bounded by those.
func (a *Archive) spans(ctx context.Context, log search.Source, inv *inventory, older []piece, firstKept int64, signers []note.Verifier, r search.Request) (map[int64]search.Span, error) {
	prunings, err := signedPrunings(log)
	if err != nil {
		return nil, err
	}
	times := inv.bySeq(timesDir)
	each, errs := make([]search.Span, len(older)), make([]error, len(older))
	var reading sync.WaitGroup
	slots := make(chan struct{}, readAhead)
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	for i, p := range older {
		end := firstKept
		if i+1 < len(older) {
			end = older[i+1].seq
		}
		var through time.Time
		if at := slices.IndexFunc(prunings, func(pruned system.Pruned) bool { return pruned.FirstSeq >= end }); at >= 0 {
			through = prunings[at].ThroughTime()
		}
		each[i] = search.SpanThrough(search.Interval{Low: p.seq, High: end - 1}, through)
		o, stated := times[p.seq]
		if !stated || !each[i].CanMatch(r) {
			continue
		}
		slots <- struct{}{}
		reading.Go(func() {
			defer func() { <-slots }()
			var span *search.Span
			if span, errs[i] = a.readTimes(ctx, layout(log.Log), piece{o, p.seq}, signers); errs[i] != nil {
				cancel(errs[i])
			} else if span != nil {
				each[i] = *span
			}
		})
	}
	reading.Wait()
	spans := map[int64]search.Span{}
	for i, p := range older {
		spans[p.seq] = each[i]
	}
	return spans, context.Cause(ctx)
}

// signedPrunings returns the pruning records in the folder's journal, oldest first, as far as
// they verify.
func signedPrunings(log search.Source) (all []system.Pruned, _ error) {
	public, err := folder.ReadPublic(log.FS)
	if err != nil {
		return nil, err
	}
	history, _ := folder.ReadHistory(log.FS, public) // the keys before any damage still serve
	for ends, err := range folder.State.Records(log.FS, history) {
		if err != nil {
			break // with fewer bounds, more segments are read
		}
		if !system.Is[system.Pruned](ends) {
			continue
		}
		if pruned, err := system.Read[system.Pruned](ends.Line); err == nil {
			all = append(all, pruned)
		}
	}
	return all, nil
}

// An overlay is a log's folder with archived segments before its own.
type overlay struct {
	folder   fs.FS
	archived *view
	// kept are the folder's segments at the start. One that is pruned meanwhile stays listed, so
	// that a search fails on it, and does not pass over it.
	kept []fs.DirEntry
}

// Open implements [fs.FS].
func (o *overlay) Open(name string) (fs.File, error) {
	if c, ok := o.archived.files[name]; ok {
		return openFile(name, c)
	}
	if name != segment.Dir {
		return o.folder.Open(name)
	}
	now, err := fs.ReadDir(o.folder, name)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	byName := map[string]fs.DirEntry{}
	for _, e := range slices.Concat(o.kept, now, o.archived.entries(name)) {
		byName[e.Name()] = e
	}
	entries := slices.SortedFunc(maps.Values(byName), func(a, b fs.DirEntry) int { return strings.Compare(a.Name(), b.Name()) })
	return &directory{name: name, entries: entries}, nil
}

// A cutSegment is the first lines of an archived segment, fetched when they are first needed.
type cutSegment struct{ load func() ([]byte, error) }

func (c *cutSegment) size() (int64, error) {
	lines, err := c.load()
	return int64(len(lines)), err
}

func (c *cutSegment) open() io.ReaderAt {
	lines, _ := c.load() // size has reported it
	return bytes.NewReader(lines)
}

// linesBefore returns the well-formed lines of a segment that come before seq end, unverified.
func linesBefore(fsys fs.FS, info segment.Info, end int64) (lines []byte, _ error) {
	for ends, err := range folder.SegmentLines(fsys, info) {
		if err != nil {
			return nil, err
		}
		if ends.Seq < end {
			lines = append(append(lines, ends.Line...), '\n')
		}
	}
	return lines, nil
}
