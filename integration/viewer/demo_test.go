//go:build integration

package viewer_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAnInvestigationInTheDemo(t *testing.T) {
	c := serve(t, "--demo")
	b := signedIn(c, c.tokens[0], "/")
	b.see(`[data-path="principal"]`, "ana@example.com", "contractor-7@example.com")
	b.see("tbody tr")
	b.look("search")

	b.click(`.legend [value="denied"]`)
	b.see(`[data-path="principal"] li`, "contractor-7")
	b.click(`[data-path="principal"] .pick`)
	b.finds("190")
	b.click("tbody tr")
	b.see(".story", "contractor-7@example.com was denied secret.read on secret/prod/", "through secrets-proxy")
	b.see(".why", "outside_scope", "The policy said deny, by the rule no-production-for-contractors")
	b.see(".proof", "The proof checks")
	b.look("record")
	if proof := logtest.Read(t, "/", b.download(".proof button", "*.tlog-proof")); !strings.HasPrefix(string(proof), "c2sp.org/tlog-proof") {
		t.Errorf("the proof is %q", proof)
	}

	for format, lines := range map[string]int{"csv": 191, "auditseal": 190} {
		b.click("button.export")
		saved := logtest.Read(t, "/", b.download(`.choice[value="`+format+`"]`, "demo-*.*[vl]"))
		if got := strings.Count(string(saved), "\n"); got != lines {
			t.Errorf("%s has %d lines", format, got)
		}
	}
	b.press(kb.Escape + "e")
	b.see(".menu:popover-open", "Evidence bundle")
	b.picture("export-wide-light")
	if output, err := exec.Command(program, "verify", b.download(`.choice[value="bundle"]`, "*.zip"), "--key", c.dir+"/log.pub").CombinedOutput(); err != nil || !strings.Contains(string(output), "190") {
		t.Errorf("the bundle: %v: %s", err, output)
	}

	b.enter("#q", "action=payment.capture outcome=failure")
	b.see("tbody tr", "payment.capture")
	b.click("tbody tr")
	b.click(".related a")
	b.finds("2")

	b.enter("#q", "action=customer.update resource=customer/C-1044")
	b.see("tbody tr", "C-1044")
	b.click("tbody tr")
	b.see(".tree", "Protected")
	b.click(".record .reveal")
	b.see(".tree", "@example.com", "Revealed")
	b.look("revealed")
	b.click(".options .reveal")
	b.enter("#q", "action=customer.update tenant=acme detail.email=[ERASED]")
	b.finds("1")
	b.click("tbody tr")
	b.see(".tree .erased", "Erased")

	b.press("i")
	b.see(".integrity", "The log is intact", "Key 2", "archive-copy", "contractor-inquiry", "400 days", "denial-spike")
	b.look("integrity")
	evaluate[chromedp.Void](b, "scrollTo(0, 10000)")
	b.look("integrity-end")
	b.press("?")
	b.see("dialog", "Keyboard shortcuts")
	b.look("shortcuts")

	c.stop()
	if _, err := os.Stat(c.dir); c.dir == "" || !os.IsNotExist(err) {
		t.Errorf("the demo's log %q is still there: %v", c.dir, err)
	}
}

func TestATenantSeesItsOwnRecordsAlone(t *testing.T) {
	c := serve(t, "--demo")
	b := signedIn(c, c.tokens[1], "/?until=1m")
	b.see(".scope", "acme")
	b.see(".tops", "ana@example.com")
	b.lacks(".reveal")
	if text := evaluate[string](b, "document.body.innerText"); strings.Contains(text, "chidi") || strings.Contains(text, "globex") {
		t.Errorf("another tenant shows:\n%s", text)
	}
	b.look("tenant")
	b.enter("#q", "tenant=globex")
	b.see(".state", "No records match")
	b.look("no-match")
	b.press(kb.Escape + "i")
	b.see(".integrity", "Check your records yourself", "Checkpoint")
	b.lacks(".verify")
	b.look("tenant-integrity")

	b.expectRefusal(404)
	b.open(c.url + "/?record=0")
	b.see(".record", "There is no such record")
	if denied := c.count("action=auditseal.request.denied"); denied != "0" {
		t.Errorf("the viewer asked %s times for what the token may not have", denied)
	}
}
