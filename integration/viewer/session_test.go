//go:build integration

package viewer_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestSigningInAndOut(t *testing.T) {
	c := serveNew(t)
	c.send(numbered(30)...)
	token := c.run("token", "create", "ines", "--allow", "read", "--tenant", "*")
	b := newTab(t)
	b.open(c.url + "/?q=outcome%3Ddenied&live=1")
	b.see("#token")
	b.look("sign-in")
	if failed := c.count("action=auditseal.auth.failed"); failed != "0" {
		t.Errorf("a visit counts as %s failures", failed)
	}
	b.expectRefusal(401)
	b.enter("#token", "asl_mistyped")
	b.see("#problem", "not accepted")
	logtest.Eventually(t, "the failure is recorded", func() bool { return c.count("action=auditseal.auth.failed") == "1" })

	b.enter("#token", token)
	b.finds("3")
	b.lacks(".export")
	if kept := evaluate[string](b, "document.cookie + JSON.stringify([localStorage, sessionStorage])"); kept != "[{},{}]" {
		t.Errorf("a script can read %s", kept)
	}
	c.run("token", "revoke", "ines")
	b.see(".signin", "Your session has ended")

	b.enter("#token", c.tokens[0])
	b.finds("3")
	b.click(".account")
	b.see(".signout")
	b.picture("account-wide-light")
	b.click(".signout")
	b.see(".signin", "You are signed out")
	b.do(chromedp.Reload())
	b.enter("#token", c.run("token", "create", "sender", "--allow", "append"))
	b.see("main", "This token cannot search")
}

func TestOtherPagesCanLinkButNotRead(t *testing.T) {
	// Under a name and without TLS, the browser sends no Sec-Fetch-Site.
	for _, host := range []string{"127.0.0.1", "audit.test"} {
		t.Run(host, func(t *testing.T) {
			c, second := serveNew(t), serveNew(t)
			c.send(numbered(30)...)
			onHost := strings.NewReplacer("127.0.0.1", host).Replace
			c.url, second.url = onHost(c.url), onHost(second.url)
			ticket := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				fmt.Fprintf(w, `<!doctype html><a id="export" href="%s/v1/export">export</a> <a id="view" href="%[1]s/?q=outcome%%3Ddenied">view</a>`, c.url)
			}))
			defer ticket.Close()

			b := signedIn(c, c.tokens[0], "/")
			b.open(second.url)
			b.enter("#token", second.tokens[0])
			b.see(".first")
			b.expectRefusal(401)
			b.expectRefusal(404) // the icon of a page that names none
			for _, page := range []string{ticket.URL, strings.Replace(ticket.URL, "127.0.0.1", "audit.test", 1)} {
				b.open(page)
				b.click("#export")
				b.see("body", "UNAUTHENTICATED")
				b.open(page)
				b.click("#view")
				b.finds("3")
			}
			if exports := c.count("action=auditseal.records.exported"); exports != "0" {
				t.Errorf("%s exports were made", exports)
			}
		})
	}
}
