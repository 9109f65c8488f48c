package formats

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/auditseal/auditseal/record"
)

var k8s = system{
	name:      "k8s",
	actionKey: "verb",
	// The items of an EventList have no kind or apiVersion.
	detect: func(o object) bool {
		return o.has("verb") && (o.has("auditID") || strings.HasPrefix(o.text("apiVersion"), "audit.k8s.io/"))
	},
	read: readK8s,
}

func readK8s(o object, e *imported) {
	target := split(o.get("objectRef"))
	if id := o.text("auditID"); id != "" {
		e.ID, e.CorrelationID = join(":", id, o.text("stage")), id
	}
	e.rawTime = o.first("stageTimestamp", "requestReceivedTimestamp", "timestamp")
	// The verb is empty for a method such as OPTIONS.
	if o.has("verb") {
		e.Action = join(".", target.text("resource"), cmp.Or(o.text("verb"), "unknown"))
	}
	status := split(o.get("responseStatus"))
	e.Policy.Decision = o.text("annotations", "authorization.k8s.io/decision")
	e.Outcome = k8sOutcome(o, status, e.Policy.Decision)
	e.Reason = cmp.Or(status.text("reason"), o.text("annotations", "authorization.k8s.io/reason"))

	e.Principal = o.text("user", "username")
	if impersonated := firstName(o.text("impersonatedUser", "username")); impersonated != "" {
		e.Principal, e.Presenter = impersonated, record.Party{Kind: "impersonator", ID: e.Principal}
	}
	name := target.text("name")
	if name == "" && o.text("verb") == "create" { // the server may have chosen it
		name = o.text("responseObject", "metadata", "name")
	}
	e.Resource = cmp.Or(join("/", target.text("namespace"), name), o.text("requestURI"))
	e.ResourceKind = target.text("resource")
	e.Scope = target.text("namespace")
	// The client can set every address but the last.
	for _, address := range o.get("sourceIPs").Elements() {
		e.RemoteAddr = text(address)
	}
}

func k8sOutcome(o, status object, decision string) record.Outcome {
	outcome := statusOutcome(integer(status.get("code")))
	switch {
	case outcome == "" && decision == "forbid":
		return record.Denied
	case status.text("status") == "Failure", o.text("stage") == "Panic":
		return worst(outcome, record.Failure)
	case status.text("message") == "Connection closed early": // the server makes up a 200 when it has sent nothing
		return worst(outcome, record.Unknown)
	}
	return outcome
}

// DetectInBody names the format that a request's body declares in its first bytes, or
// gives "". An API server drops the query from its webhook's URL, and so cannot
// name it there.
func DetectInBody(body []byte) string {
	if bytes.HasPrefix(body, []byte(`{"kind":"EventList","apiVersion":"audit.k8s.io/`)) {
		return k8s.name
	}
	return ""
}
