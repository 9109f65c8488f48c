package formats

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/auditseal/auditseal/record"
)

var vault = system{
	name:      "vault",
	actionKey: "request.operation",
	detect: func(o object) bool {
		kind := strings.ToLower(o.text("type"))
		return (kind == "request" || kind == "response") && o.get("request", "operation") != nil
	},
	read: readVault,
}

func readVault(o object, e *imported) {
	request, auth := split(o.get("request")), split(o.get("auth"))
	if id := request.text("id"); id != "" {
		e.ID, e.CorrelationID = join(":", id, o.text("type")), id
	}
	e.rawTime = o.get("time")
	e.Action = request.text("operation")
	e.Principal = cmp.Or(auth.text("display_name"), o.text("response", "auth", "display_name"))
	e.Tenant = strings.TrimSuffix(request.text("namespace", "path"), "/")
	e.Resource = request.text("path")
	e.ResourceKind = request.text("mount_type")
	e.RemoteAddr = request.text("remote_address")
	e.Policy = vaultPolicy(split(auth.get("policy_results")))

	// The error is free text that may quote the request, so it is no reason.
	switch failure := o.first("error"); {
	case bytes.Contains(bytes.ToLower(failure), []byte("permission denied")):
		e.Outcome, e.Reason = record.Denied, "permission_denied"
	case failure != nil:
		e.Outcome = record.Failure
	case strings.EqualFold(o.text("type"), "response"):
		e.Outcome = record.Success
	}
}

func vaultPolicy(results object) (p record.Policy) {
	switch results.text("allowed") {
	case "true":
		p.Decision = "allow"
	case "false":
		p.Decision = "deny"
	}
	for _, granting := range results.get("granting_policies").Elements() {
		if name := text(child(granting, "name")); name != "" && len(p.Matches) < maxCopiedElements {
			p.Matches = append(p.Matches, record.Match{ID: name, Effect: "allow"})
		}
	}
	return p
}
