package server_test

import (
	"bufio"
	"bytes"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func withEvents(t *testing.T, n int) *collectortest.Rig {
	rig := collectortest.Start(t, "")
	var body strings.Builder
	for i := range n {
		fmt.Fprintf(&body, `{"action":"doc.%s","outcome":%q,"principal":"user %d","tenant":"acme","resource":"r%d","ts":"2026-06-01T%02d:00:00Z"}`+"\n",
			[]string{"read", "write"}[i%2], []string{"success", "success", "failure"}[i%3], i%4, i, i%24)
	}
	rig.Want(200, rig.Admin, "POST /v1/events", body.String())
	return rig
}

func TestPagingEndsAndEveryReadIsRecorded(t *testing.T) {
	t.Parallel()
	rig := withEvents(t, 10)
	for _, order := range []string{"asc", "desc"} {
		var resources []string
		for cursor := ""; ; {
			page := rig.Want(200, rig.Admin, "GET /v1/events?limit=1&order="+order+"&cursor="+cursor, "").JSON()
			for _, r := range page.Get("records").Elements() {
				if r.Get("resource") != nil {
					resources = append(resources, r.Get("resource").Text())
				}
			}
			cursor = page.Get("next_cursor").Text()
			if string(page.Get("next_cursor")) == "null" {
				break
			}
		}
		if order == "desc" {
			slices.Reverse(resources)
		}
		if got := strings.Join(resources, ""); got != "r0r1r2r3r4r5r6r7r8r9" {
			t.Errorf("%s: %s", order, got)
		}
	}
	rig.Want(200, rig.Admin, "GET /v1/events?q=resource=r3", "")
	rig.Want(200, rig.Admin, "GET /v1/events?q=resource=none", "")
	rig.One("action=auditseal.records.read principal=admin detail.terms=resource=*")
	for _, query := range []string{"limit=0", "order=up", "cursor=x", "since=soon", "q=a=%22", "tenant=acme", "limit=1&limit=2"} {
		rig.Want(400, rig.Admin, "GET /v1/events?"+query, "")
	}
}

func TestRecordsKeepTheirBytes(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	rig.Want(200, rig.Admin, "POST /v1/events", `{"action":"a","outcome":"success","detail":{"n":[9007199254740993,1.0,1e400],"s":"<&>\u2028\u001b"}}`)
	stored := rig.One("action=a")
	for _, line := range []string{"GET /v1/events?q=action=a", fmt.Sprint("GET /v1/events/", stored.Seq), "GET /v1/export?format=auditseal&q=action=a"} {
		if body := rig.Want(200, rig.Admin, line, "").Body; !bytes.Contains(body, stored.Line) {
			t.Errorf("%s: %s", line, body)
		}
	}
}

func TestCounts(t *testing.T) {
	t.Parallel()
	rig := withEvents(t, 24)
	got := rig.Want(200, rig.Admin, "GET /v1/counts?q=action=doc.*&top=1&by=outcome&by=@12h&by=scope", "").JSON()
	const want = `{"total":24,"counts":[{"by":"outcome","groups":[{"value":"success","count":16}]},` +
		`{"bucket":"12h","groups":[{"start":"2026-06-01T00:00:00Z","count":12},{"start":"2026-06-01T12:00:00Z","count":12}]},{"by":"scope","groups":[{"count":24}]}]}`
	if string(got) != want {
		t.Errorf("%s", got)
	}
}

func TestAStreamResumesKeepsToItsTenantAndEndsWithItsToken(t *testing.T) {
	t.Parallel()
	rig := withEvents(t, 3)
	token := rig.Token("watcher", "acme", authz.Read)
	open := func(query, lastID string) func() (id, data string) {
		request := rig.Request(token, "GET /v1/stream?q=action=doc.*"+query, "")
		request.Header.Set("Last-Event-ID", lastID)
		response, err := rig.Client.Do(request)
		logtest.Check(t, err)
		t.Cleanup(func() { response.Body.Close() })
		lines := bufio.NewScanner(response.Body)
		return func() (id, data string) {
			for data == "" && lines.Scan() {
				if field, value, _ := strings.Cut(lines.Text(), ": "); field == "id" {
					id = value
				} else if field == "data" {
					data = value
				}
			}
			return id, data
		}
	}
	expect := func(next func() (string, string), text string) string {
		t.Helper()
		id, data := next()
		if !strings.Contains(data, text) {
			t.Fatalf("got %q, want %s", data, text)
		}
		return id
	}
	id := expect(open("&after=-1", ""), `"r0"`)
	resumed, live := open("&after=-1", id), open("", "")
	expect(resumed, `"r1"`)
	expect(resumed, `"r2"`)
	rig.Want(200, rig.Admin, "POST /v1/events", `[{"action":"doc.x","outcome":"success","tenant":"globex"},{"action":"doc.y","outcome":"success","tenant":"acme"}]`)
	expect(resumed, "doc.y")
	expect(live, "doc.y")
	rig.Want(200, rig.Admin, "DELETE /v1/tokens/watcher", "")
	rig.Want(200, rig.Admin, "POST /v1/events", `{"action":"doc.z","outcome":"success","tenant":"acme"}`)
	expect(live, "UNAUTHENTICATED")
	if got := len(rig.Find("action=auditseal.records.read principal=watcher tenant=acme")); got != 3 {
		t.Errorf("%d streams are recorded", got)
	}
}

func TestEvidenceVerifiesOfflineAndTamperingShows(t *testing.T) {
	t.Parallel()
	rig := withEvents(t, 6)
	options := verify.Options{Key: logtest.Read(t, rig.Dir, "log.pub"), RequireSignature: true}
	bundle := filepath.Join(t.TempDir(), "acme.zip")
	logtest.Check(t, os.WriteFile(bundle, rig.Want(200, rig.Token("auditor", "acme", authz.Export), "GET /v1/export", "").Body, 0o600))
	if report, err := verify.Bundle(t.Context(), bundle, options); err != nil || report.Verdict != verify.Intact || report.Records != 6 {
		t.Errorf("the bundle: %+v, %v", report, err)
	}
	rig.One("action=auditseal.records.exported principal=auditor detail.tenant=acme detail.count=6")
	stored := rig.One("resource=r2")
	if report, err := verify.Proof(stored.Line, rig.Want(200, rig.Admin, fmt.Sprint("GET /v1/proof/", stored.Seq), "").Body, options); err != nil || report.Verdict != verify.Intact {
		t.Errorf("the proof: %+v, %v", report, err)
	}
	indented := strings.ReplaceAll(string(stored.Line), `,"`, ",\n  \"")
	for text, want := range map[string]verify.Verdict{indented: verify.Intact, strings.Replace(indented, "user 2", "user  2", 1): verify.Tampered} {
		if report, err := verify.Proof([]byte(text), rig.Want(200, rig.Admin, fmt.Sprint("GET /v1/proof/", stored.Seq), "").Body, options); err != nil || report.Verdict != want {
			t.Errorf("the proof of %s: %+v, %v", text, report, err)
		}
	}
	options.Checkpoints = [][]byte{rig.Want(200, rig.Admin, "GET /v1/checkpoint", "").Body}
	logtest.Verify(t, os.DirFS(rig.Dir), options, verify.Intact)

	forged := bytes.Replace(stored.Line, []byte("failure"), []byte("success"), 1)
	batch := rig.Want(200, rig.Admin, "POST /v1/verify", fmt.Sprintf("%s\n%s\n{\"a\":1}", stored.Line, forged)).Body
	if got := strings.Count(string(batch), `"valid":true`); got != 1 || !bytes.HasPrefix(batch, []byte(`{"valid":false,"results":[{"valid":true`)) {
		t.Errorf("%s", batch)
	}
	rig.Want(200, rig.Admin, "POST /v1/verify", "") // joins the one that the start began
	file, err := os.OpenFile(filepath.Join(rig.Dir, logtest.Segments(t, os.DirFS(rig.Dir))[0].Name()), os.O_RDWR, 0)
	logtest.Check(t, err)
	defer file.Close()
	_, err = file.WriteAt(forged, int64(bytes.Index(logtest.Read(t, "", file.Name()), stored.Line)))
	logtest.Check(t, err)
	for line, want := range map[string]string{fmt.Sprint("GET /v1/events/", stored.Seq): `"valid":false`, "POST /v1/verify": `"verdict":"tampered"`} {
		if body := string(rig.Want(200, rig.Admin, line, "").Body); !strings.Contains(body, want) {
			t.Errorf("%s: %s", line, body)
		}
	}
	if header := rig.Want(200, rig.Admin, "GET /v1/export", "").Header; !strings.HasSuffix(header.Get("Auditseal-Left-Out"), fmt.Sprintf(":%d-%[1]d", stored.Seq)) {
		t.Errorf("the export does not name the changed record: %v", header)
	}
	for _, line := range []string{"GET /admin/audit", fmt.Sprint("GET /v1/proof/", stored.Seq)} {
		if code := rig.Want(500, rig.Admin, line, "").JSON().Get("error").Text(); code != "LOG_DAMAGED" {
			t.Errorf("%s: %s", line, code)
		}
	}
	if me := rig.Want(200, rig.Admin, "GET /v1/me", "").JSON(); string(me.Get("damaged")) != "true" {
		t.Errorf("%s", me)
	}
}

func TestRedDBAndStigmemRoutes(t *testing.T) {
	t.Parallel()
	rig := withEvents(t, 12)
	values := func(line, list, key string) string {
		var all []string
		for _, item := range rig.Want(200, rig.Admin, line, "").JSON().Get(list).Elements() {
			all = append(all, item.Get(key).Text())
		}
		return strings.Join(all, " ")
	}
	for query, want := range map[string]string{
		"action=doc.&limit=3": "r9 r10 r11", "action=doc.w&outcome=error": "r5 r11", "principal=user+1&limit=5000": "r1 r5 r9", "principal=user*": "",
		"tenant=acme&since=1780275600000&until=" + url.QueryEscape("2026-06-01T04:00:00+02:00"): "r1 r2",
	} {
		if got := values("GET /admin/audit?"+query, "events", "resource"); got != want {
			t.Errorf("%s: %q, want %q", query, got, want)
		}
	}
	if got := rig.Want(200, rig.Admin, "GET /v1/admin/audit?format=jsonl&action=doc.read", "").Body; bytes.Count(got, []byte("\n")) != 6 {
		t.Errorf("%s", got)
	}
	const first = "GET /v1/admin/audit?event_type=doc.read&limit=4"
	page := rig.Want(200, rig.Admin, first, "").JSON()
	second := first + "&cursor=" + string(page.Get("next_cursor"))
	if got := values(first, "entries", "fact_id") + ", " + values(second, "entries", "fact_id"); got != "r0 r2 r4 r6, r8 r10" || string(page.Get("total")) != "4" ||
		string(rig.Want(200, rig.Admin, second, "").JSON().Get("next_cursor")) != "null" {
		t.Errorf("%s", got)
	}
	rig.Want(400, rig.Admin, "GET /v1/admin/audit?limit=1001", "")
	if reddb, stigmem := len(rig.Find("action=auditseal.records.exported detail.format=reddb")), len(rig.Find("detail.format=stigmem")); reddb != 6 || stigmem != 4 {
		t.Errorf("%d and %d exports are recorded", reddb, stigmem)
	}
}

func TestTKeeperRoutes(t *testing.T) {
	t.Parallel()
	rig := withEvents(t, 2)
	ours := strings.Split(string(rig.Want(200, rig.Admin, "GET /v1/export?format=tkeeper&q=action=doc.*", "").Body), "\n")
	before := rig.Want(200, rig.Admin, "GET /v1/integrity/publicKey", "").JSON().Get("data").Text()
	rig.Want(204, rig.Admin, "POST /v1/keeper/integrity/rotate", "")
	rig.One("action=auditseal.rotation.requested principal=admin")
	if after := rig.Want(200, rig.Admin, "GET /v1/integrity/publicKey", "").JSON().Get("data").Text(); after == before || len(after) != 44 {
		t.Errorf("the key was %s, and is %s", before, after)
	}
	ask := func(route, body, want string) {
		t.Helper()
		request := rig.Request("", "POST /v1/keeper/audit/"+route, body)
		request.Header.Set("X-DEV-TOKEN", rig.Admin)
		if got := string(rig.Do(request).JSON()); !strings.Contains(got, want) {
			t.Errorf("%s of %.60s: %s, want %s", route, body, got, want)
		}
	}
	const badBody = `{"error":"INVALID_REQUEST_BODY","imposters":[],"dead":[]}`
	altered := strings.Replace(ours[1], "user 1", "user 2", 1)
	ask("verify", ours[0], `{"valid":true}`)
	ask("verify", string(rig.One("resource=r0").Line), `{"valid":true}`)
	ask("verify", altered, `{"valid":false}`)
	ask("verify", strings.Replace(ours[0], `"signature":"`, `"signature":"!`, 1), "INVALID_SIGNATURE")
	ask("verify", "{}", badBody)
	ask("verify/batch", `{"logs":[`+ours[0]+","+altered+"]}", `":{"valid":false}`)
	ask("verify/batch", `{"logs":[`+ours[0]+","+ours[0]+"]}", badBody)
	ask("verify/batch", `{"logs":[]}`, badBody)

}

func TestTKeeperRoutesKnowTheKeysOfSenders(t *testing.T) {
	t.Parallel()
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		rig := collectortest.Start(t, "")
		genuine, _, _ := strings.Cut(string(set.Read(t, "tkeeper/audit-current.ndjson")), "\n")
		ask := func(want string) {
			t.Helper()
			if got := string(rig.Want(200, rig.Admin, "POST /v1/keeper/audit/verify", genuine).JSON()); !strings.Contains(got, want) {
				t.Errorf("got %s, want %s", got, want)
			}
		}
		ask(`{"valid":false}`)
		rig.Configure(fmt.Sprintf("[[sender]]\nname = \"keeper\"\nkey = %q", set.Path("tkeeper/public-keys.json")))
		_, err := rig.Reload(rig.ConfigFile)
		logtest.Check(t, err)
		ask(`{"valid":true}`)
	})
}

func TestRedactionReachesWhatTheLogSaysOfOtherEvents(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	rig.Want(200, rig.Admin, "POST /v1/events", `{"action":"key.rotate","outcome":"success","principal":"wile.e"}`)
	rig.Want(200, rig.Admin, "POST /v1/events?from=reddb", `{"principal":"wile.e"}`)
	rig.Want(200, rig.Admin, "GET /v1/events?q=principal=wile.e", "")
	logtest.Eventually(t, "an alert, a rejection and a read quote the name", func() bool { return len(rig.Find("wile.e")) == 4 })
	if body := rig.Want(200, rig.Admin, "GET /v1/export?format=auditseal&redact=principal", "").Body; bytes.Contains(body, []byte("wile")) {
		t.Errorf("%s", body)
	}
}
