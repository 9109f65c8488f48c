package render

import (
	"cmp"
	"time"

	"github.com/auditseal/auditseal/record"
)

// A basilEvent is basil.audit.authz, version 2. Basil sorts its keys.
type basilEvent struct {
	ActorID         string         `json:"actor_id"`
	ActorKind       string         `json:"actor_kind"`
	TrueOutcome     record.Outcome `json:"auditseal_outcome,omitzero"`
	AuthenticatedBy []string       `json:"authenticated_by"`
	Decision        string         `json:"decision"`
	Kind            string         `json:"event_kind"`
	Version         int            `json:"event_version"`
	Generation      int64          `json:"generation"`
	OccurredAt      string         `json:"occurred_at"`
	Op              string         `json:"op"`
	Outcome         string         `json:"outcome"`
	PresenterID     string         `json:"presenter_id"`
	PresenterKind   string         `json:"presenter_kind"`
	Reason          string         `json:"reason"`
	TargetID        string         `json:"target_id"`
	TargetKind      string         `json:"target_kind"`
}

func (*Writer) appendBasil(dst []byte, r *record.Record) ([]byte, error) {
	if object := original(r, "basil"); object != nil {
		return append(dst, object...), nil
	}
	e := basilEvent{
		Kind: "basil.audit.authz", Version: 2, OccurredAt: eventTime(r).Format(time.RFC3339),
		Op: r.Action, Decision: "deny", Reason: r.Reason, Generation: r.Policy.Generation,
		ActorID: r.Principal, ActorKind: cmp.Or(r.PrincipalKind, "subject"), AuthenticatedBy: r.AuthenticatedBy,
		PresenterID: r.Presenter.ID, PresenterKind: r.Presenter.Kind,
		TargetID: r.Resource, TargetKind: r.ResourceKind,
	}
	// Basil knows only allow and deny, and a failed login must not read as allowed.
	if r.Outcome == record.Success {
		e.Decision = "allow"
	} else if r.Outcome != record.Denied {
		e.TrueOutcome = r.Outcome
	}
	e.Outcome = e.Decision
	return appendJSON(dst, &e)
}
