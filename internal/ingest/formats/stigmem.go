package formats

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/record"
)

var stigmem = system{
	name:      "stigmem",
	actionKey: "event_type",
	detect:    detectStigmem,
	read:      readStigmem,
}

var (
	// The specification, the node's pages and its CSV each have their own name for the actor.
	stigmemActorKeys = []string{"actor_entity", "entity_uri", "principal_entity_uri"}
	stigmemPlainKeys = []string{"event_type", "timestamp", "tenant_id", "scope", "fact_id", "outcome", "metadata"}
)

// detectStigmem asks for more than event_type and a time, which many logs have.
func detectStigmem(o object) bool {
	if !o.has("event_type") || !o.has("timestamp") && !o.has("ts") {
		return false
	}
	plain := true
	for _, m := range o {
		named := func(key string) bool { return sameName(m.name, key) }
		if slices.ContainsFunc(stigmemActorKeys, named) {
			return true
		}
		plain = plain && slices.ContainsFunc(stigmemPlainKeys, named)
	}
	return plain
}

func readStigmem(o object, e *imported) {
	e.ID = o.text("id")
	e.rawTime = o.first("timestamp", "ts")
	e.Action = o.text("event_type")
	e.Outcome = cmp.Or(notedOutcome(parseOutcome(o.text("outcome")), o.get("metadata")), stigmemOutcome(e.Action))
	e.Principal = stigmemPrincipal(o.name(stigmemActorKeys...))
	if subject := text(o.first("oidc_sub", "principal_oidc_sub")); subject != "" {
		e.AuthenticatedBy = append(e.AuthenticatedBy, "oidc:"+subject)
	}
	if key := o.text("attested_key_id"); key != "" {
		e.AuthenticatedBy = append(e.AuthenticatedBy, "attested_key:"+key)
	}
	e.Tenant = o.text("tenant_id")
	e.Scope = text(o.first("scope", "fact_scope"))
	e.Resource = o.text("fact_id")
}

// stigmemOutcome is for a node's rows, which have no outcome. The type names a refusal,
// but never proves a success: a row is written before the request is answered.
func stigmemOutcome(eventType string) record.Outcome {
	switch strings.ToLower(eventType) {
	case "scope_violation", "rejected_fact", "replay_rejected":
		return record.Denied
	case "quota_breach":
		return record.Failure
	}
	return record.Unknown
}

// stigmemPrincipal unwraps a name that our own writer had to make a URI of.
func stigmemPrincipal(uri string) string {
	escaped, wrapped := strings.CutPrefix(uri, "urn:auditseal:principal:")
	if name, err := url.PathUnescape(escaped); wrapped && err == nil {
		return name
	}
	return uri
}
