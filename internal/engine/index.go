package engine

import "github.com/auditseal/auditseal/internal/follow/indexer"

func (e *Engine) startIndex() {
	e.index = indexer.Start(e.dir, e.ID(), e.store.Extent, e.logger)
}

// stopIndex follows the store's Close, so that the last commit is indexed too.
func (e *Engine) stopIndex() {
	if e.index != nil {
		e.index.Close()
	}
}

// repairIndex is called by a search that could not use a segment's index.
func (e *Engine) repairIndex(segmentFirst int64) {
	if e.index != nil {
		e.index.Suspect(segmentFirst)
	}
}

// PruneIndex removes the index of segments that were pruned, before it returns.
func (e *Engine) PruneIndex() {
	if e.index != nil {
		e.index.RemovePruned()
	}
}
