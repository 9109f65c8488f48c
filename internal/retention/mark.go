package retention

import (
	"fmt"
	"io/fs"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A mark is an empty file that exists from before a pruning's record until its
// segments are gone. Only that tells an interrupted pruning from old segments
// that someone has copied back in.
const markPrefix = folder.Private + "/pruning-"

func markName(firstKept int64) string { return fmt.Sprint(markPrefix, firstKept) }

// MarkPruning notes that a pruning up to firstKept is about to be recorded.
func MarkPruning(fsys disk.FS, firstKept int64) error {
	return disk.WriteFile(fsys, markName(firstKept), nil)
}

// Interrupted returns the first_seq of the last pruning if its mark is still there, or 0.
func Interrupted(fsys fs.FS, state *policy.State) int64 {
	if marked, _ := disk.Exists(fsys, markName(state.Pruned.FirstSeq)); marked {
		return state.Pruned.FirstSeq
	}
	return 0
}

// ClearMarks removes all marks but that of a pruning which still has segments left.
func ClearMarks(fsys disk.FS, state *policy.State) {
	marks, _ := fs.Glob(fsys, markPrefix+"*")
	listing, err := segment.List(fsys)
	for _, mark := range marks {
		if firstKept := state.Pruned.FirstSeq; err == nil && (mark != markName(firstKept) || listing.First() >= firstKept) {
			_ = disk.RemoveDurably(fsys, mark) // or else after the next pruning
		}
	}
}
