package folder

import (
	"bytes"
	"io/fs"
	"math"
	"path"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// LaterPruning is a file in a predecessor's folder. It caches how far a successor has pruned
// that log, in the shape of a pruning record. Only the successor's records vouch for it.
const LaterPruning = "pruned.json"

// PredecessorDir returns the path of a predecessor's folder within its successor's.
func PredecessorDir(log string) string { return path.Join(Predecessors, path.Base(log)) }

// ClosedExtent returns the extent of a predecessor, whose segments are all closed.
func ClosedExtent(p *system.Predecessor) segment.Extent {
	return segment.Extent{End: p.End(), Segment: math.MaxInt64}
}

// PruningText returns what [LaterPruning] holds for a pruning.
func PruningText(pruned system.Pruned) []byte {
	text, _ := json.Marshal(struct { // it has nothing that could fail
		Detail system.Pruned `json:"detail"`
	}{pruned})
	return text
}

// SaveLaterPruning brings [LaterPruning] up to date.
func SaveLaterPruning(predecessor disk.FS, pruned system.Pruned) error {
	text := PruningText(pruned)
	if old, _ := fs.ReadFile(predecessor, LaterPruning); pruned.FirstSeq == 0 || bytes.Equal(old, text) {
		return nil
	}
	return disk.WriteFile(predecessor, LaterPruning, text)
}

// ReadLaterPruning returns [LaterPruning] and what it says, unverified, or nil.
func ReadLaterPruning(fsys fs.FS) ([]byte, system.Pruned) {
	text, _ := fs.ReadFile(fsys, LaterPruning) // what cannot be read does not parse
	pruned, err := system.Read[system.Pruned](text)
	if err != nil {
		return nil, system.Pruned{}
	}
	return text, pruned
}

// RestoringText is the content of [Restoring]. The name alone means nothing, since an operator
// may well give it to a file or a folder of their own.
const RestoringText = "auditseal was restoring a log to this folder; run the same restore or init again\n"

// IsRestoring reports whether a folder holds a successor that is not complete.
func IsRestoring(fsys fs.FS) bool {
	text, err := fs.ReadFile(fsys, Restoring)
	return err == nil && string(text) == RestoringText
}
