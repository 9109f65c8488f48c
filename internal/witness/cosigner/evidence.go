package cosigner

import (
	"cmp"
	"fmt"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
)

// maxEvidence bounds the files kept of each kind. The bound is per kind because anyone who
// has seen a log's checkpoints can cause "shorter" and "unlinked" evidence, which must not
// crowd out proof of a fork.
const maxEvidence = 32

// keepEvidence stores a refused checkpoint, which the log signed, beside the latest cosigned one.
func (n *Server) keepEvidence(l *logState, refused tree.Checkpoint) {
	if l.latest.Size == 0 {
		return
	}
	kind, report, what := "fork", n.logger.Error, "a log has signed two histories of one size"
	if refused.Size < l.latest.Size {
		kind, report, what = "shorter", n.logger.Warn, "a log offers fewer records than were cosigned; it was cut short, or an old request was sent again"
	} else if refused.Size > l.latest.Size {
		kind, what = "unlinked", "a log offers a history that is not proven to extend the cosigned one"
	}
	stem := fmt.Sprintf("%s/%s-%d-%x", l.dir, kind, refused.Size, refused.Root[:8])
	kept, err := fs.Glob(n.files, l.dir+"/"+kind+"-*.refused")
	if len(kept) >= maxEvidence || slices.Contains(kept, stem+".refused") {
		return
	}
	if err = cmp.Or(err, disk.WriteFile(n.files, stem+".held", l.latest.Note), disk.WriteFile(n.files, stem+".refused", refused.Note)); err != nil {
		report("auditseal: "+what, "log", l.origin, "held", string(l.latest.Note), "refused", string(refused.Note), "error", err)
		return
	}
	report("auditseal: "+what, "log", l.origin, "held_size", l.latest.Size, "refused_size", refused.Size, "evidence", stem+".*")
}
