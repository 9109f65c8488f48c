package witness

import (
	"context"
	"errors"
	"net/http"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

// Evidence returns the witnesses for [auditseal.Options.Evidence]. Open then asks them whether
// the folder is an old copy before it signs anything, even the record of a recovery.
func (o Options) Evidence() ([]auditseal.EvidenceSource, error) {
	followers, err := o.followers()
	return oldcopy.Wrap[auditseal.EvidenceSource](evidenceOf(followers)...), err
}

func evidenceOf(followers []*follower) (sources []oldcopy.Source) {
	for _, f := range followers {
		sources = append(sources, f.evidence())
	}
	return sources
}

// evidence asks for the witness's newest checkpoint. The size in its refusals is not signed, and so does not count.
func (f *follower) evidence() oldcopy.Source {
	return oldcopy.Source{Name: "the witness " + f.key.Name(), ID: f.key.Text, Ask: func(ctx context.Context, q *oldcopy.Question) error {
		ctx, cancel := context.WithTimeout(ctx, f.timeout)
		defer cancel()
		defer f.remote.Close()
		latest, err := f.remote.Latest(ctx, q.Log())
		if refusal, ok := errors.AsType[*protocol.Refusal](err); ok && refusal.Status == http.StatusNotFound {
			return nil // it has cosigned nothing, or does not show what
		}
		if err == nil {
			q.Checkpoint(latest)
		}
		return err
	}}
}
