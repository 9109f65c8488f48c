package formats_test

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/ingest/formats"
)

// A meaning is an event, and its outcome, principal, resource, presenter and address.
// In want, _ is an empty field, and empty fields at the end are left out.
type meaning struct{ name, text, want string }

func vaultLine(operation, path, mountType, rest string) string {
	return fmt.Sprintf(`{"type":"response","request":{"operation":%q,"path":%q,"mount_type":%q}%s}`, operation, path, mountType, rest)
}

func vaultData(data string) string { return `,"response":{"data":` + data + `}` }

func trailLine(service, name, rest string) string {
	return fmt.Sprintf(`{"eventVersion":"1.09","eventSource":"%s.amazonaws.com","eventName":%q%s}`, service, name, rest)
}

func lookupLine(whole string) string {
	return `{"EventId":"1","EventName":"Get","EventSource":"s3.amazonaws.com","Username":"ana","CloudTrailEvent":` + strconv.Quote(whole) + `}`
}

func ocsfLine(class int, rest string) string {
	return fmt.Sprintf(`{"class_uid":%d,"type_uid":%d01,"metadata":{},%s}`, class, class, rest)
}

func k8sLine(rest string) string { return `{"auditID":"1","verb":"create",` + rest + `}` }

func tkeeperLine(rest string) string {
	return `{"event":{"event":"sign",` + rest + `},"signature":"s"}`
}

func basilLine(kind, rest string) string {
	return `{"event_kind":"basil.audit.` + kind + `","op":"sign",` + rest + `}`
}

func stigmemLine(eventType, rest string) string {
	return `{"ts":"2026-06-30T08:15:00Z","entity_uri":"u:a","event_type":"` + eventType + `"` + rest + `}`
}

const hashed = `"hmac-sha256:0a"`

var meanings = map[string][]meaning{
	"vault": {
		{"a failed login has only a hashed error", vaultLine("update", "auth/approle/login", "approle", vaultData(`{"error":`+hashed+`}`)), "failure _ auth/approle/login"},
		{"a failed login names who tried", vaultLine("update", "auth/eu/staff/login/ana", "ldap", `,"error":"invalid credentials"`), "failure eu-staff-ana auth/eu/staff/login/ana"},
		{"a good login", vaultLine("update", "auth/up/login/Ana", "userpass", `,"response":{"auth":{"client_token":`+hashed+`,"display_name":"up-ana"}}`), "success up-ana auth/up/login/Ana"},
		{"a wrapped login", vaultLine("update", "auth/jwt/login", "jwt", `,"response":{"wrap_info":{"ttl":60}}`), "success _ auth/jwt/login"},
		{"a second factor is due", vaultLine("update", "auth/up/login/ana", "userpass", `,"response":{"auth":{"token_type":"default"},"warnings":["MFA"]}`), "unknown up-ana auth/up/login/ana"},
		{"a user named login", `{"type":"response","request":{"operation":"create","path":"auth/up/users/login","mount_point":"auth/up/"}}`, "success _ auth/up/users/login"},
		{"a bad token", vaultLine("read", "a", "kv", `,"error":"2 errors occurred:\n\t* permission denied\n\t* invalid token\n\n"`), "denied _ a"},
		{"an error that quotes the path", vaultLine("read", "a", "", `,"error":"no handler for \"permission denied\"."`), "failure _ a"},
		{"a secret with a key named error", vaultLine("read", "a", "kv", vaultData(`{"error":`+hashed+`,"b":`+hashed+`}`)), "success _ a"},
		{"an error among other data", vaultLine("update", "a", "plugin", vaultData(`{"error":`+hashed+`,"b":1}`)), "unknown _ a"},
		{"a deleted version", vaultLine("read", "a", "kv", vaultData(`{"http_status_code":404}`)), "failure _ a"},
		{"a hashed status", vaultLine("read", "a", "kv", vaultData(`{"http_status_code":`+hashed+`}`)), "unknown _ a"},
		{"a wrong one-time code", vaultLine("update", "a", "totp", vaultData(`{"valid":false}`)), "failure _ a"},
		{"part of a batch", vaultLine("update", "a", "transit", vaultData(`{"batch_results":[{"valid":true},{"valid":false}]}`)), "unknown _ a"},
		{"a status that the caller chose", `{"type":"response","request":{"operation":"update","data":{"partial_failure_response_code":200}}` + vaultData(`{"http_status_code":200}`) + `}`, "unknown"},
		{"nothing to read", vaultLine("read", "a", "kv", ""), "failure _ a"},
		{"nothing to list", vaultLine("list", "a", "kv", `,"response":{"mount_type":"kv"}`), "failure _ a"},
		{"a read with an empty answer", vaultLine("read", "a", "kv", `,"response":{"mount_type":"kv"}`), "unknown _ a"},
		{"a delete needs no answer", vaultLine("delete", "a", "kv", ""), "success _ a"},
	},
	"cloudtrail": {
		{"a call", trailLine("s3", "GetObject", `,"userIdentity":{"arn":"arn:ana"},"requestParameters":{"bucketName":"b","key":"k"}`), "success arn:ana b/k"},
		{"lookup-events", lookupLine(trailLine("s3", "Get", `,"userIdentity":{"arn":"arn:ana"},"errorCode":"AccessDenied"`)), "denied arn:ana"},
		{"lookup-events with a torn record", lookupLine(`{"eventVersion":`), "unknown ana"},
		{"chosen columns", `{"eventSource":"s3.amazonaws.com","eventName":"Get"}`, "unknown"},
		{"an Insight", `{"eventVersion":"1.08","eventID":"1","insightDetails":{"eventSource":"s3.amazonaws.com","eventName":"List"}}`, "unknown _ s3.List"},
		{"only a message", trailLine("signin", "SwitchRole", `,"errorMessage":"no"`), "failure"},
		{"a denial under another code", trailLine("eks", "Get", `,"errorCode":"ClientException","errorMessage":"User: a is not authorized to perform: eks:Get"`), "denied"},
		{"an error in the response", trailLine("ec2", "Run", `,"responseElements":{"errorCode":"Busy"}`), "failure"},
		{"a failed step of a sign-in", trailLine("signin", "CheckMfa", `,"responseElements":{"CheckMfa":"Failure"}`), "failure"},
		{"a response in a cell", trailLine("signin", "ConsoleLogin", `,"responseElements":"{\"ConsoleLogin\":\"Failure\"}"`), "failure"},
		{"a good sign-in", trailLine("signin", "ConsoleLogin", `,"responseElements":{"ConsoleLogin":"Success"}`), "success"},
		{"a sign-in with no result", trailLine("signin", "ConsoleLogin", ""), "unknown"},
		{"a hidden name", trailLine("signin", "ConsoleLogin", `,"errorMessage":"no","userIdentity":{"type":"IAMUser","accountId":"1","userName":"HIDDEN_DUE_TO_SECURITY_REASONS"}`), "failure"},
		{"an Identity Center sign-in", trailLine("signin", "CredentialVerification", `,"userIdentity":{"arn":"","onBehalfOf":{"userId":"u-1"}},"additionalEventData":{"UserName":"ana"},"serviceEventDetails":{"CredentialVerification":"Failure"}`), "failure ana"},
		{"an Identity Center user", trailLine("sso", "ListAccounts", `,"userIdentity":{"onBehalfOf":{"userId":"u-1"}}`), "success u-1"},
		{"an anonymous caller", trailLine("s3", "Get", `,"userIdentity":{"type":"AWSAccount","principalId":"","accountId":"ANONYMOUS_PRINCIPAL"}`), "success"},
		{"a failed service event", trailLine("controltower", "Create", `,"eventType":"AwsServiceEvent","serviceEventDetails":{"createStatus":{"state":"FAILED"}}`), "failure"},
		{"a service event with no result", trailLine("kms", "RotateKey", `,"eventType":"AwsServiceEvent"`), "unknown"},
		{"EC2 answers false", trailLine("ec2", "Revoke", `,"responseElements":{"_return":false}`), "failure"},
		{"part of a batch", trailLine("ecs", "RunTask", `,"responseElements":{"failures":[{"reason":"MISSING"}]}`), "unknown"},
		{"a wrapped false", trailLine("ec2", "Modify", `,"responseElements":{"ModifyResponse":{"return":false}}`), "failure"},
		{"a wrapped batch", trailLine("ec2", "DeleteFlowLogs", `,"responseElements":{"DeleteFlowLogsResponse":{"unsuccessful":{"item":{"resourceId":"fl-1"}}}}`), "unknown"},
		{"all of a wrapped batch", trailLine("ec2", "DeleteFlowLogs", `,"responseElements":{"DeleteFlowLogsResponse":{"unsuccessful":""}}`), "success"},
		{"all of EC2's list", trailLine("ec2", "Cancel", `,"responseElements":{"unsuccessfulFleetRequestSet":{"items":[]}}`), "success"},
		{"unprocessed accounts", trailLine("guardduty", "DeleteMembers", `,"responseElements":{"unprocessedAccounts":[{"accountId":"1"}]}`), "unknown"},
		{"a map of failures", trailLine("tagging", "TagResources", `,"responseElements":{"failedResourcesMap":{"arn":{"statusCode":400}}}`), "unknown"},
		{"a count of failures", trailLine("securityhub", "BatchImportFindings", `,"responseElements":{"failedCount":1}`), "unknown"},
		{"a count of none", trailLine("events", "PutTargets", `,"responseElements":{"failedEntryCount":0,"failedEntries":[]}`), "success"},
		{"all of a batch", trailLine("ecs", "RunTask", `,"responseElements":{"failures":[]}`), "success"},
		{"a resource with only a prefix", trailLine("s3", "List", `,"resources":[{"ARNPrefix":"arn:b/x"},{"ARN":"arn:b"}]`), "success _ arn:b"},
		{"a resource in the request", trailLine("secretsmanager", "Get", `,"requestParameters":{"secretId":"fares"}`), "success _ fares"},
	},
	"ocsf": {
		{"placeholders", ocsfLine(3002, `"status_id":2,"actor":{"user":{"name":"-"}},"user":{"name":"ana"},"src_endpoint":{"ip":"-","port":0}`), "failure ana"},
		{"a logon by way of the machine", ocsfLine(3002, `"status_id":1,"actor":{"user":{"name":"PC$"}},"user":{"name":"ana"},"src_endpoint":{"ip":"192.0.2.1","port":0}`), "success ana _ PC$ 192.0.2.1"},
		{"a changed account did not act", ocsfLine(3001, `"status_id":1,"user":{"name":"ana"}`), "success _ ana"},
		{"a new finding", ocsfLine(2004, `"status_id":1`), "unknown"},
		{"a finding in progress", ocsfLine(2004, `"status_id":2`), "unknown"},
		{"only a response code", ocsfLine(6003, `"api":{"response":{"code":403}}`), "denied"},
		{"a response's error", ocsfLine(6003, `"status_id":2,"api":{"response":{"error":"AccessDenied"}}`), "denied"},
		{"a served error page", ocsfLine(4002, `"status_id":1,"http_response":{"code":500}`), "failure"},
		{"a firewall's denial", ocsfLine(4001, `"status_id":1,"action_id":2`), "denied"},
		{"a dropped connection", ocsfLine(4001, `"disposition_id":6`), "denied"},
		{"only a caption", ocsfLine(1001, `"status":"Failure","file":{"path":"/a"}`), "failure _ /a"},
		{"a source's own code", ocsfLine(1001, `"status_code":"200"`), "unknown"},
	},
	"k8s": {
		{"an exec", k8sLine(`"responseStatus":{"code":101}`), "success"},
		{"a redirect", k8sLine(`"responseStatus":{"code":302}`), "unknown"},
		{"a made-up status", k8sLine(`"responseStatus":{"code":200,"status":"Success","message":"Connection closed early"}`), "unknown"},
		{"a failure under 200", k8sLine(`"responseStatus":{"code":200,"status":"Failure"}`), "failure"},
		{"a panic", k8sLine(`"stage":"Panic"`), "failure"},
		{"only the decision", k8sLine(`"annotations":{"authorization.k8s.io/decision":"forbid"}`), "denied"},
		{"allowed is not done", k8sLine(`"annotations":{"authorization.k8s.io/decision":"allow"}`), "unknown"},
		{"a generated name", k8sLine(`"objectRef":{"namespace":"n"},"responseObject":{"metadata":{"name":"p-1"}}`), "unknown _ n/p-1"},
	},
	"tkeeper": {
		{"a request between keepers", tkeeperLine(`"auth":{"subject":"keeper-2","actor":"ana"},"request":{"path":"/sign"},"outcome":{"statusCode":200}`), "success ana _ keeper-2"},
		{"our own line", tkeeperLine(`"auth":{"subject":"ana","actor":"bridge"},"outcome":{"statusCode":200}`), "success ana _ bridge"},
		{"approvals are missing", tkeeperLine(`"outcome":{"statusCode":400,"approvals":[{"threshold":2}]}`), "denied"},
		{"an error under 200", tkeeperLine(`"outcome":{"statusCode":200,"error":"AUDIT_FAILED"}`), "failure"},
	},
	"basil": {
		{"nobody was found", basilLine("authz", `"actor_id":"unresolved","authenticated_by":[],"presenter_id":"uid:7","outcome":"deny"`), "denied _ _ uid:7"},
		{"a subject of that name", basilLine("authz", `"actor_id":"unresolved","authenticated_by":["peer"],"outcome":"deny"`), "denied unresolved"},
		{"permitted is not done", basilLine("provider_operation", `"outcome":"allow"`), "unknown"},
		{"a failed refresh", basilLine("reload", `"outcome":"revocation_refresh_failed"`), "failure"},
		{"a new word", basilLine("reload", `"outcome":"deferred"`), "unknown"},
	},
	"naas": {
		{"a finished job", naasPrefix + `"event_type":"job.completed","status":"finished"}`, "success"},
		{"another status", naasPrefix + `"event_type":"job.completed","status":"stopped"}`, "unknown"},
		{"a job whose worker died", naasPrefix + `"event_type":"job.orphaned"}`, "failure"},
		{"a new type", naasPrefix + `"event_type":"auth.throttled","identity":"-","user_hash":"ab"}`, "unknown ab"},
	},
	"stigmem": {
		{"a replay", stigmemLine("replay_rejected", ""), "denied u:a"},
		{"over a quota", stigmemLine("quota_breach", ""), "failure u:a"},
		{"written ahead", stigmemLine("fact_write", ""), "unknown u:a"},
		{"a given outcome", stigmemLine("rejected_fact", `,"outcome":"success"`), "success u:a"},
	},
	"reddb": {
		{"placeholders", `{"action":"a","event_id":"1","ts_iso":"x","outcome":"denied","principal":"-","remote_addr":"unknown"}`, "denied"},
	},
	"auditseal": {
		{"a sealed placeholder", `{"v":1,"log":"l","seq":0,"recorded_at":"x","action":"a","outcome":"success","principal":"-"}`, "success -"},
	},
	"": {
		{"placeholders", `{"action":"a","outcome":"ok","principal":"N/A","remote_addr":"-"}`, "success"},
		{"an account named null", `{"action":"a","outcome":"ok","principal":"null"}`, "success null"},
	},
}

func checkMeaning(t *testing.T, format string, c meaning, o formats.Options) {
	t.Helper()
	e, err := decode(c.text, o)
	if err != nil {
		t.Fatalf("%s: %s: %v", format, c.name, err)
	}
	var got string
	for _, value := range []string{string(e.Outcome), e.Principal, e.Resource, e.Presenter.ID, e.RemoteAddr} {
		got += " " + cmp.Or(value, "_")
	}
	if got = strings.Trim(got, " _"); got != c.want || e.Format != format {
		t.Errorf("%s: %s: got %q as %q, want %q", format, c.name, got, e.Format, c.want)
	}
}

func TestOutcomesAndPeople(t *testing.T) {
	for format, cases := range meanings {
		for _, c := range cases {
			checkMeaning(t, format, c, formats.Options{})
		}
	}
}

func TestMappedOutcomesAndPeople(t *testing.T) {
	o := mapped(t, "action=:a", "outcome=code", "principal=user", "principal=email", "remote_addr=ip")
	for _, c := range []meaning{
		{"the next mapping has the name", `{"code":204,"user":"-","email":"ana","ip":"-"}`, "success ana"},
		{"a redirect", `{"code":302,"user":"(null)","ip":"192.0.2.1"}`, "unknown _ _ _ 192.0.2.1"},
		{"a proxy's denial", `{"code":407,"user":"<none>"}`, "denied"},
		{"a status from a data frame", `{"code":403.0}`, "denied"},
		{"a status from a spreadsheet", `{"code":" 5.00E+02"}`, "failure"},
		{"a fraction", `{"code":200.5}`, "unknown"},
		{"an exit code", `{"code":0}`, "unknown"},
	} {
		checkMeaning(t, "json", c, o)
	}
}
