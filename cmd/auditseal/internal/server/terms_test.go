package server_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
)

func TestNoExpressionLeavesItsTenant(t *testing.T) {
	t.Parallel()
	rig := withSameNameInTwoTenants(t)
	acme, none := rig.Token("acme", "acme", authz.Read), rig.Token("none", "", authz.Read)
	for _, text := range []string{"tenant=globex OR action=*", "NOT tenant=none", "tenant=acme OR NOT tenant=acme"} {
		target := "GET /v1/events?q=" + url.QueryEscape(text)
		for _, record := range rig.Want(200, acme, target, "").JSON().Get("records").Elements() {
			if record.Get("tenant").Text() != "acme" {
				t.Errorf("%s gives acme %s", text, record)
			}
		}
		if records := rig.Want(200, none, target, "").JSON().Get("records"); string(records) != "[]" {
			t.Errorf("%s gives a credential without a tenant %s", text, records)
		}
	}
	if total := rig.Want(200, rig.Admin, "GET /v1/counts?q=action=doc.read+tenant=acme&q=action=x+OR+tenant=globex", "").JSON().Get("total"); string(total) != "0" {
		t.Errorf("an OR in one q undoes another: %s records", total)
	}
}

func TestProtectedTermsUnderOrAndNot(t *testing.T) {
	t.Parallel()
	rig := withSameNameInTwoTenants(t)
	plain := rig.Token("plain", "acme", authz.Read)
	count := func(status int, text string) string {
		return string(rig.Want(status, plain, "GET /v1/counts?q=action=doc.read&q="+url.QueryEscape(text), "").JSON().Get("total"))
	}
	for _, name := range []string{"ana", "ben"} { // the answer must not tell which it is
		count(403, "NOT principal="+name)
		count(403, "principal~"+name+" OR outcome=denied")
		if got := count(200, "principal="+name+" OR outcome=success") + count(200, "*="+name) + count(200, "NOT *="+name); got != "101" {
			t.Errorf("the counts for %s are %s, want 1, 0 and 1", name, got)
		}
	}
	reads := rig.Find("action=auditseal.records.read")
	for _, read := range reads {
		if terms := string(read.Detail); strings.Contains(terms, "=ana") || strings.Contains(terms, "=ben") || !strings.Contains(terms, "MASKED") {
			t.Errorf("a search is recorded as %s", terms)
		}
	}
	if len(reads) != 4 {
		t.Errorf("%d reads are recorded, want 4", len(reads))
	}
}

func TestHintsKeepToTheTenant(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	rig.Want(200, rig.Admin, "POST /v1/events", `[{"action":"doc.read","outcome":"success","principal":"Ana","tenant":"acme","detail":{"userId":1}},
		{"action":"doc.read","outcome":"success","principal":"Ben","tenant":"globex","detail":{"secretPlan":1}}]`)
	acme, none := rig.Token("acme", "acme", authz.Read), rig.Token("none", "", authz.Read)
	for _, c := range [][3]string{
		{acme, "outcome:denied", "did you mean outcome=denied?"},
		{acme, "principa~ana", "did you mean principal~ana?"},
		{acme, "principal=ana", "principal~ana matches any case"},
		{acme, "detail.userid=1", "did you mean detail.userId?"},
		{acme, "detail.secretplan=1", "no recent record has the path detail.secretplan; check"},
		{acme, "detail.secretPlan=1", "no recent record has the path detail.secretPlan; check"},
		{acme, "principal=Ana or principal=Ben", "write OR"},
		{acme, "principal=ben", ""},
		{acme, "principal=Ana", ""},
		{none, "principal=ana", "has no tenant"},
	} {
		for _, route := range []string{"events", "counts"} {
			hints := rig.Want(200, c[0], "GET /v1/"+route+"?q="+url.QueryEscape(c[1]), "").JSON().Get("hints").Texts()
			if len(hints) != min(len(c[2]), 1) || !strings.Contains(strings.Join(hints, ""), c[2]) {
				t.Errorf("%s for %s hints %q, want %q", route, c[1], hints, c[2])
			}
		}
	}
}

func TestHoldsAndExportsRefuseALowerCaseOr(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	rig.Want(400, rig.Admin, "GET /v1/export?q=principal=a+or+principal=b", "")
	rig.Want(400, rig.Admin, "GET /v1/export?q=principal=a&q=or&q=principal=b", "")
	rig.Want(400, rig.Admin, "GET /v1/export?q=NOT&q=principal=b", "")
	rig.Want(200, rig.Admin, "GET /v1/export?q=principal=a&q=or", "")
	rig.Want(400, rig.Admin, "POST /v1/holds", `{"name":"x","q":"principal=a or principal=b"}`)
	rig.Want(200, rig.Admin, "POST /v1/holds", `{"name":"x","q":"principal=a \"or\" principal=b"}`)
}

func TestAnExportTakesATimeZone(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	rig.Want(200, rig.Admin, "POST /v1/events", `{"action":"doc.read","outcome":"success","principal":"ana","ts":"2026-03-01T23:30:00Z"}`)
	row := rig.Want(200, rig.Admin, "GET /v1/export?format=auditseal&q=ts=2026-03-02&timezone=%2B02:00", "").JSON()
	if row.Get("principal").Text() != "ana" {
		t.Errorf("the export has %s", row)
	}
}

func TestACountNamesAPathThatLeadsNowhere(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	rig.Want(400, rig.Admin, "GET /v1/counts?by=action&then_by=principa", "")
	for by, want := range map[string]string{"principa": "did you mean principal?", "detail.items[0]": "write detail.items.0", "action@1h": ""} {
		hints := rig.Want(200, rig.Admin, "GET /v1/counts?by="+url.QueryEscape(by), "").JSON().Get("hints").Texts()
		if len(hints) != min(len(want), 1) || !strings.Contains(strings.Join(hints, ""), want) {
			t.Errorf("a count by %s hints %q, want %q", by, hints, want)
		}
	}
}
