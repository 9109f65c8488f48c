package server_test

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/server"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

const anEvent = `{"action":"invoice.void","outcome":"success"}`

func TestTheOpenAPIFileHasEveryRouteAndParameter(t *testing.T) {
	served := server.Parameters()
	for path, item := range collectortest.API(t).Paths.Map() {
		for method, operation := range item.Operations() {
			var described []string
			for _, parameter := range operation.Parameters {
				if parameter.Value.In == "query" {
					described = append(described, parameter.Value.Name)
				}
			}
			taken, exists := served[method+" "+path]
			delete(served, method+" "+path)
			if !exists || taken != nil && !slices.Equal(taken, described) {
				t.Errorf("%s %s: described with %v; served %v, with %v", method, path, described, exists, taken)
			}
		}
	}
	if len(served) > 0 {
		t.Errorf("not described: %v", slices.Collect(maps.Keys(served)))
	}
}

// TestEveryRouteWithEveryCredential takes what each route needs from the OpenAPI file.
func TestEveryRouteWithEveryCredential(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "[server]\nopen_metrics = false")
	all := authz.Permissions()
	type credential struct {
		name, token string
		grant       *authz.Grant
	}
	credentials := []credential{{"none", "", nil}, {"made up", "asl_00000000_AAAAAAAAAAAAAAAAAAAAAAAAAA", nil}, {"revoked", rig.Token("revoked", "*", all...), nil}}
	add := func(name, tenant string, allow ...authz.Permission) {
		credentials = append(credentials, credential{name, rig.Token(name, tenant, allow...), &authz.Grant{Allow: allow, Tenant: tenant}})
	}
	for _, p := range all {
		add("only-"+string(p), "*", p)
	}
	add("other-tenant", "globex", all...)
	add("no-tenant", "", all...)
	rig.Want(200, rig.Admin, "DELETE /v1/tokens/revoked", "")
	expired, _, err := rig.Log.CreateToken(t.Context(), engine.Actor{}, "expired", authz.Grant{Allow: all, Tenant: "*"}, time.Nanosecond)
	logtest.Check(t, err)
	credentials = append(credentials, credential{"expired", expired, nil})
	seq := rig.Want(200, rig.Admin, "POST /v1/events", `{"action":"merger.plan","outcome":"success","principal":"wile","tenant":"acme"}`).JSON().Get("receipts")
	var acmeSeq string
	for _, receipt := range seq.Elements() {
		acmeSeq = string(receipt.Get("seq"))
	}

	denials := 0
	for path, item := range collectortest.API(t).Paths.Map() {
		for method, operation := range item.Operations() {
			needs, scope := fmt.Sprint(operation.Extensions["x-permissions"]), operation.Extensions["x-tenant"]
			line := method + " " + strings.NewReplacer("{seq}", acmeSeq, "{name}", "nothing").Replace(path)
			line += map[string]string{"GET /v1/export": "?format=auditseal", "GET /v1/counts": "?by=principal&by=action"}[line]
			for _, c := range credentials {
				refusal := 0
				switch {
				case operation.Security != nil && len(*operation.Security) == 0:
				case c.grant == nil:
					refusal = http.StatusUnauthorized
				case needs != "<nil>" && !slices.ContainsFunc(c.grant.Allow, func(p authz.Permission) bool { return strings.Contains(needs, string(p)) }),
					scope == "all" && c.grant.Tenant != "*", c.grant.IsTenantBound() && (scope == "not-one" || line == "POST /v1/verify"):
					refusal = http.StatusForbidden
					denials++
				}
				answer := rig.Do(rig.Request(c.token, line, map[string]string{"POST /v1/events": anEvent}[line]))
				if refused := answer.Status == 401 || answer.Status == 403; refused != (refusal != 0) || refused && answer.Status != refusal || answer.Status >= 500 {
					t.Errorf("%s with %s: status %d, want a refusal of %d: %s", line, c.name, answer.Status, refusal, answer.Body)
				}
				if seesAll := c.grant != nil && c.grant.Tenant == "*"; !seesAll {
					if text := string(answer.Body); strings.Contains(text, "merger") || strings.Contains(text, "wile") || strings.Contains(text, "only-read") {
						t.Errorf("%s shows %s another's data: %s", line, c.name, text)
					}
					if strings.Contains(path, "{seq}") && refusal == 0 && answer.Status != http.StatusNotFound {
						t.Errorf("%s with %s: status %d for another tenant's record", line, c.name, answer.Status)
					}
				}
			}
		}
	}
	if got := len(rig.Find("action=auditseal.request.denied outcome=denied")); got != denials {
		t.Errorf("%d denials are recorded, of %d", got, denials)
	}
}

type receipts struct {
	Receipts []struct {
		record.Receipt `json:",inline"`
		Repeated       bool `json:"repeated"`
	} `json:"receipts"`
}

func TestATenantWritesAndSeesItselfAlone(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, `protect = ["detail.email"]`)
	acme, globex := rig.Token("acme", "acme", authz.Permissions()...), rig.Token("globex", "globex", authz.Permissions()...)
	const event = `{"event_id":"same","action":"a","outcome":"success","principal":"root","detail":{"email":"r@example.com"}}`
	first := collectortest.Decode[receipts](t, rig.Want(200, acme, "POST /v1/events", event)).Receipts[0]
	second := collectortest.Decode[receipts](t, rig.Want(200, globex, "POST /v1/events", event)).Receipts[0]
	if second.Repeated || second.Seq == first.Seq {
		t.Errorf("another tenant's receipt: %+v", second)
	}
	if r := rig.One("tenant=acme event_id=same"); r.Submitter != (record.Party{Kind: "token", ID: "acme"}) {
		t.Errorf("submitter %v", r.Submitter)
	}
	rig.Want(403, globex, "POST /v1/events", anEvent+"\n"+`{"action":"a","outcome":"success","tenant":"acme"}`)
	rig.Want(400, globex, "POST /v1/events", `{"action":"a","outcome":"success","submitter":{"kind":"token","id":"acme"}}`)
	rig.Want(200, globex, "POST /v1/events?from=reddb", `{"action":"forged","outcome":"success","tenant":"acme","event_id":"1","ts":1}`)
	if len(rig.Find("action=forged,invoice.void")) > 0 {
		t.Error("a refused event was stored")
	}
	rig.One("action=auditseal.event.rejected tenant=globex")

	cursor := rig.Want(200, rig.Admin, "GET /v1/events?limit=1", "").JSON().Get("next_cursor").Text()
	for _, line := range []string{"GET /v1/events?q=tenant=acme", "GET /v1/events?q=tenant=*&cursor=" + cursor, "GET /admin/audit?tenant=acme", "GET /v1/counts?by=tenant"} {
		if body := string(rig.Want(200, globex, line, "").Body); strings.Contains(body, `"tenant":"acme"`) || strings.Contains(body, `"value":"acme"`) {
			t.Errorf("%s: %s", line, body)
		}
	}
	line := string(rig.One("tenant=acme event_id=same").Line)
	if string(rig.Want(200, globex, "POST /v1/verify", line).JSON().Get("valid")) != "false" || string(rig.Want(200, acme, "POST /v1/verify", line).JSON().Get("valid")) != "true" {
		t.Error("the wrong tenant verifies a line")
	}
	rig.Want(403, globex, "POST /v1/erasures", `{"principal":"root","tenant":"acme"}`)
	rig.Want(200, globex, "POST /v1/erasures", `{"principal":"root"}`)
	if body := string(rig.Want(200, acme, "GET /v1/events?reveal=true&q=event_id=same", "").Body); !strings.Contains(body, "r@example.com") {
		t.Errorf("after another tenant's erasure: %s", body)
	}
}

func TestProtectedValuesNeedReveal(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, `protect = ["detail.email"]`)
	reader := rig.Token("reader", "*", authz.Read, authz.Export)
	seq := collectortest.Decode[receipts](t, rig.Want(200, rig.Admin, "POST /v1/events",
		`{"action":"a","outcome":"success","principal":"ana","detail":{"email":"ana@example.com"}}`)).Receipts[0].Seq
	for _, route := range []string{"/v1/events?", fmt.Sprintf("/v1/events/%d?", seq), "/v1/counts?by=detail.email&", "/v1/export?format=csv&"} {
		rig.Want(403, reader, "GET "+route+"reveal=true", "")
		for token, line := range map[string]string{reader: "GET " + route, rig.Admin: "GET " + route + "reveal=true"} {
			if shown := strings.Contains(string(rig.Want(200, token, line, "").Body), "ana@example.com"); shown != (token == rig.Admin) {
				t.Errorf("%s: shown is %v", line, shown)
			}
		}
	}
	rig.Want(403, reader, "GET /v1/events?q=detail.email=a*", "")
	rig.Want(200, rig.Admin, "GET /v1/events?q=detail.email=ana@example.com", "")
	if got := len(rig.Find("principal=admin detail.reveal=true")); got != 4 {
		t.Errorf("%d reveals are recorded", got)
	}
	logtest.InNoFile(t, rig.Dir, "ana@example.com", reader, rig.Admin)
}

func TestFailedAuthenticationIsAggregated(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	for n := range 250 {
		rig.Want(401, fmt.Sprint("guess-", n), "GET /v1/events", "")
	}
	logtest.Eventually(t, "an alert is raised", func() bool { return len(rig.Find("action=auditseal.alert 127.0.0.1")) > 0 })
	rig.Stop()
	records, total := rig.Find("action=auditseal.auth.failed outcome=failure remote_addr=127.0.0.1"), 0
	for _, r := range records {
		var count int
		text, _ := r.Text("detail.count")
		_, err := fmt.Sscan(text, &count)
		logtest.Check(t, err)
		total += count
	}
	if len(records) > 8 || total != 250 {
		t.Errorf("%d records count %d failures", len(records), total)
	}
	logtest.InNoFile(t, rig.Dir, "guess-")
}

func TestARevokedTokenStaysSoAfterAnOldBackup(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	token := rig.Want(200, rig.Admin, "POST /v1/tokens", `{"name":"ci","allow":["append"],"expires_in":"1d"}`).JSON().Get("token").Text()
	rig.Want(409, rig.Admin, "POST /v1/tokens", `{"name":"ci","allow":["append"]}`)
	rig.Want(400, rig.Admin, "POST /v1/tokens", `{"name":"x","allow":["everything"]}`)
	rig.Want(200, token, "POST /v1/events", anEvent)
	backup := logtest.Read(t, rig.Dir, "private/tokens.json")
	rig.Want(200, rig.Admin, "DELETE /v1/tokens/ci", "")
	rig.One("action=auditseal.token.revoked principal=admin detail.name=ci")
	rig.Stop()
	logtest.Write(t, rig.Dir, "private/tokens.json", backup)

	again := collectortest.StartIn(t, rig.Dir, "")
	again.Want(401, token, "POST /v1/events", anEvent)
	again.Want(200, rig.Admin, "POST /v1/events", anEvent)
	if again.Admin != "" {
		t.Error("a second first token")
	}
}
