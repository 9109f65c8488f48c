package formats

import (
	"cmp"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

const basilKindPrefix = "basil.audit."

var basil = system{
	name:      "basil",
	actionKey: "op",
	detect:    func(o object) bool { return strings.HasPrefix(text(basilField(o, "event", "kind")), basilKindPrefix) },
	read:      readBasil,
}

// basilField finds a value that one kind of record spells actor_id and another actor.id.
func basilField(o object, group, name string) jsonx.Value {
	if flat := o.get(group + "_" + name); flat != nil {
		return flat
	}
	return o.get(group, name)
}

func readBasil(o object, e *imported) {
	kind := strings.TrimPrefix(text(basilField(o, "event", "kind")), basilKindPrefix)
	e.Action = cmp.Or(o.text("op"), kind)
	if kind == "provider_operation" {
		e.Action = join(".", "provider", o.text("op"))
	}
	e.rawTime = o.get("occurred_at")
	e.ActionVersion = integer(basilField(o, "event", "version"))
	e.Outcome = worst(basilOutcome(kind, o.text("outcome")), basilOutcome(kind, o.text("decision")))
	if noted := record.Outcome(o.text(outcomeNote)); e.Outcome == record.Denied && (noted == record.Failure || noted == record.Unknown) {
		e.Outcome = noted
	}
	e.Reason = o.text("reason")
	e.Principal = text(basilField(o, "actor", "id"))
	e.PrincipalKind = text(basilField(o, "actor", "kind"))
	e.AuthenticatedBy = texts(o.get("authenticated_by"))
	// Basil writes this where it could not tell who was asking.
	if e.Principal == "unresolved" && e.AuthenticatedBy == nil && e.Outcome == record.Denied {
		e.Principal = ""
	}
	e.Presenter = record.Party{Kind: text(basilField(o, "presenter", "kind")), ID: text(basilField(o, "presenter", "id"))}
	e.Resource = text(basilField(o, "target", "id"))
	e.ResourceKind = text(basilField(o, "target", "kind"))
	e.Policy = record.Policy{Generation: integer(o.get("generation")), Decision: o.text("decision")}
}

func basilOutcome(kind, word string) record.Outcome {
	switch word = strings.ToLower(word); {
	case word == "":
		return ""
	case word == "allow" && kind == "provider_operation": // permitted; success or failure is another record
		return record.Unknown
	case word == "applied", word == "checked":
		return record.Success
	case word == "rejected", strings.HasSuffix(word, "_failed"):
		return record.Failure
	}
	return cmp.Or(parseOutcome(word), record.Unknown)
}
