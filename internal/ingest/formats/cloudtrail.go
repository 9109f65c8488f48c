package formats

import (
	"cmp"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

var cloudtrail = system{
	name:      "cloudtrail",
	actionKey: "eventName",
	detect: func(o object) bool {
		return o.hasAll("eventSource", "eventName") || o.has("CloudTrailEvent") || o.hasAll("insightDetails", "eventID")
	},
	read: readCloudTrail,
}

func readCloudTrail(o object, e *imported) {
	// The output of lookup-events is a summary, with the record itself in a string.
	summary := o
	if whole := split(embedded(o.get("CloudTrailEvent"))); whole != nil {
		o = whole
	}
	e.ID = o.text("eventID")
	e.rawTime = o.get("eventTime")
	e.Tenant = o.text("recipientAccountId")
	e.Scope = o.text("awsRegion")
	if insight := split(embedded(o.get("insightDetails"))); insight != nil {
		// An Insight reports an unusual rate of some call. It is not itself such a call.
		e.Action, e.Reason = "cloudtrail.Insight", insight.text("insightType")
		e.Resource, e.ResourceKind = cloudTrailAction(insight), "api"
		e.CorrelationID = o.text("sharedEventID")
		return
	}
	identity := split(embedded(o.get("userIdentity")))
	e.Action = cloudTrailAction(o)
	e.Outcome, e.Reason = cloudTrailOutcome(o)
	e.Principal = firstName(cloudTrailPrincipal(o, identity), summary.text("Username"))
	e.PrincipalKind = identity.text("type")
	if service := identity.name("invokedBy"); service != "" && service != e.Principal {
		e.Presenter = record.Party{Kind: "service", ID: service}
	}
	e.Resource, e.ResourceKind = cloudTrailResource(o)
	e.RemoteAddr = o.text("sourceIPAddress")
	e.CorrelationID = o.text("requestID")
}

// embedded returns the object or array that a string holds as JSON, and any other value as it is.
func embedded(v jsonx.Value) jsonx.Value {
	if v.Kind() == jsonx.String {
		if inner, err := jsonx.Compact(nil, v.Bytes()); err == nil && (inner.Kind() == jsonx.Object || inner.Kind() == jsonx.Array) {
			return inner
		}
	}
	return v
}

func cloudTrailAction(o object) string {
	name := o.text("eventName")
	if name == "" {
		return ""
	}
	service, _, _ := strings.Cut(o.text("eventSource"), ".")
	return join(".", service, name)
}

func isAWSSignIn(o object) bool {
	return strings.HasPrefix(o.text("eventSource"), "signin.") || o.text("eventType") == "AwsConsoleSignIn"
}

func cloudTrailPrincipal(o, identity object) string {
	if name := identity.name("arn", "userName"); name != "" {
		return name
	}
	// Identity Center gives the name that was typed only at sign-in, and else the user's id.
	var typed, account string
	if isAWSSignIn(o) {
		typed = text(child(embedded(o.get("additionalEventData")), "UserName"))
	}
	if id := identity.text("accountId"); identity.text("type") == "AWSAccount" && id != "ANONYMOUS_PRINCIPAL" {
		account = id
	}
	return firstName(typed, identity.text("onBehalfOf", "userId"), identity.name("invokedBy", "principalId"), account)
}

// cloudTrailResource falls back on the request, since most management events list no resources.
func cloudTrailResource(o object) (name, kind string) {
	for _, element := range embedded(o.get("resources")).Elements() {
		resource := split(element)
		if name := resource.name("ARN", "ResourceName"); name != "" {
			return name, resource.name("type", "ResourceType")
		}
	}
	request := split(embedded(o.get("requestParameters")))
	if bucket := request.name("bucketName"); bucket != "" {
		return join("/", bucket, request.text("key")), ""
	}
	return request.name("secretId", "keyId", "functionName", "tableName", "dBInstanceIdentifier", "instanceId",
		"userName", "roleName", "groupName", "roleArn", "policyArn", "resourceArn"), ""
}

// cloudTrailOutcome looks in each place where a service may report a failure.
func cloudTrailOutcome(o object) (_ record.Outcome, reason string) {
	response := cloudTrailResponse(o)
	code := cmp.Or(o.name("errorCode"), response.name("errorCode"))
	// The message is free text that may quote the request, so it is no reason.
	if message := cmp.Or(o.name("errorMessage"), response.name("errorMessage")); code != "" || message != "" {
		if strings.Contains(message, "is not authorized to perform") {
			return record.Denied, code
		}
		return errorCodeOutcome(code), code
	}
	// A sign-in step gives its result under its own name, as in {"ConsoleLogin":"Failure"}.
	name, details := o.text("eventName"), split(embedded(o.get("serviceEventDetails")))
	stated := worst(parseOutcome(response.text(name)), parseOutcome(details.text(name)))
	for _, m := range details {
		stated = worst(stated, parseOutcome(text(child(m.value, "state"))))
	}
	switch kind := o.text("eventType"); {
	case stated != "":
		return stated, ""
	case text(response.first("_return", "return")) == "false":
		return record.Failure, ""
	case reportsFailedItems(response):
		return record.Unknown, "some_items_failed"
	case isAWSSignIn(o), kind == "AwsServiceEvent", kind == "AwsVpceEvent", kind == "AwsCloudTrailInsight":
		return record.Unknown, ""
	case !o.has("eventVersion") && o.get("userIdentity").Kind() != jsonx.Object:
		// Only in a whole record does the lack of an error mean that there was none.
		return record.Unknown, ""
	}
	return record.Success, ""
}

// cloudTrailResponse returns the members of the response. Some calls of EC2 wrap
// them, as in {"DeleteFlowLogsResponse":{…}}.
func cloudTrailResponse(o object) object {
	response := split(embedded(o.get("responseElements")))
	if len(response) == 1 && strings.HasSuffix(string(response[0].name), "Response") && response[0].value.Kind() == jsonx.Object {
		return split(response[0].value)
	}
	return response
}

// reportsFailedItems reports whether a call for several items was answered without
// an error, yet failed for some or all of them. Each service has its own name for
// the list or the count, so this goes by how the names in AWS's API models start and end.
func reportsFailedItems(response object) bool {
	for _, m := range response {
		name := strings.ToLower(string(m.name))
		starts := func(word string) bool { return strings.HasPrefix(name, word) }
		ends := func(word string) bool { return strings.HasSuffix(name, word) }
		if !slices.ContainsFunc([]string{"failed", "unsuccessful", "unprocessed"}, starts) &&
			!slices.ContainsFunc([]string{"failures", "errors", "errorentries", "errorlist", "errorset", "errormap"}, ends) {
			continue
		}
		if hasElements(m.value) || ends("count") && integer(m.value) > 0 {
			return true
		}
		for _, inner := range m.value.Members() { // a map of the items, or EC2's {"items":[…]}
			if !isEmpty(inner) && string(inner) != "[]" && string(inner) != "{}" {
				return true
			}
		}
	}
	return false
}
