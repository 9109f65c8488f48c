package server_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func signIn(t *testing.T, rig *collectortest.Rig, token, origin string) *http.Cookie {
	t.Helper()
	request := rig.Request(token, "POST /v1/session", "")
	request.Header.Set("Origin", origin)
	cookie, err := http.ParseSetCookie(rig.Do(request).Header.Get("Set-Cookie"))
	logtest.Check(t, err)
	return cookie
}

// browse sends a request with a cookie, and headers as names and values in turn.
func browse(rig *collectortest.Rig, cookie *http.Cookie, line string, headers ...string) *collectortest.Answer {
	request := rig.Request("", line, "")
	request.AddCookie(cookie)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	return rig.Do(request)
}

func TestASessionCanDoWhatItsTokenCan(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	token := rig.Token("ines", "acme", authz.Read)
	cookie, other := signIn(t, rig, token, rig.URL), signIn(t, rig, token, "https://audit.example.com")
	if !cookie.HttpOnly || cookie.SameSite != http.SameSiteStrictMode || cookie.Secure || !other.Secure || strings.Contains(cookie.Value, token) {
		t.Errorf("the cookies are %v and %v", cookie, other)
	}
	want := func(status int, cookie *http.Cookie, line string) {
		t.Helper()
		if answer := browse(rig, cookie, line, "Sec-Fetch-Site", "same-origin"); answer.Status != status {
			t.Errorf("%s: status %d, want %d", line, answer.Status, status)
		}
	}
	want(200, cookie, "GET /v1/events")
	want(403, cookie, "GET /v1/export")
	want(404, cookie, "GET /v1/events/0")
	want(400, cookie, "POST /v1/session") // so a session cannot prolong itself
	want(401, &http.Cookie{Name: cookie.Name, Value: token}, "GET /v1/events")

	want(200, cookie, "DELETE /v1/session")
	want(401, cookie, "GET /v1/events")
	want(200, other, "GET /v1/events")
	rig.Want(200, rig.Admin, "DELETE /v1/tokens/ines", "")
	want(401, other, "GET /v1/events")
	if answer := browse(rig, other, "GET /v1/session", "Sec-Fetch-Site", "same-origin"); string(answer.JSON()) != `{"caller":null}` {
		t.Errorf("a revoked token's session is %s", answer.Body)
	}
	rig.One("action=auditseal.session.ended principal=ines tenant=acme")
	if started := rig.Find("action=auditseal.session.started principal=ines"); len(started) != 2 {
		t.Errorf("%d sign-ins are recorded", len(started))
	}
}

func TestSigningOutEndsTheSessionsStream(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	rig.Client.Timeout = 10 * time.Second
	cookie := signIn(t, rig, rig.Admin, rig.URL)
	request := rig.Request("", "GET /v1/stream?q=action=invoice.void", "")
	request.AddCookie(cookie)
	request.Header.Set("Sec-Fetch-Site", "same-origin")
	response, err := rig.Client.Do(request)
	logtest.Check(t, err)
	defer response.Body.Close()

	browse(rig, cookie, "DELETE /v1/session", "Sec-Fetch-Site", "same-origin")
	rig.Want(200, rig.Admin, "POST /v1/events", anEvent)
	sent, err := io.ReadAll(response.Body)
	if text := string(sent); err != nil || strings.Contains(text, "invoice.void") || !strings.Contains(text, "event: failure") {
		t.Errorf("after signing out, the stream sent %q, and then: %v", sent, err)
	}
}

func TestACookieCountsOnlyFromOurOwnPages(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	cookie := signIn(t, rig, rig.Admin, rig.URL)
	for _, headers := range [][]string{
		nil, {"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site", "Referer", rig.URL}, {"Sec-Fetch-Site", "none"}, {"Referer", "http://127.0.0.1:1/"},
	} {
		for _, line := range []string{"GET /v1/export", "POST /v1/keys/rotate"} {
			if answer := browse(rig, cookie, line, headers...); answer.Status != http.StatusUnauthorized {
				t.Errorf("%s with %v: status %d", line, headers, answer.Status)
			}
		}
		if answer := browse(rig, cookie, "DELETE /v1/session", headers...); answer.Header.Get("Set-Cookie") != "" {
			t.Errorf("%v can sign out", headers)
		}
	}
	if answer := browse(rig, cookie, "GET /v1/export", "Referer", rig.URL+"/"); answer.Status != http.StatusOK {
		t.Errorf("status %d from our own page", answer.Status)
	}
	rig.One("action=auditseal.records.exported")
}

func TestARecordIsNamedByLogAndSeq(t *testing.T) {
	t.Parallel()
	rig := collectortest.Start(t, "")
	for _, line := range []string{"GET /v1/events/0?log=", "GET /v1/proof/0?log="} {
		rig.Want(200, rig.Admin, line+rig.Log.ID(), "")
		rig.Want(404, rig.Admin, line+"other-0123456789ab", "")
	}
}
