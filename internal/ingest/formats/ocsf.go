package formats

import (
	"cmp"
	"net"
	"strings"

	"github.com/auditseal/auditseal/record"
)

var ocsf = system{
	name:      "ocsf",
	actionKey: "type_uid",
	detect:    func(o object) bool { return o.hasAll("class_uid", "type_uid", "metadata") },
	read:      readOCSF,
}

func readOCSF(o object, e *imported) {
	metadata := split(o.get("metadata"))
	e.ID = metadata.text("uid")
	e.rawTime = o.first("time", "time_dt")
	e.Action = cmp.Or(o.text("api", "operation"), metadata.text("event_code"), text(o.first("type_name", "activity_name", "type_uid")))
	switch integer(o.get("status_id")) {
	case 1:
		e.Outcome = record.Success
	case 2:
		e.Outcome = record.Failure
		if looseOutcome(o.get("status_code")) == record.Denied {
			e.Outcome = record.Denied
		}
	}
	e.Reason = o.text("status_detail")
	e.Principal = cmp.Or(text(split(o.get("actor", "user")).first("name", "uid")), text(split(o.get("user")).first("name", "uid")))
	e.Tenant = metadata.text("tenant_uid")
	e.CorrelationID = metadata.text("correlation_uid")
	// The schema requires a service where there may be none to name.
	if service := o.text("service", "name"); !strings.EqualFold(service, "unknown") {
		e.Resource = service
	}
	for _, resource := range o.get("resources").Elements() {
		e.Resource, e.ResourceKind = text(split(resource).first("uid", "name")), text(child(resource, "type"))
		break
	}
	e.RemoteAddr = o.text("src_endpoint", "ip")
	if port := o.text("src_endpoint", "port"); port != "" && e.RemoteAddr != "" {
		e.RemoteAddr = net.JoinHostPort(e.RemoteAddr, port)
	}
}
