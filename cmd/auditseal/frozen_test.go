package main

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAllThatVersion1StoredStillOpens(t *testing.T) {
	t.Parallel()
	root := logtest.Save(t, os.DirFS("../../testdata/v1-full"))
	at := func(name string) string { return filepath.Join(root, name) }
	kept := func(name string) string { return strings.TrimSpace(string(logtest.Read(t, root, name))) }
	expect := func(stdin, pattern string, args ...string) {
		t.Helper()
		args = append(args, "--dir", at("audit"), "--config", at("auditseal.toml"))
		if stdout, stderr, code := run(t, stdin, args...); code != 0 || !regexp.MustCompile(pattern).MatchString(stdout+stderr) {
			t.Fatalf("auditseal %v: exit code %d, want %q\n%s%s", args, code, pattern, stdout, stderr)
		}
	}
	key := "--key=" + at("audit/log.pub")
	whole := []string{"verify", key, "--index", "--checkpoint", at("kept/checkpoint"), "--witness", at("witness-state/witness.pub")}

	expect("", `(?s)Intact: 59 records.*Pruned: seq 0 to 12.*Repaired: at seq 59.*index has an older layout`, whole...)
	expect("", `Intact: 2 records`, "verify", at("audit/mirrors/billing-1778f185d1e0"), "--key", at("kept/billing.pub"))
	expect("", `Intact: 26 `, "verify", at("kept/acme.zip"), key, "--require-signature")
	expect("", `Intact: 39 `, "verify", at("kept/fleet.zip"), key, "--require-signature")
	expect("", `Intact: 72 `, "verify", at("siem.jsonl"), key)
	expect("", `Intact`, "verify", at("kept/record.jsonl"), key, "--proof", at("kept/record.tlog-proof"))
	expect("", `"principal":"ana".*"remote_addr":"192.0.2.1".*\n.*"remote_addr":"\[ERASED\]"`, "query", "--reveal", "event_id=e-42,e-43")
	expect("", `"event_id":"e-42"`, "query", "principal=ana", "resource=A-42")
	expect("", `hmac-sha256:v1:PjbdzqYTnkGZVHELnmOc1ftR`, "digest", "card-ana")
	expect("", `^NAME.*\ncase-17 .*\n$`, "hold", "list")
	expect("", `siem: next seq 72, has everything\n.*cosigned through seq 71`, "status")
	if _, stderr, _ := run(t, "", "erase", "chidi", "--tenant", "globex", "--yes", "--dir", at("audit")); !strings.Contains(stderr, "case-17") {
		t.Errorf("the hold does not stop an erasure: %s", stderr)
	}

	// That writer has brought the index to the current layout.
	expect("", `index, which covers 6\d records`, whole...)

	_, witness, url := startWitness(t, "--listen", "127.0.0.1:0", "--state", at("witness-state"), "--log", at("audit/log.pub"))
	if witness != kept("witness-state/witness.pub") {
		t.Errorf("the witness now has the key %s", witness)
	}
	expect("", `up to seq 71, and had seen no later one`, append(whole, "--witness-url", url)...)

	rig := collectortest.StartIn(t, at("audit"), "[[sender]]\nkey = '"+at("kept/billing.pub")+"'")
	rig.Want(http.StatusUnauthorized, kept("kept/revoked.token"), "GET /v1/events", "")
	page := rig.Want(http.StatusOK, kept("kept/auditor.token"), "GET /v1/events?q=outcome=denied&limit=1&order=asc&cursor="+kept("kept/cursor"), "")
	if !bytes.Contains(page.Body, []byte(`"event_id":"e-25"`)) {
		t.Errorf("the cursor leads to %s", page.Body)
	}
	rig.Stop()

	expect(`{"action":"invoice.void","outcome":"success","principal":"ana","tenant":"acme"}`, `Sealed 1 event`, "append")
	expect("", `Key [34] is destroyed`, "key", "rotate") // the daily rotation may have come first
	expect("", `Intact`, whole...)
	expect("", `Intact`, "verify", at("siem.jsonl"), key)
}
