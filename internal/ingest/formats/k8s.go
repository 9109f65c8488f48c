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
	e.Outcome = statusOutcome(integer(o.get("responseStatus", "code")))
	e.Reason = cmp.Or(o.text("responseStatus", "reason"), o.text("annotations", "authorization.k8s.io/reason"))
	e.Policy.Decision = o.text("annotations", "authorization.k8s.io/decision")

	e.Principal = o.text("user", "username")
	if impersonated := o.text("impersonatedUser", "username"); impersonated != "" {
		e.Principal, e.Presenter = impersonated, record.Party{Kind: "impersonator", ID: e.Principal}
	}
	e.Resource = cmp.Or(join("/", target.text("namespace"), target.text("name")), o.text("requestURI"))
	e.ResourceKind = target.text("resource")
	e.Scope = target.text("namespace")
	// The client can set every address but the last.
	for _, address := range o.get("sourceIPs").Elements() {
		e.RemoteAddr = text(address)
	}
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
