package formats

import (
	"cmp"
	"net"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

var ocsf = system{
	name:      "ocsf",
	actionKey: "type_uid",
	detect:    func(o object) bool { return o.hasAll("class_uid", "type_uid", "metadata") },
	read:      readOCSF,
}

// Numbers that the OCSF schema assigns.
const (
	ocsfFindings       = 2 // a category
	ocsfAuthentication = 3002

	ocsfStatusSuccess = 1
	ocsfStatusFailure = 2
	ocsfActionDenied  = 2

	ocsfBlocked      = 2
	ocsfDropped      = 6
	ocsfReset        = 21
	ocsfRejected     = 25
	ocsfUnauthorized = 26
	ocsfError        = 27
)

func readOCSF(o object, e *imported) {
	metadata, class := split(o.get("metadata")), integer(o.get("class_uid"))
	e.ID = metadata.text("uid")
	e.rawTime = o.first("time", "time_dt")
	e.Action = cmp.Or(o.text("api", "operation"), metadata.text("event_code"), text(o.first("type_name", "activity_name", "type_uid")))
	e.Outcome = ocsfOutcome(o, class)
	e.Reason = firstName(o.text("status_detail"), o.text("api", "response", "error"))
	e.Tenant = metadata.text("tenant_uid")
	e.CorrelationID = metadata.text("correlation_uid")

	// In a logon, user is who logs on, and the actor asks on their behalf.
	// In any other class, user is who was acted on.
	actor, user := split(o.get("actor")), ocsfUser(o.get("user"))
	e.Principal = firstName(ocsfUser(actor.get("user")), actor.name("app_name", "invoked_by"))
	if class == ocsfAuthentication && user != "" {
		if e.Principal != "" && e.Principal != user {
			e.Presenter = record.Party{Kind: "actor", ID: e.Principal}
		}
		e.Principal, user = user, ""
	}
	e.Resource, e.ResourceKind = ocsfResource(o, user)

	if ip := o.text("src_endpoint", "ip"); !isPlaceholderAddress(ip) {
		e.RemoteAddr = ip
		if port := o.get("src_endpoint", "port"); integer(port) > 0 {
			e.RemoteAddr = net.JoinHostPort(ip, text(port))
		}
	}
}

func ocsfUser(user jsonx.Value) string { return split(user).name("name", "email_addr", "uid") }

func ocsfResource(o object, targetUser string) (name, kind string) {
	for _, element := range o.get("resources").Elements() {
		if resource := split(element); resource.name("uid", "name") != "" {
			return resource.name("uid", "name"), resource.text("type")
		}
	}
	if targetUser != "" {
		return targetUser, "user"
	}
	if file := split(o.get("file")).name("path", "name"); file != "" {
		return file, "file"
	}
	// The schema requires a service where there may be none to name.
	if service := o.text("service", "name"); !strings.EqualFold(service, "unknown") {
		return firstName(service), ""
	}
	return "", ""
}

// ocsfOutcome takes the worst of what the event says, since a firewall or a web
// server may give the status Success to a request that it turned away.
func ocsfOutcome(o object, class int64) (outcome record.Outcome) {
	switch status := integer(o.get("status_id")); {
	case class/1000%100 == ocsfFindings: // here 1 is New, and 2 is In Progress
		outcome = record.Unknown
	case status == ocsfStatusSuccess:
		outcome = record.Success
	case status == ocsfStatusFailure:
		outcome = record.Failure
	default:
		outcome = parseOutcome(o.text("status"))
	}
	// The meaning of status_code is the source's own, so it only tells a denial from a failure.
	if outcome == record.Failure && looseOutcome(o.get("status_code")) == record.Denied || integer(o.get("action_id")) == ocsfActionDenied {
		return record.Denied
	}
	switch integer(o.get("disposition_id")) {
	case ocsfBlocked, ocsfDropped, ocsfReset, ocsfUnauthorized:
		return record.Denied
	case ocsfRejected, ocsfError:
		outcome = worst(outcome, record.Failure)
	}
	response := split(o.get("api", "response"))
	if code := response.name("error"); code != "" {
		outcome = worst(outcome, errorCodeOutcome(code))
	}
	for _, code := range []jsonx.Value{response.get("code"), o.get("http_response", "code")} {
		if answered := statusOutcome(integer(code)); answered != record.Unknown {
			outcome = worst(outcome, answered)
		}
	}
	return outcome
}
