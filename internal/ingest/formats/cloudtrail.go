package formats

import (
	"strings"

	"github.com/auditseal/auditseal/record"
)

var cloudtrail = system{
	name:      "cloudtrail",
	actionKey: "eventName",
	detect:    func(o object) bool { return o.hasAll("eventSource", "eventName") },
	read:      readCloudTrail,
}

func readCloudTrail(o object, e *imported) {
	identity := split(o.get("userIdentity"))
	e.ID = o.text("eventID")
	e.rawTime = o.get("eventTime")
	if name := o.text("eventName"); name != "" {
		service, _, _ := strings.Cut(o.text("eventSource"), ".")
		e.Action = join(".", service, name)
	}
	e.Reason = o.text("errorCode")
	e.Outcome = cloudTrailOutcome(e.Reason)
	// A failed console sign-in has no error code.
	if e.Outcome == record.Success && strings.EqualFold(o.text("responseElements", "ConsoleLogin"), "failure") {
		e.Outcome = record.Failure
	}
	e.Principal = text(identity.first("arn", "invokedBy", "userName", "principalId"))
	e.PrincipalKind = identity.text("type")
	if service := identity.text("invokedBy"); service != "" && service != e.Principal {
		e.Presenter = record.Party{Kind: "service", ID: service}
	}
	e.Tenant = o.text("recipientAccountId")
	e.Scope = o.text("awsRegion")
	for _, resource := range o.get("resources").Elements() {
		e.Resource, e.ResourceKind = text(child(resource, "ARN")), text(child(resource, "type"))
		break
	}
	e.RemoteAddr = o.text("sourceIPAddress")
	e.CorrelationID = o.text("requestID")
}

// cloudTrailOutcome goes by parts of the code, since each service has its own:
// AccessDenied, AccessDeniedException, Client.UnauthorizedOperation.
func cloudTrailOutcome(code string) record.Outcome {
	if code == "" {
		return record.Success
	}
	code = strings.ToLower(code)
	for _, part := range []string{"accessdenied", "unauthorized", "notauthorized", "authorizationerror", "authfailure", "forbidden"} {
		if strings.Contains(code, part) {
			return record.Denied
		}
	}
	return record.Failure
}
