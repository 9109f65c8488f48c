package formats_test

import (
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/ingest/formats"
)

const naasPrefix = `{"timestamp":"2026-06-30 08:15:00,000","level":"INFO","logger":"NAAS",`

// In want, TS stands for the time that every dated case has.
var systemCases = []struct{ text, want string }{
	{`{"v":1,"log":"l","seq":0,"recorded_at":"x","event_id":"1","ts":"2026-06-30T08:15:00.000000Z","action":"auditseal.log.created","outcome":"success","principal":"p","submitter":{"id":"s"}}`,
		"event_id:1,TS,action:imported.auditseal.log.created,outcome:success,principal:p,format:auditseal"},
	{`{"event_kind":"basil.audit.authz","event_version":2,"occurred_at":"2026-06-30T08:15:00Z","generation":3,"op":"sign","target_id":"k","actor_id":"svc","presenter_kind":"peer","presenter_id":"b","decision":"deny","reason":"no"}`,
		"TS,action:sign,action_version:2,outcome:denied,reason:no,principal:svc,presenter:{kind:peer,id:b},resource:k,policy:{generation:3,decision:deny},format:basil"},
	{`{"event":{"kind":"basil.audit.reload"},"actor":{"id":1000,"kind":"uid"},"outcome":"rejected"}`,
		"action:reload,outcome:failure,principal:1000,principal_kind:uid,format:basil"},
	{`{"event":{"kind":"basil.audit.provider_operation"},"op":"sign","outcome":"success"}`,
		"action:provider.sign,outcome:success,principal:anonymous,format:basil"},
	{`{"event":{"id":"1","timestamp":1782807300000,"event":"sign","auth":{"subject":"\u00C9"},"request":{"remoteAddress":"/192.0.2.1:5"},"crypto":{"kid":"k"},"outcome":{"statusCode":200},"approvers":["a"],"policy":{"decision":"DENY"}},"signature":"s"}`,
		"event_id:1,TS,action:sign,outcome:denied,principal:É,resource:k,remote_addr:192.0.2.1:5,policy:{decision:DENY},approvers:[a],format:tkeeper"},
	{`{"event":{"event":"sign","timestamp":"never","outcome":null},"signature":"s"}`,
		"action:sign,outcome:unknown,principal:anonymous,format:tkeeper"},
	{`{"action":"a/b","detail":[1],"event_id":"1","outcome":"error","source":"oauth","tenant":"t","ts":1782807300000,"ts_iso":"x"}`,
		"event_id:1,TS,action:a/b,outcome:failure,principal:anonymous,auth_source:oauth,tenant:t,format:reddb"},
	{naasPrefix + `"event_type":"auth.rbac_denied","identity":"k-1","endpoint":"/x"}`,
		"TS,action:auth.rbac_denied,outcome:denied,principal:k-1,resource:/x,format:naas"},
	{naasPrefix + `"event_type":"job.completed","status":"failed","started_by":"ana","ip":"h","request_id":"r"}`,
		"TS,action:job.completed,outcome:failure,principal:ana,resource:h,correlation_id:r,format:naas"},
	{`{"event_type":"fact_read","timestamp":"2026-06-30T08:15:00Z","actor_entity":"u:a","tenant_id":"t","scope":"team","fact_id":"f","outcome":"denied"}`,
		"TS,action:fact_read,outcome:denied,principal:u:a,tenant:t,scope:team,resource:f,format:stigmem"},
	{`{"auditID":"1","stage":"Done","stageTimestamp":"2026-06-30T08:15:00Z","verb":"get","user":{"username":"root"},"impersonatedUser":{"username":"bob"},"sourceIPs":["claimed","192.0.2.1"],"objectRef":{"resource":"pods","namespace":"n","name":"p"},"responseStatus":{"code":404}}`,
		"event_id:1:Done,TS,action:pods.get,outcome:failure,principal:bob,presenter:{kind:impersonator,id:root},scope:n,resource:n/p,resource_kind:pods,remote_addr:192.0.2.1,correlation_id:1,format:k8s"},
	{`{"auditID":"1","verb":"create","objectRef":{"resource":"pods","name":"p","subresource":"exec"}}`,
		"event_id:1,action:pods.create,outcome:unknown,principal:anonymous,resource:p,resource_kind:pods,correlation_id:1,format:k8s"},
	{`{"auditID":"1","verb":"","objectRef":{"resource":"pods","name":"p"}}`,
		"event_id:1,action:pods.unknown,outcome:unknown,principal:anonymous,resource:p,resource_kind:pods,correlation_id:1,format:k8s"},
	{`{"AuditID":"1","Verb":"get","requestURI":"/healthz"}`,
		"event_id:1,action:get,outcome:unknown,principal:anonymous,resource:/healthz,correlation_id:1,format:k8s"},
	{`{"time":"2026-06-30T08:15:00Z","type":"response","auth":{"display_name":"ana","policy_results":{"allowed":false}},"request":{"id":"1","operation":"read","path":"kv/a"},"error":"1 error occurred:\n\t* permission denied\n\n"}`,
		"event_id:1:response,TS,action:read,outcome:denied,reason:permission_denied,principal:ana,resource:kv/a,correlation_id:1,policy:{decision:deny},format:vault"},
	{`{"type":"request","request":{"operation":"read"},"error":""}`, "action:read,outcome:unknown,principal:anonymous,format:vault"},
	{`{"type":"response","request":{"operation":"read"},"response":{"data":{"a":"b"}}}`, "action:read,outcome:success,principal:anonymous,format:vault"},
	{`{"eventID":"1","eventTime":"2026-06-30T08:15:00Z","eventSource":"ec2.amazonaws.com","eventName":"Run","userIdentity":{"arn":"arn:u"},"errorCode":"Client.UnauthorizedOperation","resources":[{"ARN":"arn:a"},{"ARN":"arn:b"}]}`,
		"event_id:1,TS,action:ec2.Run,outcome:denied,reason:Client.UnauthorizedOperation,principal:arn:u,resource:arn:a,format:cloudtrail"},
	{`{"eventSource":"signin.amazonaws.com","eventName":"ConsoleLogin","responseElements":{"ConsoleLogin":"Failure"}}`,
		"action:signin.ConsoleLogin,outcome:failure,principal:anonymous,format:cloudtrail"},
}

func TestOtherSystems(t *testing.T) {
	for _, c := range systemCases {
		want := "{" + strings.Replace(c.want, "TS", "ts:2026-06-30T08:15:00.000000Z", 1) + "}"
		name := c.want[strings.LastIndexByte(c.want, ':')+1:]
		for _, from := range []string{"", name} {
			e, err := decode(c.text, formats.Options{Format: from})
			if err != nil {
				t.Fatalf("%s: %v", c.text, err)
			}
			if got := fields(t, e); got != want || string(e.RawDetail) != c.text {
				t.Errorf("--from %q:\ngot  %s\nwant %s\ndetail %s", from, got, want, e.RawDetail)
			}
		}
	}
}

func TestImportedValuesAreStorable(t *testing.T) {
	long := strings.Repeat("é", 1<<20)
	e, err := decode(`{"auditID":"`+long[:400]+`","verb":"get","requestURI":"`+long+`","timestamp":1e30}`, formats.Options{})
	if err != nil {
		t.Fatal(err)
	}
	if got := fields(t, e); !strings.HasPrefix(got, "{event_id:sha256:") || len(got) > 4<<10 || strings.Contains(got, `\x`) {
		t.Errorf("got %.200s (%d bytes)", got, len(got))
	}
}

func TestTheWrongFormatIsRefused(t *testing.T) {
	if _, err := decode(`{"action":"a","outcome":"ok"}`, formats.Options{Format: "k8s"}); err == nil || !strings.Contains(err.Error(), "--from") {
		t.Errorf("got %v", err)
	}
}
