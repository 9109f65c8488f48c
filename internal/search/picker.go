package search

import (
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// Selector is for a caller who reads the lines itself. The function that it
// returns gives what r shows of a line, or nil if r does not select it.
func (s Source) Selector(r Request, extent segment.Extent) func(*line.Ends) ([]byte, error) {
	return newMatcher(r, s.Protected, extent).selectLine
}
