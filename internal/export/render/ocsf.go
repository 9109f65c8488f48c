package render

import (
	"cmp"
	"net/netip"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

const ocsfVersion = "1.3.0"

type ocsfEvent struct {
	CategoryUID  int            `json:"category_uid"`
	CategoryName string         `json:"category_name"`
	ClassUID     int            `json:"class_uid"`
	ClassName    string         `json:"class_name"`
	ActivityID   int            `json:"activity_id"`
	ActivityName string         `json:"activity_name"`
	TypeUID      int            `json:"type_uid"`
	Time         int64          `json:"time"`
	SeverityID   int            `json:"severity_id"`
	Severity     string         `json:"severity"`
	StatusID     int            `json:"status_id"`
	Status       string         `json:"status"`
	StatusCode   record.Outcome `json:"status_code"`
	StatusDetail string         `json:"status_detail,omitzero"`
	Metadata     ocsfMetadata   `json:"metadata"`
	Actor        ocsfActor      `json:"actor"`
	Source       ocsfEndpoint   `json:"src_endpoint"`
	API          ocsfAPI        `json:"api,omitzero"`
	Resources    []ocsfResource `json:"resources,omitempty"`
	User         ocsfNamed      `json:"user,omitzero"`
	Service      ocsfNamed      `json:"service,omitzero"`
	Unmapped     jsontext.Value `json:"unmapped,omitempty"`
}

type ocsfMetadata struct {
	Version        string      `json:"version"`
	Product        ocsfProduct `json:"product"`
	UID            string      `json:"uid,omitzero"`
	EventCode      string      `json:"event_code"`
	LogName        string      `json:"log_name"`
	Sequence       int64       `json:"sequence"`
	LoggedTime     int64       `json:"logged_time,omitzero"`
	TenantUID      string      `json:"tenant_uid,omitzero"`
	CorrelationUID string      `json:"correlation_uid,omitzero"`
}

type ocsfProduct struct {
	Name       string `json:"name"`
	VendorName string `json:"vendor_name"`
}

type ocsfNamed struct {
	Name string `json:"name"`
}

type ocsfActor struct {
	User ocsfNamed `json:"user"`
}

type ocsfEndpoint struct {
	IP   string `json:"ip,omitzero"`
	Port uint16 `json:"port,omitzero"`
	Name string `json:"name,omitzero"`
}

type ocsfAPI struct {
	Operation string `json:"operation"`
}

type ocsfResource struct {
	UID  string `json:"uid"`
	Type string `json:"type,omitzero"`
}

// ocsfUnknown fills an attribute that the schema requires and the record lacks.
const ocsfUnknown = "unknown"

func (*Writer) appendOCSF(dst []byte, r *record.Record) ([]byte, error) {
	if object := original(r, "ocsf"); object != nil {
		return append(dst, object...), nil
	}
	e := ocsfEvent{
		Time: eventTime(r).UnixMilli(), StatusCode: r.Outcome, StatusDetail: r.Reason,
		Metadata: ocsfMetadata{
			Version: ocsfVersion, Product: ocsfProduct{"auditseal", "auditseal"}, UID: r.ID, EventCode: r.Action,
			LogName: r.Log, Sequence: r.Seq, TenantUID: r.Tenant, CorrelationUID: r.CorrelationID,
		},
		Actor:  ocsfActor{User: ocsfNamed{r.Principal}},
		Source: endpoint(r.RemoteAddr),
		Unmapped: jsontext.Value(jsonx.Value(r.Line).Without(
			"v", "log", "seq", "recorded_at", "event_id", "ts", "action", "outcome", "reason", "principal", "tenant",
			"resource", "remote_addr", "correlation_id", "nonce", "prev_hash", "key", "sig")),
	}
	if !r.RecordedAt.IsZero() {
		e.Metadata.LoggedTime = r.RecordedAt.UnixMilli()
	}
	e.setStatus(r.Outcome)
	e.classify(r)
	return appendJSON(dst, &e)
}

func (e *ocsfEvent) setStatus(outcome record.Outcome) {
	e.SeverityID, e.Severity = 1, "Informational"
	switch outcome {
	case record.Success:
		e.StatusID, e.Status = 1, "Success"
	case record.Failure, record.Denied:
		e.StatusID, e.Status = 2, "Failure"
		e.SeverityID, e.Severity = 2, "Low"
	default:
		e.Status = "Unknown"
	}
}

func (e *ocsfEvent) classify(r *record.Record) {
	activity := activityOf(r.Action)
	if activity == logon || activity == logoff {
		e.CategoryUID, e.CategoryName = 3, "Identity & Access Management"
		e.ClassUID, e.ClassName = 3002, "Authentication"
		e.User, e.Service = e.Actor.User, ocsfNamed{cmp.Or(r.Resource, ocsfUnknown)}
	} else {
		e.CategoryUID, e.CategoryName = 6, "Application Activity"
		e.ClassUID, e.ClassName = 6003, "API Activity"
		e.API.Operation = r.Action
		if r.Resource != "" {
			e.Resources = []ocsfResource{{r.Resource, r.ResourceKind}}
		}
	}
	e.ActivityID, e.ActivityName, e.TypeUID = activity.id, activity.name, e.ClassUID*100+activity.id
}

// endpoint gives ip only a true address, since a SIEM refuses anything else there.
func endpoint(remote string) ocsfEndpoint {
	address, err := netip.ParseAddrPort(remote)
	if err != nil {
		bare, _ := netip.ParseAddr(remote) // not valid if it fails
		address = netip.AddrPortFrom(bare, 0)
	}
	if !address.IsValid() || address.Addr().Zone() != "" {
		return ocsfEndpoint{Name: cmp.Or(remote, ocsfUnknown)}
	}
	return ocsfEndpoint{IP: address.Addr().String(), Port: address.Port()}
}
