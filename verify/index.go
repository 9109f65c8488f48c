package verify

import (
	"context"
	"errors"
	"io/fs"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/parallel"
	"github.com/auditseal/auditseal/internal/util/units"
)

// checkIndex compares index/ with the records, which must have been verified. A
// missing part is no finding, since a search then reads the records. It leaves out
// the records that skipped covers: pruned ones, of which only some were copied back.
func checkIndex(ctx context.Context, fsys fs.FS, log string, skipped tree.Frontier, report *Report) error {
	// The checkpoint comes first, so that the records are not behind it.
	signed, _ := fs.ReadFile(fsys, folder.Checkpoint) // a bad one is a finding already
	checkpoint, _ := tree.ParseCheckpoint(string(signed))
	extent, err := segment.Discover(fsys)
	if err != nil {
		return err
	}
	findings := len(report.Findings)
	rows, err := checkParts(ctx, fsys, log, skipped.Size(), extent, report)
	if err != nil {
		return err
	}
	if err := checkStoredNodes(ctx, fsys, skipped, extent, min(checkpoint.Size, extent.End), report); err != nil {
		return err
	}
	if len(report.Findings) == findings && rows > 0 {
		report.proved("the search index, which covers %s, agrees with the records", units.Count(rows, "record"))
	}
	return nil
}

// checkParts checks each file of the search index, and returns how many records the
// good ones cover.
func checkParts(ctx context.Context, fsys fs.FS, log string, from int64, extent segment.Extent, report *Report) (rows int, err error) {
	type part struct {
		in    segment.Info
		first int64
	}
	type result struct {
		name string
		rows int
		err  error
	}
	listing, err := segment.List(fsys)
	if err != nil {
		return 0, err
	}
	var parts []part
	for i, info := range listing.Segments {
		if info.First < from {
			continue
		}
		end := extent.End
		if i+1 < len(listing.Segments) {
			end = listing.Segments[i+1].First
		}
		for first := range index.PartRanges(info.First, end) {
			parts = append(parts, part{info, first})
		}
	}
	for checked := range parallel.Map(parts, func(p part, checked *result) {
		checked.name = index.Name(p.first)
		checked.rows, checked.err = index.Check(ctx, fsys, log, p.in, p.first)
	}) {
		switch err := checked.err; {
		case ctx.Err() != nil:
			return 0, ctx.Err()
		case err == nil:
			rows += checked.rows
		case errors.Is(err, fs.ErrNotExist): // not built yet, or pruned meanwhile
		case errors.Is(err, index.ErrOutdated):
			report.note("some of the index has an older layout, which no search uses; the next writer rebuilds it")
		case errors.Is(err, index.ErrWrong):
			report.add(Finding{Code: "bad_index", File: checked.name,
				Message: err.Error() + "; a search ignores it unless the log's identity key signed it; keep a copy as evidence, and delete it"})
		case errors.Is(err, index.ErrDamaged), errors.Is(err, index.ErrStale):
			report.add(Finding{Kind: CrashDamage, Code: "bad_index", File: checked.name,
				Message: err.Error() + "; a search ignores what is damaged and has it rebuilt, and it is safe to delete"})
		default:
			report.add(unreadable(checked.name, err))
		}
	}
	return rows, nil
}

// checkStoredNodes computes the tree of the first size records, and compares
// each node that the tree file has.
func checkStoredNodes(ctx context.Context, fsys fs.FS, skipped tree.Frontier, extent segment.Extent, size int64, report *Report) error {
	t, err := folder.OpenTree(fsys, extent)
	if err != nil {
		return err
	}
	defer t.Close()
	file, leaf := t.Nodes.File, t.Nodes.Leaf
	if file == nil {
		return nil
	}
	if skipped.Size() > 0 {
		t.Nodes.Base, t.Nodes.First = skipped, skipped.Size()
	}
	t.Nodes.File, t.Nodes.Leaf = nil, func(seq int64) (tree.Hash, error) {
		if err := ctx.Err(); err != nil {
			return tree.Hash{}, err
		}
		return leaf(seq)
	}
	_, err = t.Nodes.Frontier(size)
	if _, pruned := errors.AsType[*segment.PrunedError](err); pruned || errors.Is(err, tree.ErrPruned) {
		return errPrunedMeanwhile
	}
	if err != nil {
		return err
	}
	for _, node := range t.Nodes.Computed {
		differs := func() bool {
			stored, ok := tree.ReadNode(file, node.Level, node.Index)
			return ok && stored != node.Hash
		}
		const reads = 2 // the first may overlap a writer's filling it in
		wrong := true
		for range reads {
			wrong = wrong && differs()
		}
		if wrong {
			report.add(Finding{Code: "bad_index", File: folder.TreeFile, Seqs: seqs(node.Index<<node.Level, (node.Index+1)<<node.Level-1),
				Message: "the stored hash is not that of these records; keep a copy as evidence, and delete the file"})
			return nil
		}
	}
	return nil
}
