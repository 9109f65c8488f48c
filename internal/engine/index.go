package engine

import (
	"github.com/auditseal/auditseal/internal/follow/indexer"
	"github.com/auditseal/auditseal/internal/search/index"
)

func (e *Engine) startIndex() {
	e.index = indexer.Start(e.dir, e.IndexWriter(), e.store.Extent, e.logger)
}

// IndexWriter returns how the node indexes its own log. The log must not be disabled.
func (e *Engine) IndexWriter() index.Writer {
	return index.Writer{Log: e.ID(), Identity: e.store.Identity(), Columns: e.config.Columns}
}

// stopIndex follows the store's Close, so that the last commit is indexed too.
func (e *Engine) stopIndex() {
	if e.index != nil {
		e.index.Close()
	}
}

// repairIndex is called by a search that could not use a segment's index.
func (e *Engine) repairIndex(segmentFirst int64, _ error) {
	if e.index != nil {
		e.index.Suspect(segmentFirst)
	}
}

// PruneIndex removes the index of segments that were pruned, before it returns.
func (e *Engine) PruneIndex() {
	if e.index != nil {
		e.index.RemovePruned()
	}
	for _, p := range e.Predecessors() {
		if p.index != nil {
			p.index.RemovePruned()
		}
	}
}
