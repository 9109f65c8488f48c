package render

import (
	"net/url"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

// A stigmemEvent has the shape of Stigmem's specification.
type stigmemEvent struct {
	EventType   string         `json:"event_type"`
	Timestamp   string         `json:"timestamp"`
	ActorEntity string         `json:"actor_entity,omitzero"`
	TenantID    string         `json:"tenant_id,omitzero"`
	Scope       string         `json:"scope,omitzero"`
	FactID      string         `json:"fact_id,omitzero"`
	Outcome     string         `json:"outcome"`
	Metadata    jsontext.Value `json:"metadata"`
}

func (*Writer) appendStigmem(dst []byte, r *record.Record) ([]byte, error) {
	if object := original(r, "stigmem"); object != nil {
		return append(dst, object...), nil
	}
	outcome, trueOutcome := outcomeWithoutUnknown(r.Outcome, "failure")
	return appendJSON(dst, &stigmemEvent{
		EventType: r.Action, Timestamp: line.FormatTime(eventTime(r)), ActorEntity: entityURI(principalOrEmpty(r)),
		TenantID: r.Tenant, Scope: r.Scope, FactID: r.Resource, Outcome: outcome,
		Metadata: withNotes(r.Detail, note{"event_id", r.ID}, note{"outcome", trueOutcome}, note{"reason", r.Reason}),
	})
}

// entityURI wraps a principal that is not a URI already.
func entityURI(principal string) string {
	if principal == "" {
		return ""
	}
	if uri, err := url.Parse(principal); err == nil && uri.Scheme != "" && uri.Host != "" && !strings.Contains(principal, " ") {
		return principal
	}
	return "urn:auditseal:principal:" + url.PathEscape(principal)
}
