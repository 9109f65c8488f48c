package formats

import (
	"strings"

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
	switch actor := firstName(o.text("auth", "actor"), o.text("auth", "actor", "subject")); {
	case actor == "":
	case o.get("request", "path") != nil:
		// Between keepers, the subject is the peer that passed the request on, and the actor is who made it.
		e.Principal, e.Presenter = actor, record.Party{Kind: "peer", ID: e.Principal}
	default: // our own writer gives no path, and keeps the presenter in actor
		e.Presenter = record.Party{Kind: "actor", ID: actor}
	}
	e.Resource = o.text("crypto", "kid")
	// Java spells a socket address host/address:port, and the host is usually empty.
	address := o.text("request", "remoteAddress")
	e.RemoteAddr = address[strings.LastIndexByte(address, '/')+1:]
	e.CorrelationID = o.text("context", "sid")
	e.Policy = policy(o.get("policy"))
	e.Approvers = texts(o.get("approvers"))
	e.Outcome = statusOutcome(integer(o.get("outcome", "statusCode")))
	switch {
	// Approvals are listed in the outcome when a request is turned away for lack of them.
	case strings.EqualFold(e.Policy.Decision, "deny"), e.Outcome != record.Success && hasElements(o.get("outcome", "approvals")):
		e.Outcome = record.Denied
	case e.Outcome == record.Success && e.Reason != "":
		e.Outcome = record.Failure
	}
}
