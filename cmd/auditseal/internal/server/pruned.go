package server

import (
	"fmt"
	"time"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/search"
)

// A prunedNotice says that a search's time range reaches into the pruned records of a log.
type prunedNotice struct {
	Log       string    `json:"log"`
	Message   string    `json:"message"`
	FirstKept int64     `json:"first_kept_seq,omitzero"`
	Through   time.Time `json:"through,omitzero"`
	// Archive says why they were not read from the archive, if there is one.
	Archive string `json:"archive,omitempty"`
}

// pruned returns a notice for each log whose pruned records r reaches into. How many there were,
// and when the last was recorded, is about all tenants, so only a caller for all is told.
func (x *exchange) pruned(logs search.Logs, r search.Request) (notices []prunedNotice, err error) {
	reached, err := logs.Pruned(r)
	for _, pruning := range reached {
		notice := prunedNotice{Log: pruning.Log, Message: "this time range reaches into records that were pruned, and so were not searched"}
		if x.caller.Tenant == authz.AllTenants {
			notice.FirstKept, notice.Through = pruning.FirstKept, pruning.Through
			notice.Message += fmt.Sprintf(": those before seq %d", pruning.FirstKept)
			if !pruning.Through.IsZero() {
				notice.Message += ", recorded up to " + pruning.Through.UTC().Format(time.DateTime) + " UTC"
			}
		}
		log, _ := logs.Named(pruning.Log)
		x.addArchiveState(&notice, log)
		notices = append(notices, notice)
	}
	return notices, err
}
