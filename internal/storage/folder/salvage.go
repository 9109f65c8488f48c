package folder

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"math"
	"slices"
	"syscall"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Unreadable reports whether err is about some records only, so that others may still be
// read. A bad sector counts.
func Unreadable(err error) bool { return segment.IsDamage(err) || errors.Is(err, syscall.EIO) }

// LinkOf returns the hashes of a well-formed line.
func LinkOf(ends *line.Ends) tree.Link {
	link := tree.Link{Seq: ends.Seq, Hash: sha256.Sum256(ends.Line)}
	_, _ = hex.Decode(link.Previous[:], ends.Previous) // a malformed one names no line
	return link
}

// SegmentLines yields every well-formed line that can be read from one file of a segment,
// unverified and in the file's order. Each is valid until the next.
func SegmentLines(fsys fs.FS, info segment.Info) iter.Seq2[*line.Ends, error] {
	return segmentLines(fsys, info, func(block *segment.Block, _ error) []byte { return block.Data })
}

// CorruptLines is [SegmentLines] for what is left of the frames that it steps over.
func CorruptLines(fsys fs.FS, info segment.Info) iter.Seq2[*line.Ends, error] {
	return segmentLines(fsys, info, func(block *segment.Block, damage error) []byte {
		if damage == nil {
			return nil
		}
		return block.Remains()
	})
}

func segmentLines(fsys fs.FS, info segment.Info, linesOf func(block *segment.Block, damage error) []byte) iter.Seq2[*line.Ends, error] {
	return func(yield func(*line.Ends, error) bool) {
		file, err := segment.Open(fsys, info)
		if err != nil {
			_ = Unreadable(err) || yield(nil, err)
			return
		}
		defer file.Close()
		var block segment.Block
		var ends line.Ends
		for _, n := range file.Blocks(0) {
			err := file.Read(n, &block)
			if err != nil && !Unreadable(err) {
				yield(nil, err)
				return
			}
			for stored := range bytes.Lines(linesOf(&block, err)) {
				if ends.Scan(bytes.TrimSuffix(stored, []byte("\n"))) && !yield(&ends, nil) {
					return
				}
			}
		}
	}
}

// Links yields the hashes of the lines that a [segment.Cursor] can read, unverified. It
// steps over damage, and over segments that are missing.
func (s *Snapshot) Links(ctx context.Context) iter.Seq2[tree.Link, error] {
	return func(yield func(tree.Link, error) bool) {
		cursor := segment.NewCursor(s.FS)
		defer cursor.Close()
		var ends line.Ends
		var skipper damageSkipper
		for seq := int64(0); seq < min(s.Extent.End, s.Checkpoint.Size+1); {
			lines, err := cursor.Lines(seq, s.Extent)
			if pruned, ok := errors.AsType[*segment.PrunedError](err); ok {
				seq, err = max(pruned.First, seq+1), nil
			} else if Unreadable(err) {
				seq, err = skipper.after(s.FS, seq)
			}
			if err = errors.Join(err, ctx.Err()); err != nil {
				yield(tree.Link{}, err)
				return
			}
			for _, stored := range lines {
				ends.Scan(stored) // the cursor returns only lines that pass
				if !yield(LinkOf(&ends), nil) {
					return
				}
				seq++
			}
		}
	}
}

// A damageSkipper finds where reading can go on. It reads a damaged segment once, since
// trying each seq in turn would read it once for each.
type damageSkipper struct {
	seqs []int64 // of the segment's lines, in order
	end  int64   // where the next segment starts
}

func (d *damageSkipper) after(fsys fs.FS, seq int64) (int64, error) {
	if seq >= d.end {
		listing, err := segment.List(fsys)
		at := listing.Find(seq)
		if err != nil || at < 0 {
			return seq + 1, err
		}
		d.seqs, d.end = nil, math.MaxInt64
		if at+1 < len(listing.Segments) {
			d.end = listing.Segments[at+1].First
		}
		for ends, err := range SegmentLines(fsys, listing.Segments[at]) {
			if err != nil {
				return 0, err
			}
			d.seqs = append(d.seqs, ends.Seq)
		}
		slices.Sort(d.seqs)
	}
	if at, _ := slices.BinarySearch(d.seqs, seq+1); at < len(d.seqs) {
		return min(d.seqs[at], d.end), nil
	}
	return d.end, nil
}

// Prunings returns the validly signed pruning records that can be found, with any
// [LaterPruning], and the seq before which they let all records go.
func (s *Snapshot) Prunings() (all []system.Pruned, firstKept int64, err error) {
	add := func(stored []byte) {
		var ends line.Ends
		if isPruning(stored) && ends.Scan(stored) && s.History.Check(&ends) == nil {
			if pruned, err := system.Read[system.Pruned](stored); err == nil {
				all, firstKept = append(all, pruned), max(firstKept, pruned.FirstSeq)
			}
		}
	}
	for stored, err := range State.Lines(s.FS, 0) {
		if err != nil {
			return nil, 0, err
		}
		add(stored)
	}
	if stored, pruned := ReadLaterPruning(s.FS); stored != nil {
		all, firstKept = append(all, pruned), max(firstKept, pruned.FirstSeq)
	}
	listing, err := segment.List(s.FS)
	if err != nil {
		return nil, 0, err
	}
	newest, err := ScanForPruning(s.FS, listing) // the journal may be damaged too
	add(newest)
	if Unreadable(err) {
		err = nil
	}
	return all, firstKept, err
}

// Salvage is [tree.Salvage], with the hints that the folder has. If the root cannot be
// rebuilt, the error is [ErrMismatch].
func (s *Snapshot) Salvage(links iter.Seq2[tree.Link, error], prunings []system.Pruned) ([]tree.Node, error) {
	hints := tree.Hints{Edges: []tree.Frontier{headEdge(s.FS)}}
	for _, pruned := range prunings {
		if edge, err := tree.NewFrontier(pruned.FirstSeq, pruned.Subtrees); err == nil {
			hints.Edges = append(hints.Edges, edge)
		}
	}
	if file, err := s.FS.Open(TreeFile); err == nil {
		defer file.Close()
		hints.File, _ = file.(io.ReaderAt)
	}
	holes, err := tree.Salvage(s.Checkpoint, links, hints)
	if errors.Is(err, tree.ErrUnreachable) {
		err = fmt.Errorf("%w, and %s lacks the hashes to prove the sound ones; run auditseal repair", ErrMismatch, TreeFile)
	}
	return holes, err
}

// WalkAround is [Snapshot.Walk] over the whole tree, which takes the hashes of holes in
// place of their records, and passes each to skip in its turn.
func (s *Snapshot) WalkAround(ctx context.Context, holes []tree.Node, visit func(*Row) error, skip func(tree.Node) error) error {
	mismatch := fmt.Errorf("%w; run auditseal repair", ErrMismatch)
	var frontier tree.Frontier
	handovers := s.History.Handovers
	// rotation returns the line that must come next, if the tree has reached a key rotation.
	rotation := func() (stored []byte, err error) {
		for ; len(handovers) > 0 && handovers[0].Seq <= frontier.Size(); handovers = handovers[1:] {
			if h := &handovers[0]; h.Seq == frontier.Size() {
				stored = h.Line
				if h.Root != frontier.Root() {
					return nil, mismatch
				}
			}
		}
		return stored, nil
	}
	walkTo := func(end int64) error {
		if end == frontier.Size() {
			return nil
		}
		return Walk(ctx, s.FS, s.Extent, frontier.Size(), end, func(row *Row) (bool, error) {
			stored, err := rotation()
			if row.Rotation = stored != nil; err != nil || row.Rotation && !bytes.Equal(stored, row.Line) {
				return false, mismatch
			}
			frontier.PushSubtree(0, row.Leaf)
			return true, visit(row)
		})
	}
	for _, hole := range holes {
		if err := walkTo(hole.Range().First); err != nil {
			return err
		}
		if _, err := rotation(); err != nil {
			return err
		}
		frontier.PushSubtree(hole.Level, hole.Hash)
		if err := skip(hole); err != nil {
			return err
		}
	}
	if err := walkTo(s.Checkpoint.Size); err != nil {
		return err
	}
	if frontier.Size() != s.Checkpoint.Size || frontier.Root() != s.Checkpoint.Root {
		return mismatch
	}
	return nil
}
