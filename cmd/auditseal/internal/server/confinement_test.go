package server_test

import (
	"bufio"
	"bytes"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func withSameNameInTwoTenants(t *testing.T) *collectortest.Rig {
	rig := collectortest.Start(t, `protect = ["principal", "remote_addr"]`)
	rig.Want(200, rig.Admin, "POST /v1/events", `[{"action":"doc.read","outcome":"success","principal":"ana","tenant":"acme"},
		{"action":"doc.read","outcome":"success","principal":"ana","tenant":"globex"}]`)
	return rig
}

func TestTheRecordOfASearchTellsItsSearcherNoPseudonym(t *testing.T) {
	t.Parallel()
	rig := withSameNameInTwoTenants(t)
	own, other := rig.One("action=doc.read tenant=acme").Principal, rig.One("action=doc.read tenant=globex").Principal
	ask := func(token string) (seen []byte) {
		for _, target := range []string{"/v1/export?q=action=none+principal=ana", "/v1/admin/audit?event_type=none&principal=ana"} {
			rig.Want(200, token, "GET "+target, "")
		}
		return rig.Want(200, token, "GET /v1/events?q=action=auditseal.records.exported", "").Body
	}
	if seen := ask(rig.Token("plain", "acme", authz.Read, authz.Export)); bytes.Contains(seen, []byte(own)) || bytes.Count(seen, []byte("MASKED")) != 2 {
		t.Errorf("without reveal, a name became its pseudonym: %s", seen)
	}
	if seen := ask(rig.Token("trusted", "acme", authz.Read, authz.Export, authz.Reveal)); !bytes.Contains(seen, []byte(own)) || bytes.Contains(seen, []byte(other)) {
		t.Errorf("want the tenant's own person alone: %s", seen)
	}
}

func TestReadingOthersReadsIsRecordedThoughPrincipalsAreProtected(t *testing.T) {
	t.Parallel()
	rig := withSameNameInTwoTenants(t)
	rig.Want(200, rig.Admin, "GET /v1/events?q=action=doc.read", "")
	token := rig.Token("curious", "*", authz.Read, authz.Reveal)
	const reads = "action=auditseal.records.read"
	rig.Want(200, token, "GET /v1/events?q="+reads, "")
	if len(rig.Find(reads)) != 2 {
		t.Fatal("a read of another's read is not recorded")
	}
	for _, reveal := range []string{"false", "true"} { // its own
		rig.Want(200, token, "GET /v1/events?order=desc&limit=1&reveal="+reveal+"&q="+reads, "")
	}
	if got := len(rig.Find(reads)); got != 2 {
		t.Errorf("%d reads are recorded, want one for each reader", got)
	}
}

func TestAnotherLogsOwnRecordsNeedAllTenants(t *testing.T) {
	t.Parallel()
	rig, other := collectortest.Start(t, ""), collectortest.Start(t, "")
	other.Token("globex-auditor", "globex", authz.Read)
	lines := other.Want(200, other.Admin, "GET /v1/export?format=auditseal", "").Body
	rig.Want(200, rig.Admin, "POST /v1/events", string(lines))
	for token, want := range map[string]bool{rig.Admin: true, rig.Token("reader", "", authz.Read): false} {
		if got := rig.Want(200, token, "GET /v1/events", "").Body; bytes.Contains(got, []byte("globex")) != want {
			t.Errorf("sees globex is not %v: %s", want, got)
		}
	}
}

func TestATenantIsNotToldAHoldsName(t *testing.T) {
	t.Parallel()
	rig := withSameNameInTwoTenants(t)
	rig.Want(200, rig.Admin, "POST /v1/holds", `{"name":"globex-fraud","reason":"a case","q":"action=doc.*"}`)
	for token, want := range map[string]bool{rig.Admin: true, rig.Token("officer", "acme", authz.Admin): false} {
		if got := rig.Want(409, token, "POST /v1/erasures", `{"principal":"ana","tenant":"acme"}`).Body; bytes.Contains(got, []byte("globex")) != want {
			t.Errorf("names the hold is not %v: %s", want, got)
		}
	}
}

func openStream(t *testing.T, rig *collectortest.Rig, token, query string) *http.Response {
	response, err := rig.Client.Do(rig.Request(token, "GET /v1/stream?"+query, ""))
	logtest.Check(t, err)
	t.Cleanup(func() { response.Body.Close() })
	return response
}

func TestOneTenantCannotTakeEverySlot(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	greedy, opened := rig.Token("greedy", "acme", authz.Read), 0
	for openStream(t, rig, greedy, "").StatusCode == http.StatusOK { //nolint:bodyclose // with the test
		opened++
	}
	if status := openStream(t, rig, rig.Token("other", "globex", authz.Read), "").StatusCode; status != http.StatusOK || opened != 128 { //nolint:bodyclose // with the test
		t.Errorf("after %d streams of one tenant, another gets %d", opened, status)
	}
}

func TestAShutdownMakesNoStreamRepeatItself(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	large := `{"action":"doc.read","outcome":"success","detail":{"text":"` + strings.Repeat("0", 60_000) + "\"}}\n"
	rig.Want(200, rig.Admin, "POST /v1/events", strings.Repeat(large, 150)) // more than a connection holds unread
	var bodies []io.Reader
	for range 6 {
		bodies = append(bodies, openStream(t, rig, rig.Admin, "after=-1").Body) //nolint:bodyclose // with the test
	}
	var stopping sync.WaitGroup
	defer stopping.Wait()
	stopping.Go(rig.Stop)
	logtest.Eventually(t, "it stops listening", func() bool {
		conn, err := net.Dial("tcp", strings.TrimPrefix(rig.URL, "http://"))
		return err != nil || conn.Close() != nil
	})
	for _, body := range bodies {
		seen := map[string]bool{}
		for lines := bufio.NewScanner(body); lines.Scan(); {
			if id, ok := strings.CutPrefix(lines.Text(), "id: "); ok && seen[id] {
				t.Errorf("seq %s came twice", id)
			} else if ok {
				seen[id] = true
			}
		}
	}
}
