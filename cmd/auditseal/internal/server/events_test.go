package server_test

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func gzipped(t *testing.T, text string) string {
	var buffer bytes.Buffer
	w := gzip.NewWriter(&buffer)
	_, err := io.WriteString(w, text)
	logtest.Check(t, err)
	logtest.Check(t, w.Close())
	return buffer.String()
}

func TestEveryLayoutGivesReceipts(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	for body, want := range map[string]int{
		anEvent: 1, "[" + anEvent + "," + anEvent + "]": 2, anEvent + "\r\n\n" + anEvent + "\n": 2, gzipped(t, anEvent): 1, "[]": 0,
		"action,outcome\na,success\n": 1, "{\"action\":\"a\",\"outcome\":\"success\",\"principal\":\"\xff\\ud800\"}": 1,
	} {
		got := collectortest.Decode[receipts](t, rig.Want(200, rig.Admin, "POST /v1/events?timeout=30s", body)).Receipts
		if len(got) != want {
			t.Errorf("%q: %d receipts", body, len(got))
		}
		for _, receipt := range got {
			if stored := rig.One(fmt.Sprint("seq=", receipt.Seq)); stored.Hash() != receipt.Hash || stored.ID != receipt.EventID {
				t.Errorf("%+v is not of %s", receipt, stored.Line)
			}
		}
	}
	rig.Want(200, rig.Admin, "POST /v1/events?map=action=what&map=outcome=:success", `{"what":"mapped"}`)
	rig.One("action=mapped")
}

func TestOneInvalidEventStoresNone(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	answer := rig.Want(400, rig.Admin, "POST /v1/events", anEvent+"\n{\"action\":\"x\"}\n"+anEvent+"\n{\"action\":\"auditseal.log.pruned\",\"outcome\":\"success\"}\n{broken")
	var lines []string
	for _, event := range answer.JSON().Get("events").Elements() {
		lines = append(lines, string(event.Get("line")))
	}
	if !slices.Equal(lines, []string{"2", "4", "5"}) || len(rig.Find("action=invoice.void")) > 0 {
		t.Errorf("%s", answer.Body)
	}
	for line, body := range map[string]string{"POST /v1/events": "", "POST /v1/events?from=nope": anEvent, "POST /v1/events?x": gzipped(t, anEvent)[:30]} {
		rig.Want(400, rig.Admin, line, body)
	}
}

func TestAdviceNamesParametersNotFlags(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	for _, c := range []struct{ query, body, want string }{
		{"", `{"action":"a","outcome":"success","user":"ana"}`, "or use ?map"},
		{"", `{"action":"a","outcome":"success","ts":"03/04/2026"}`, "?date_order=dmy"},
		{"", "action=a", "see ?from and ?map"},
		{"?date_order=ymd", anEvent, "?date_order: "},
	} {
		said := string(rig.Want(400, rig.Admin, "POST /v1/events"+c.query, c.body).Body)
		if !strings.Contains(said, c.want) || strings.Contains(said, "--") {
			t.Errorf("want %q and no flag in %s", c.want, said)
		}
	}
}

func TestOtherSystemsKeepTheirGoodEvents(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	item := func(id, verb string) string {
		return fmt.Sprintf(`{"kind":"Event","apiVersion":"audit.k8s.io/v1","auditID":%q,"stage":"ResponseComplete","verb":%q,"user":{"username":"ana"},"annotations":{"password":"hunter2hunter2"}}`, id, verb)
	}
	list := `{"kind":"EventList","apiVersion":"audit.k8s.io/v1","items":[` + item("1", "get") + "," + item("2", " ") + "," + item("3", "list") + "]}"
	for range 2 {
		answer := rig.Want(200, rig.Admin, "POST /v1/events?timeout=30s", list)
		if got := answer.JSON(); !strings.Contains(string(got.Get("rejected")), `"index":1`) || strings.Count(string(got.Get("receipts")), "hash") != 2 {
			t.Errorf("%s", answer.Body)
		}
	}
	rig.Want(200, rig.Admin, "POST /v1/events?from=reddb", `{"action":"x","password":"hunter2hunter2`)
	if stored, rejected := rig.Find("format=k8s"), rig.Find("action=auditseal.event.rejected outcome=failure submitter.id=admin"); len(stored) != 2 || len(rejected) != 3 {
		t.Errorf("%d stored, %d rejected", len(stored), len(rejected))
	}
	logtest.InNoFile(t, rig.Dir, "hunter2")
}

// In blocking mode an API server sends each event alone, and to a URL without its query.
func TestALoneKubernetesEventThatCannotBeStoredLeavesATrace(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "[log]\nmax_event_size = \"64KiB\"")
	for _, item := range []string{
		`{"auditID":"1","verb":" "}`,
		`{"auditID":"2","verb":"list","responseObject":"` + strings.Repeat("x", 1<<20) + `"}`,
	} {
		rig.Want(200, rig.Admin, "POST /v1/events?timeout=30s", `{"kind":"EventList","apiVersion":"audit.k8s.io/v1","metadata":{},"items":[`+item+"]}\n")
	}
	if rejected := rig.Find("action=auditseal.event.rejected"); len(rejected) != 2 {
		t.Errorf("%d rejected", len(rejected))
	}
}

func TestTheSamplesGoIn(t *testing.T) {
	t.Parallel()
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		rig := collectortest.Start(t, "")
		for _, log := range set.Logs {
			if strings.Contains(log.Pattern, "*") {
				continue
			}
			answer := rig.Want(200, rig.Admin, "POST /v1/events", string(set.Read(t, log.Pattern))).JSON()
			receipts := 0
			for range answer.Get("receipts").Elements() {
				receipts++
			}
			if answer.Get("rejected") != nil || receipts != log.Events {
				t.Errorf("%s: %s", log.Pattern, answer)
			}
		}
	})
}

func TestLimits(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "[server]\nmax_body = \"4KiB\"\nrate = 5\nmax_connections = 3\nheader_timeout = \"300ms\"")
	large := strings.Repeat(anEvent+"\n", 100)
	for i, body := range []string{large, gzipped(t, large), gzipped(t, gzipped(t, large))} {
		rig.Want(413, rig.Token(fmt.Sprint("large-", i), "", authz.Append), "POST /v1/events", body)
	}
	if len(rig.Find("action=invoice.void")) > 0 {
		t.Error("part of a body that was too large is stored")
	}
	logtest.Eventually(t, "the rate is passed", func() bool {
		answer := rig.Do(rig.Request(rig.Admin, "GET /v1/me", ""))
		return answer.Status == http.StatusTooManyRequests && answer.Header.Get("Retry-After") != ""
	})
	rig.Want(200, rig.Token("calm", "", authz.Append), "POST /v1/events", anEvent)

	ask := func(text string) *bufio.Reader {
		conn, err := net.Dial("tcp", strings.TrimPrefix(rig.URL, "http://"))
		logtest.Check(t, err)
		t.Cleanup(func() { conn.Close() })
		fmt.Fprint(conn, text)
		return bufio.NewReader(conn)
	}
	slow := ask("GET /healthz HTTP/1.1\r\n")
	if _, err := io.ReadAll(slow); err != nil {
		t.Errorf("a header that never ends: %v", err)
	}
	var status string
	for range 4 {
		answer := ask("GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n")
		status, _ = answer.ReadString('\n')
	}
	if !strings.Contains(status, "429") {
		t.Errorf("a connection past the limit got %q", status)
	}
}

func TestEverythingFailsClosed(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, fmt.Sprintf("delivery = { confirm = [\"siem\"], timeout = \"200ms\", drain = \"1ms\" }\n[[sink]]\nname = \"siem\"\ntype = \"socket\"\naddress = \"unix:%s/none\"", t.TempDir()))
	rig.Want(200, "", "GET /healthz", "")
	rig.Want(503, "", "GET /readyz", "")
	if answer := rig.Want(503, rig.Admin, "POST /v1/events", anEvent); answer.JSON().Get("error").Text() != "AUDIT_NOT_AVAILABLE" || len(rig.Find("action=invoice.void")) > 0 {
		t.Errorf("%s", answer.Body)
	}
	for _, line := range []string{"GET /v1/events", "GET /v1/events/0", "GET /v1/counts", "GET /v1/export", "GET /admin/audit", "GET /v1/admin/audit"} {
		if answer := rig.Want(500, rig.Admin, line, ""); answer.JSON().Get("error").Text() != "AUDIT_FAILED" {
			t.Errorf("%s: %s", line, answer.Body)
		}
	}
	if body := string(rig.Want(200, rig.Admin, "GET /v1/status", "").Body); !strings.Contains(body, `"ready":false`) || !strings.Contains(body, "the sink siem is failing") {
		t.Errorf("status: %s", body)
	}
}
