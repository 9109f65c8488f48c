package server_test

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

func TestAnErasedValueIsInNoFileWhereverItWasQuoted(t *testing.T) {
	for _, c := range []struct{ protect, marker string }{
		{`"principal", "detail.email"`, "Wilhelmina"},
		{`"detail.email"`, "wilhelmina@example.com"},
	} {
		t.Run(c.protect, func(t *testing.T) { // not the marker: the name is in the path, which the folder keeps
			t.Parallel()
			dir := logtest.Dir(t)
			rig := collectortest.StartIn(t, dir, "protect = ["+c.protect+"]")
			fill := strings.NewReplacer("MARKER", c.marker).Replace
			ask := func(status int, token, request, body string) *collectortest.Answer {
				t.Helper()
				return rig.Want(status, token, strings.ReplaceAll(request, "MARKER", url.QueryEscape(c.marker)), fill(body))
			}
			ask(200, rig.Admin, "POST /v1/events", `{"action":"a","outcome":"success","principal":"MARKER","detail":{"email":"MARKER","roles":{"MARKER":"owner"}}}`)

			for _, term := range []string{"principal=MARKER", "detail.email=MARKER", "detail.roles.%22MARKER%22=owner", "MARKER"} {
				if found := ask(200, rig.Admin, "GET /v1/events?q=action=a+"+term, ""); !bytes.Contains(found.Body, []byte(`"roles"`)) {
					t.Errorf("%s finds nothing", term)
				}
				ask(200, rig.Admin, "GET /v1/export?redact=detail.roles.%22MARKER%22&q="+term, "")
			}
			if counts := ask(200, rig.Admin, "GET /v1/counts?q=action=a&reveal=true&by=detail.roles.%22MARKER%22", ""); !bytes.Contains(counts.Body, []byte("owner")) {
				t.Errorf("a count by a protected member: %s", counts.Body)
			}
			denial := ask(403, rig.Token("plain", "*", authz.Read), "GET /v1/events?q=detail.roles.%22MARKER%22=owner", "")
			if bytes.Contains(denial.Body, []byte(c.marker)) {
				t.Errorf("a denial quotes the value: %s", denial.Body)
			}
			ask(200, rig.Admin, "POST /v1/holds", `{"name":"case","reason":"MARKER's complaint","q":"detail.email=MARKER"}`)
			ask(200, rig.Admin, "DELETE /v1/holds/case?reason=settled+with+MARKER", "")
			if reason := rig.One("action=auditseal.hold.lifted").Detail; !bytes.Contains(reason, []byte("settled with [MASKED]")) {
				t.Errorf("the rest of the reason is lost: %s", reason)
			}

			batch := rig.Log.NewBatch(2, engine.BatchOptions{Mode: engine.RecordRefused})
			for _, path := range []string{"MARKER", "detail.MARKER.x", "policy.MARKER"} {
				batch.Add(&line.Entry{}, []byte(c.marker), &record.InvalidError{Problems: []record.Problem{{Path: fill(path), Message: "is wrong"}}})
			}
			_, err := batch.Commit(t.Context())
			quote := fill("no such user: MARKER.")
			for _, detail := range []system.Detail{
				system.Parked{Cause: quote}, system.AuthFailed{Cause: quote, Name: c.marker}, system.Denied{Cause: quote}, system.Configured{Error: quote},
			} {
				_, recordErr := rig.Log.Record(context.Background(), engine.Actor{}, detail)
				err = errors.Join(err, recordErr)
			}
			logtest.Check(t, err)
			rig.Alerts.Raise(alert.SenderUnverified, "sender", quote)
			logtest.Eventually(t, "the alert", func() bool { return len(rig.Find("action=auditseal.alert detail.subject=sender")) > 0 })

			answer := ask(200, rig.Admin, "POST /v1/erasures", `{"principal":"MARKER"}`)
			if left := answer.JSON().Get("left"); left != nil {
				t.Errorf("left: %s", left)
			}
			rig.Stop()
			logtest.InNoFile(t, dir, c.marker[1:len("wilhelmina")])
		})
	}
}

func TestAnErasureNamesWhatItLeftWithinTheCallersTenant(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, `protect = ["principal", "detail.note"]`)
	const composed, decomposed = "zo\u00eb", "zoe\u0308"
	var seqs []int64
	for _, e := range [][3]string{
		{composed, "acme", "own"}, {decomposed, "acme", ""}, {"ZO\u00cb", "globex", ""}, {"ben", "acme", "called " + composed}, {"ben", "acme", composed + "y"},
	} {
		rig.Want(200, rig.Admin, "POST /v1/events", fmt.Sprintf(`{"action":"a","outcome":"success","principal":"%s","tenant":"%s","detail":{"note":"%s"}}`, e[0], e[1], e[2]))
	}
	for _, r := range rig.Find("action=a") {
		seqs = append(seqs, r.Seq)
	}
	answer := rig.Want(200, rig.Token("own", "acme", authz.Admin), "POST /v1/erasures", `{"principal":"`+composed+`"}`)
	want := control.Leftovers{
		Spellings: []control.Spelling{{Principal: decomposed, Tenant: "acme"}},
		Mentions:  []control.Mentions{{Tenant: "acme", Count: 2, Seqs: []int64{seqs[1], seqs[3]}}},
	}
	if got := collectortest.Decode[control.OrderResult](t, answer).Left; !reflect.DeepEqual(got, want) {
		t.Errorf("left: %+v, want %+v", got, want)
	}
}

func TestNoPartOfAHiddenValueIsLeftInTheClear(t *testing.T) {
	t.Parallel()
	dir := logtest.Dir(t)
	catalogs := t.TempDir()
	logtest.Write(t, catalogs, "events.toml", []byte("forbidden = [\"detail.card\"]\n[[event]]\nname = \"*\"\n"))
	rig := collectortest.StartIn(t, dir, fmt.Sprintf(`catalog = [%q]
protect = ["remote_addr", "detail.phone", "detail.members"]
digest = ["detail.body"]
[[alert]]
name = "members"
match = "action=a"
group_by = "detail.members.Wilhelmina"`, filepath.Join(catalogs, "events.toml")))
	event := func(members string) string {
		return `{"action":"a","outcome":"success","principal":"p",` + members + `}`
	}

	batch := rig.Log.NewBatch(5, engine.BatchOptions{Mode: engine.RecordRefused})
	for parsed, err := range reader.Read(strings.NewReader(strings.Join([]string{
		event(`"detail":{"members":{"Wilhelmina":{"password":"hunter22"}}}`),
		event(`"detail":{"members":{"Wilhelmina":{"card":1}}}`),
		event(`"detail":{"body":{"Wilhelmina":1,"Wilhelmina":2}}`),
		event(`"detail":{"phone":"none","phone":"+44 7700 900123"}`),
		event(`"remote_addr":"none","remote_addr":"198.51.100.77"`),
	}, "\n")), reader.Options{Repair: true}) {
		logtest.Check(t, err)
		for _, item := range parsed.Items {
			batch.Add(&item.Entry, item.Raw, item.Err)
		}
	}
	_, err := batch.Commit(t.Context())
	logtest.Check(t, err)
	if detail := rig.One("action=auditseal.event.rejected").Detail; !bytes.Contains(detail, []byte("detail.members.[MASKED].card: is forbidden")) {
		t.Errorf("the rejection: %s", detail)
	}
	rig.One("action=a sanitized=detail.members")
	logtest.Eventually(t, "the alert", func() bool { return len(rig.Find("action=auditseal.alert detail.rule=members")) > 0 })

	exported := rig.Want(200, rig.Admin, "GET /v1/export?redact=detail.members.Wilhelmina&redact=detail.note", "").Body
	archive, err := zip.NewReader(bytes.NewReader(exported), int64(len(exported)))
	logtest.Check(t, err)
	if manifest, _ := fs.ReadFile(archive, bundle.ManifestFile); bytes.Contains(manifest, []byte("Wilhelmina")) || !bytes.Contains(manifest, []byte("detail.note")) {
		t.Errorf("the manifest: %s", manifest)
	}

	rig.Want(200, rig.Admin, "POST /v1/holds", `{"name":"case","reason":"Wilhelmina called","q":"detail.members.Wilhelmina=* detail.phone=\"+44 7700 900123\""}`)
	rig.Want(200, rig.Admin, "DELETE /v1/holds/case?reason="+url.QueryEscape("Wilhelmina (+44 7700 900123) withdrew"), "")
	_, err = filter.Parse(`detail.phone="+44 7700 900123`)
	_, err = rig.Log.Record(t.Context(), engine.Actor{}, system.Configured{Error: "alert: " + err.Error()})
	logtest.Check(t, err)
	rig.Stop()
	for _, value := range []string{"Wilhelmina", "7700 900123", "198.51.100.77"} {
		logtest.InNoFile(t, dir, value)
	}
}
