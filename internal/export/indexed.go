package export

import (
	"bytes"
	"context"
	"errors"
	"runtime"
	"slices"

	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/parallel"
)

const (
	// tileSize is how many records lie under one of the lowest stored nodes of the tree.
	tileSize = 256
	// A selection is dense where denseTiles of denseSpan tiles have rows, and stays so until
	// denseTiles in a row have none. There it is cheaper to read every record once than to
	// search first.
	denseTiles, denseSpan = 8, 12
)

var errNoTree = errors.New(folder.TreeFile + " is missing")

// An indexedPass is the first pass at the cost of what it selects. The search says which tiles
// have rows. Those go through [Part.visit] as in the full pass, and stored nodes stand in for
// the others. Like the full pass, it has verified nothing until the tree has the signed root.
type indexedPass struct {
	*Part
	nodes    *tree.Nodes
	frontier tree.Frontier // of the records passed
	rotated  int           // how many key rotations are among them
}

// passThroughIndex is the first pass over a sound log that has its tree file.
func (e *Part) passThroughIndex(ctx context.Context) error {
	base, err := e.start()
	if err != nil {
		return err
	}
	hashes, err := folder.OpenTree(e.source.FS, e.log.Extent)
	if err != nil {
		return err
	}
	defer hashes.Close()
	if hashes.Nodes.File == nil {
		return errNoTree
	}
	p := indexedPass{Part: e, nodes: &hashes.Nodes, frontier: base.Clone(), rotated: e.log.History.VersionAt(base.Size()) - 1}
	for p.frontier.Size() < e.log.Checkpoint.Size {
		tiles, end, err := p.findTiles(ctx)
		if err == nil {
			err = p.readTiles(ctx, tiles, end)
		}
		if err == nil {
			err = p.readWhileDense(ctx)
		}
		if err != nil {
			return err
		}
	}
	if p.frontier.Size() != e.log.Checkpoint.Size || p.frontier.Root() != e.log.Checkpoint.Root {
		return folder.ErrMismatch
	}
	return nil
}

// findTiles returns the numbers of the tiles that must be read before end, which is where the
// selection turns dense, or else the checkpoint.
func (p *indexedPass) findTiles(ctx context.Context) (tiles []int64, end int64, _ error) {
	from, end := p.frontier.Size(), p.log.Checkpoint.Size
	r := p.request.Request
	r.From, r.Reverse, r.Reveal = max(r.From, from), false, false
	if r.Before == 0 || r.Before > end {
		r.Before = end
	}
	if r.From < r.Before {
		for hit, err := range p.source.FindWithin(ctx, r, p.log.Extent) {
			if err != nil {
				return nil, 0, err
			}
			tile := hit.Seq / tileSize
			if len(tiles) > 0 && tiles[len(tiles)-1] == tile {
				continue
			}
			tiles = append(tiles, tile)
			if first := len(tiles) - denseTiles; first >= 0 && tile-tiles[first] < denseSpan {
				tiles, end = tiles[:first], max(tiles[first]*tileSize, from)
				break
			}
		}
	}
	// No stored node covers a part of a tile: at either end, and where a rotation ends a gap.
	if from%tileSize != 0 && from < end {
		tiles = append(tiles, from/tileSize)
	}
	if end%tileSize != 0 && from < end {
		tiles = append(tiles, end/tileSize)
	}
	for _, h := range p.log.History.Handovers[p.rotated:] {
		if h.Seq < end {
			tiles = append(tiles, h.Seq/tileSize)
		}
	}
	slices.Sort(tiles)
	return slices.Compact(tiles), end, nil
}

// A tile is what a worker read of one. Its memory is reused for later tiles.
type tile struct {
	folder.Range
	leaves []tree.Hash // from First on; they stop short of End if the rows are large
	ends   []int       // for each leaf, where its line ends in lines
	lines  []byte      // only those that are selected, or rotate the key
	err    error
}

// readTiles passes the records before end, reading the given tiles on all cores.
func (p *indexedPass) readTiles(ctx context.Context, tiles []int64, end int64) error {
	from := p.frontier.Size()
	cursors := make(chan *segment.Cursor, runtime.GOMAXPROCS(0)) // one for each worker
	for range cap(cursors) {
		cursor := segment.NewListedCursor(p.source.FS, p.listing)
		defer cursor.Close()
		cursors <- cursor
	}
	read := func(n int64, t *tile) {
		cursor := <-cursors
		defer func() { cursors <- cursor }()
		t.Range = folder.Range{First: max(n*tileSize, from), End: min((n+1)*tileSize, end)}
		t.err = p.readTile(ctx, cursor, t)
	}
	for t := range parallel.Map(tiles, read) {
		if t.err != nil {
			return t.err
		}
		if err := p.skipTo(t.First); err != nil {
			return err
		}
		if err := p.addTile(ctx, t); err != nil {
			return err
		}
	}
	return p.skipTo(end)
}

// readTile runs on a worker goroutine.
func (e *Part) readTile(ctx context.Context, cursor *segment.Cursor, t *tile) error {
	const maxBytes = 128 << 10
	t.leaves, t.ends, t.lines = t.leaves[:0], t.ends[:0], t.lines[:0]
	history := e.log.History
	return folder.WalkWith(ctx, cursor, e.log.Extent, t.First, t.End, func(row *folder.Row) (bool, error) {
		shown, err := e.pick(&row.Ends)
		if shown != nil || history.VersionAt(row.Seq) != history.VersionAt(row.Seq+1) {
			t.lines = append(t.lines, row.Line...)
		}
		t.leaves, t.ends = append(t.leaves, row.Leaf), append(t.ends, len(t.lines))
		return len(t.lines) < maxBytes, err
	})
}

func (p *indexedPass) addTile(ctx context.Context, t *tile) error {
	var row folder.Row
	start := 0
	for i, leaf := range t.leaves {
		stored := t.lines[start:t.ends[i]]
		start = t.ends[i]
		if len(stored) == 0 {
			p.skip(tree.Node{Index: t.First + int64(i), Hash: leaf})
			continue
		}
		row.Scan(stored) // the worker has scanned it
		row.Leaf = leaf
		if err := p.add(&row); err != nil {
			return err
		}
	}
	return folder.Walk(ctx, p.source.FS, p.log.Extent, p.frontier.Size(), t.End, func(row *folder.Row) (bool, error) { return true, p.add(row) })
}

// readWhileDense passes record after record, until the rows thin out.
func (p *indexedPass) readWhileDense(ctx context.Context) error {
	lastRow := p.frontier.Size()
	return folder.Walk(ctx, p.source.FS, p.log.Extent, lastRow, p.log.Checkpoint.Size, func(row *folder.Row) (bool, error) {
		before := p.Count
		err := p.add(row)
		if p.Count > before {
			lastRow = row.Seq
		}
		return (row.Seq+1)%tileSize != 0 || row.Seq-lastRow < denseTiles*tileSize, err
	})
}

// add passes the next record.
func (p *indexedPass) add(row *folder.Row) error {
	handovers := p.log.History.Handovers[p.rotated:]
	row.Rotation = len(handovers) > 0 && handovers[0].Seq == row.Seq
	if row.Rotation {
		if handovers[0].Root != p.frontier.Root() || !bytes.Equal(handovers[0].Line, row.Line) {
			return folder.ErrMismatch
		}
		p.rotated++
	}
	p.frontier.Push(row.Leaf)
	p.frontier.Finished = p.frontier.Finished[:0]
	return p.visit(row)
}

// skipTo passes the records before end by the stored nodes that cover them.
func (p *indexedPass) skipTo(end int64) error {
	for at := p.frontier.Size(); at < end; at = p.frontier.Size() {
		level := bundle.Level(at, end)
		hash, err := p.nodes.Node(level, at>>level)
		if err != nil {
			return err
		}
		p.skip(tree.Node{Level: level, Index: at >> level, Hash: hash})
	}
	p.reportProgress(end)
	return nil
}

// skip passes a subtree that has no row.
func (p *indexedPass) skip(node tree.Node) {
	p.frontier.PushSubtree(node.Level, node.Hash)
	p.frontier.Finished = p.frontier.Finished[:0]
	if p.request.Format == Bundle {
		p.gaps.skip(node)
	}
}
