package folder

import (
	"bytes"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// FindPruning returns the pruning record that accounts for the start of the
// records, unverified, or nil if the log starts at seq 0 or has none.
func FindPruning(fsys fs.FS, listing segment.Listing) ([]byte, error) {
	if listing.First() == 0 {
		return nil, nil
	}
	if copied, err := CopiedPruning(fsys, listing.First()); copied != nil || err != nil {
		return copied, err
	}
	return ScanForPruning(fsys, listing)
}

// CopiedPruning returns the oldest pruning record in the state journal that lets
// all before first go, or nil. An archive still has what later ones let go.
func CopiedPruning(fsys fs.FS, first int64) ([]byte, error) {
	for stored, err := range State.Lines(fsys, 0) {
		if err != nil {
			return nil, err
		}
		if !isPruning(stored) {
			continue
		}
		if pruned, err := system.Read[system.Pruned](stored); err == nil && pruned.FirstSeq >= first {
			return stored, nil
		}
	}
	if stored, pruned := ReadLaterPruning(fsys); pruned.FirstSeq >= first {
		return stored, nil
	}
	return nil, nil
}

// ScanForPruning returns the newest pruning record among the records, or nil.
func ScanForPruning(fsys fs.FS, listing segment.Listing) ([]byte, error) {
	for _, s := range slices.Backward(listing.Segments) {
		if newest, err := lastPruningIn(fsys, s); newest != nil || err != nil {
			return newest, err
		}
	}
	return nil, nil
}

func lastPruningIn(fsys fs.FS, s segment.Info) (newest []byte, err error) {
	file, err := segment.Open(fsys, s)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	var block segment.Block
	action := []byte(system.Pruned{}.Action())
	for _, n := range slices.Backward(file.Blocks(0)) {
		if err := file.Read(n, &block); err != nil && !segment.IsDamage(err) {
			return nil, err
		}
		if !bytes.Contains(block.Data, action) {
			continue
		}
		for stored := range line.Each(block.Data) {
			if isPruning(stored) {
				newest = stored
			}
		}
		if newest != nil {
			break
		}
	}
	return newest, nil
}

func isPruning(stored []byte) bool {
	var ends line.Ends
	return ends.Scan(stored) && system.Is[system.Pruned](&ends) && bytes.IndexByte(stored, 0) < 0
}
