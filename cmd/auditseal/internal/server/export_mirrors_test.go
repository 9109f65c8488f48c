package server_test

import (
	"bytes"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

func TestATenantExportsOnlyItsOwnFromMirrors(t *testing.T) {
	t.Parallel()
	events := []auditseal.Event{{Action: "pay", Outcome: auditseal.Success, Tenant: "acme"}, {Action: "pay", Outcome: auditseal.Success, Tenant: "globex"}}
	dir := logtest.Build(t, auditseal.Options{}, events)
	other, err := logtest.Mirror(logtest.Build(t, auditseal.Options{}, events), dir)
	logtest.Check(t, err)
	rig := collectortest.StartIn(t, dir, "")
	acme := rig.Token("acme", "acme", authz.Export)

	for query, want := range map[string]int{"q=action=pay": 2, "q=action=pay&log=" + other: 1, "q=tenant=globex": 0} {
		answer := rig.Want(http.StatusOK, acme, "GET /v1/export?format=auditseal&"+query, "")
		if bytes.Count(answer.Body, []byte(`"tenant":"acme"`)) != want || bytes.Count(answer.Body, []byte("\n")) != want || answer.Header.Get("Auditseal-Behind") != "*" {
			t.Errorf("%s: %v %s", query, answer.Header, answer.Body)
		}
	}
	rig.Want(http.StatusNotFound, acme, "GET /v1/export?log=absent", "")

	saved := t.TempDir()
	logtest.Write(t, saved, "acme.zip", rig.Want(http.StatusOK, acme, "GET /v1/export?q=action=pay", "").Body)
	report, err := verify.Bundle(t.Context(), filepath.Join(saved, "acme.zip"), verify.Options{Key: logtest.Read(t, dir, folder.PublicKeys), RequireSignature: true})
	logtest.Check(t, err)
	if report.Verdict != verify.Intact || report.Records != 2 || len(report.Logs) != 2 {
		t.Errorf("%+v", report)
	}
}

func TestASearchForWhatOnlyAMirrorProtectsIsNotWrittenDown(t *testing.T) {
	t.Parallel()
	events := []auditseal.Event{{Action: "pay", Outcome: auditseal.Success, Principal: "ana", RemoteAddr: "192.0.2.7"}}
	dir := logtest.Build(t, auditseal.Options{}, logtest.Events(1))
	_, err := logtest.Mirror(logtest.Build(t, auditseal.Options{Protect: []string{"remote_addr"}}, events), dir)
	logtest.Check(t, err)
	rig := collectortest.StartIn(t, dir, "")
	rig.Want(http.StatusOK, rig.Token("reader", authz.AllTenants, authz.Read), "GET /v1/events?q=remote_addr!=192.0.2.7", "")
	if detail := rig.One("action=auditseal.records.read").Detail; !bytes.Contains(detail, []byte("remote_addr")) || bytes.Contains(detail, []byte("192.0.2.7")) {
		t.Errorf("the read is recorded as %s", detail)
	}
}
