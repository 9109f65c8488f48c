package alert

import (
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestBuiltinsKnowEachSystem(t *testing.T) {
	t.Parallel()
	const (
		now     = `"2026-06-30T08:15:00Z"`
		naas    = `{"timestamp":` + now + `,"level":"INFO","logger":"naas","event_type":`
		basil   = `{"event_kind":"basil.audit.authz","occurred_at":` + now + `,"actor_id":"svc","target_id":"k","op":`
		stigmem = `{"ts":` + now + `,"entity_uri":"urn:a","event_type":`
		aws     = `{"eventTime":` + now + `,"userIdentity":{"userName":"ana"},"eventSource":`
		vault   = `{"time":` + now + `,"error":"invalid username or password","request":{"operation":"update","path":"auth/userpass/login/ana","remote_address":"192.0.2.1"},"type":`
	)
	for _, c := range []struct {
		times      int
		line, want string
	}{
		{49, `{"action":"read","outcome":"denied"}`, ""},
		{50, `{"action":"read","outcome":"denied"}`, "denial-spike"},
		{20, `{"action":"auth.login","outcome":"success","principal":"ana","remote_addr":"192.0.2.1"}`, ""},
		{4, `{"action":"auth.login","outcome":"failure","principal":"ana"}`, ""},
		{10, `{"action":"auth.login","outcome":"denied","principal":"ana","remote_addr":"192.0.2.1"}`, "failed-sign-ins-by-principal failed-sign-ins-by-address"},
		{5, naas + `"auth.failure","method":"basic","reason":"bad"}`, "failed-sign-ins-by-principal"},
		{5, stigmem + `"auth_failed"}`, "failed-sign-ins-by-principal"},
		{5, aws + `"signin.amazonaws.com","eventName":"ConsoleLogin","responseElements":{"ConsoleLogin":"Failure"}}`, "failed-sign-ins-by-principal"},
		{10, vault + `"response"}`, "failed-sign-ins-by-address"},
		{10, vault + `"request"}`, ""},
		{1, naas + `"auth.rbac_denied","identity":"ana"}`, "role-denied"},
		{1, `{"action":"authz.check","outcome":"denied"}`, "role-denied"},
		{1, `{"action":"authz.check","outcome":"success"}`, ""},
		{1, `{"verb":"get","auditID":"1","stageTimestamp":` + now + `,"responseStatus":{"code":403},"annotations":{"authorization.k8s.io/decision":"forbid"}}`, "role-denied"},
		{2, naas + `"apikey.created","key_id":"k-1"}`, "api-key-changed api-key-changed"},
		{1, `{"action":"apikey.revoke","outcome":"success"}`, "api-key-changed"},
		{1, `{"action":"apikey.create","outcome":"denied"}`, ""},
		{1, stigmem + `"api_key_revoked"}`, "api-key-changed"},
		{1, aws + `"iam.amazonaws.com","eventName":"CreateAccessKey"}`, "api-key-changed"},
		{1, basil + `"set","outcome":"allow"}`, "rotate-import-set"},
		{1, basil + `"import","outcome":"allow"}`, "rotate-import-set"},
		{1, basil + `"rotate","outcome":"deny"}`, ""},
		{1, basil + `"reset","outcome":"allow"}`, ""},
		{1, naas + `"apikey.rotated","old_key_id":"k-1"}`, "rotate-import-set"},
		{1, `{"event":{"event":"event.keeper.integrity.rotate","integrityKeyVersion":1,"timestamp":1782807300000,"outcome":{"statusCode":204}},"signature":"AA=="}`, "rotate-import-set"},
	} {
		t.Run("", func(t *testing.T) {
			t.Parallel()
			r := newRig(t, auditseal.Options{})
			batch := r.log.NewBatch(c.times, engine.BatchOptions{})
			for read, err := range reader.Read(strings.NewReader(strings.Repeat(c.line+"\n", c.times)), reader.Options{}) {
				logtest.Check(t, err)
				for _, item := range read.Items {
					batch.Add(&item.Entry, item.Raw, item.Err)
				}
			}
			_, err := batch.Commit(t.Context())
			logtest.Check(t, err)
			var got []string
			for _, alert := range r.alerts() {
				got = append(got, alert.Rule)
			}
			if !slices.Equal(got, strings.Fields(c.want)) {
				t.Errorf("%d of %s: got %v, want %q", c.times, c.line, got, c.want)
			}
		})
	}
}

func TestTheLogsOwnRecords(t *testing.T) {
	t.Parallel()
	r := newRig(t, auditseal.Options{})
	_, err := r.public.RotateKey(t.Context())
	logtest.Check(t, err)
	r.expect(0, "after the routine rotation")
	_, _, err = r.log.CreateToken(t.Context(), engine.Actor{Principal: "ana", AuthSource: "cli"}, "ci", authz.Grant{Allow: []authz.Permission{authz.Append}, Tenant: "acme"}, 0)
	logtest.Check(t, err)
	r.expect(1, "after a new token")
}
