package formats

import (
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

var tkeeper = system{
	name:      "tkeeper",
	actionKey: "event.event",
	signed:    true,
	detect: func(o object) bool {
		return o.get("event", "integrityKeyVersion") != nil || o.has("signature") && o.get("event", "event") != nil
	},
	read: readTKeeper,
}

func readTKeeper(signed object, e *imported) {
	o := split(signed.get("event"))
	e.ID = o.text("id")
	e.rawTime = o.get("timestamp")
	e.Action = o.text("event")
	e.Reason = o.text("outcome", "error")
	e.Principal = o.text("auth", "subject")
	if actor := o.get("auth", "actor"); actor.Kind() == jsonx.Object {
		e.Presenter = record.Party{Kind: "actor", ID: text(child(actor, "subject"))}
	} else if !isEmpty(actor) {
		e.Presenter = record.Party{Kind: "actor", ID: text(actor)}
	}
	e.Resource = o.text("crypto", "kid")
	// Java spells a socket address host/address:port, and the host is usually empty.
	address := o.text("request", "remoteAddress")
	e.RemoteAddr = address[strings.LastIndexByte(address, '/')+1:]
	e.CorrelationID = o.text("context", "sid")
	e.Policy = policy(o.get("policy"))
	e.Approvers = texts(o.get("approvers"))
	e.Outcome = statusOutcome(integer(o.get("outcome", "statusCode")))
	if strings.EqualFold(e.Policy.Decision, "deny") {
		e.Outcome = record.Denied
	}
}
