//go:build integration

package viewer_test

import (
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

const (
	reads     = "action=auditseal.records.read"
	resources = `[...document.querySelectorAll('td.resource')].map((cell) => cell.textContent)`
)

func TestSearchingAndZooming(t *testing.T) {
	c := serveNew(t)
	c.send(numbered(600)...)
	b := signedIn(c, c.tokens[0], "/?q=action%3Dinvoice.*")
	b.finds("600")
	b.see(".legend", "540", "60")

	fromX, y := b.at(".plot", 0.254)
	toX, _ := b.at(".plot", 0.496)
	b.do(chromedp.DragAndDropXY(fromX, y, toX, y))
	b.finds("150")
	b.see(".range", "2026-06-01 02:30 to 05:00")
	b.do(chromedp.Reload())
	b.finds("150")
	evaluate[chromedp.Void](b, element(".plot")+".focus()")
	b.press(kb.Home)
	b.do(chromedp.KeyEvent(kb.ArrowRight+kb.ArrowRight, chromedp.KeyModifiers(kb.ModifierShift)))
	b.picture("zoom-wide-light")
	b.press(kb.Enter)
	b.finds("3")
	b.press("-")
	b.finds("9")
	evaluate[chromedp.Void](b, "history.back()")
	b.finds("3")

	b.press("t")
	b.see(".presets")
	b.picture("range-wide-light")
	b.click(`.presets [value=""]`)
	b.finds("600")
	b.press("jj" + kb.Enter)
	b.see(".story", "A-598")
	b.press("j")
	b.see(".story", "A-597")
	b.press(kb.Escape)
	b.lacks(".record")
	b.await(`document.activeElement.closest('tr')?.innerText.includes('A-597')`)
	b.click(".sort")
	b.await(resources + `[0] === 'A-0'`)

	b.expectRefusal(400)
	b.press("/")
	b.await(`document.activeElement.id === 'q'`)
	b.enter("#q", "principal=user-1 outcome=maybe")
	b.see("#search-problem", "outcome=maybe: an outcome is success")
	b.lacks(".results")
	b.look("bad-search")
	b.press("outcome=denied" + kb.Enter) // in place of the term at fault, which is selected
	b.finds("20")
}

func TestAPickNarrowsBothSidesOfAnOrAndASlipGetsAHint(t *testing.T) {
	c := serveNew(t)
	c.send(numbered(600)...)
	b := signedIn(c, c.tokens[0], "/?q=outcome%3Ddenied+OR+resource%3DA-1")
	b.finds("61")
	b.click(`.legend [value="success"]`)
	b.finds("1")
	b.enter("#q", "outcome:denied")
	b.see(".work", "did you mean outcome=denied?")
}

func TestTheTableSlidesThroughEveryRecord(t *testing.T) {
	c := serveNew(t)
	c.send(numbered(1200)...)
	b := signedIn(c, c.tokens[0], "/?q=action%3Dinvoice.void")
	b.finds("1200")
	for _, end := range []struct{ scroll, shows string }{{"1e6", "A-0"}, {"0", "A-1199"}} {
		b.await(fmt.Sprintf(`scrollTo(0, %s) && false || %s.includes(%q)`, end.scroll, resources, end.shows))
		shown := evaluate[[]string](b, resources)
		var first int
		_, err := fmt.Sscanf(shown[0], "A-%d", &first)
		logtest.Check(t, err)
		for i, resource := range shown {
			if resource != fmt.Sprint("A-", first-i) || i >= 500 {
				t.Fatalf("row %d after A-%d is %s", i, first, resource)
			}
		}
	}
}

func TestAnEmptyLogAndThenLiveFollow(t *testing.T) {
	c := serveNew(t)
	b := signedIn(c, c.tokens[0], "/")
	b.see(`[data-live="open"] .first`, "Send the first event", c.url+"/v1/events")
	b.look("empty")
	c.send(`{"action":"first.event","outcome":"success"}`)
	b.see("tbody", "first.event")
	b.finds(c.count("action!=auditseal.records.read,auditseal.session.*"))

	b.click(".reads")
	b.see("tbody", "auditseal.records.read", "auditseal.session.started")
	b.press("l")
	b.see(`[data-live="open"][aria-busy="false"]`)
	arrives := func(action string) {
		c.send(`{"action":"` + action + `","outcome":"denied"}`)
		b.see("tbody", action)
	}
	arrives("second.event")
	before := c.count(reads)
	arrives("third.event")
	arrives("fourth.event")
	b.finds(c.count())
	b.see(`.legend [value="denied"]`, "3")
	b.see(`[data-path="principal"]`, "anonymous\n4")
	if after := c.count(reads); after != before {
		t.Errorf("following went from %s reads to %s", before, after)
	}
	keys := evaluate[[]string](b, `[...document.querySelectorAll('tbody tr')].map((row) => row.dataset.key).sort()`)
	if fmt.Sprint(len(keys)) != c.count() || len(slices.Compact(slices.Clone(keys))) != len(keys) {
		t.Errorf("the rows are %v", keys)
	}
	b.look("live")

	c.send(numbered(1200)...)
	b.see(".edge:last-child", "These are the newest 500")
	b.finds(c.count())
	b.see(`.legend [value="denied"]`, "123")
}

// The benchmark of the collector's share sends the requests in this file.
func TestTheFirstScreensRequestsAreThoseOfTheBenchmark(t *testing.T) {
	c := serveNew(t)
	c.send(numbered(200)...)
	b := signedIn(c, c.tokens[0], "/")
	b.do(chromedp.Reload())
	b.see(`[aria-busy="false"] .bars i`)
	got := evaluate[[]string](b, `performance.getEntriesByType('resource').map(({name}) => name.slice(origin.length)).filter((path) => !path.startsWith('/assets/'))`)
	want := strings.Fields(string(logtest.Read(t, "../../cmd/auditseal/internal/viewer/testdata", "first-screen.txt")))
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("the viewer asks for %q", got)
	}
}

func TestAProtectedPrincipalCanBeFollowedWithoutItsName(t *testing.T) {
	home := t.TempDir()
	logtest.Write(t, home, "settings.toml", []byte(`protect = ["principal", "resource"]`))
	c := serveDir(t, logtest.Dir(t), "--config", home+"/settings.toml")
	c.send(numbered(30)...)
	b := signedIn(c, c.run("token", "create", "ines", "--allow", "read", "--tenant", "*"), "/?q=outcome%3Ddenied")
	b.see(`[data-path="resource"]`, "Protected")
	b.click("tbody tr")
	b.see(".story", "Person ", "Protected")
	b.look("pseudonyms")
	b.click(".related a")
	b.finds("10")
	b.await(`!document.body.innerText.includes('user-')`)
}

func TestAServerThatHasGone(t *testing.T) {
	c := serveNew(t)
	c.send(numbered(30)...)
	b := signedIn(c, c.tokens[0], "/?live=1")
	b.see(`[data-live="open"][aria-busy="false"]`)
	b.expect("net::ERR_CONNECTION_REFUSED")
	c.stop()
	b.see(".work", "The connection was lost")
	b.press("l")
	b.see(".state", "The server cannot be reached", "Try again")
	b.look("unreachable")
}

func TestHostileTextStaysText(t *testing.T) {
	c := serveNew(t)
	c.send(`{"action":"note.add","outcome":"success","principal":"<img src=x onerror=alert(1)>\r\n\u0000\u001b\"],*","resource":"\u202egpj.exe",` +
		`"reason":"protected:1:000000000000:abc:def","correlation_id":"` + strings.Repeat("W", 900) + `",` +
		`"detail":{"9":9007199254740993,"1":1.0,"huge":1e400,"__proto__":{"a.b":"<&>\u2028"},"<b>":["[ERASED]",null,{}]}}`)
	b := signedIn(c, c.tokens[0], "/?q="+url.QueryEscape("action=note.add"))
	const principal = `<img src=x onerror=alert(1)>\r\nU+0000U+001B"],*`
	b.see("tbody tr", principal, "U+202Egpj.exe")
	b.click(`[data-path="principal"] .pick`)
	b.await(element("#q") + `.value.includes('⟨U+000D⟩⟨U+000A⟩')`)
	b.click("#q")
	b.press(kb.End + " outcome=success" + kb.Enter) // what the box shows must mean the same
	b.await(`location.search.includes('outcome')`)
	b.finds("1")
	b.click("tbody tr")
	b.see(".story", principal)
	b.see(".why", "protected:1:000000000000:abc:def")
	want := []string{"99007199254740993", "11.0", "huge1e400", "a.b<&>U+2028", "0[ERASED]", "1null", "2{}"}
	if got := evaluate[[]string](b, `[...document.querySelectorAll('.leaf')].map((leaf) => leaf.textContent)`); !slices.Equal(got, want) {
		t.Errorf("the detail is %q", got)
	}
	if got := evaluate[string](b, element(".line")+".textContent"); strings.NewReplacer("U+202E", "\u202e", "U+2028", "\u2028").Replace(got) != c.run("query", "action=note.add") {
		t.Errorf("the stored line is shown as %s", got)
	}
	b.lacks("main img, .record b, .mark, .record .reveal")
	b.await(`!/[\0\x1b\r\u202e\u2028]/.test(document.body.outerHTML)`)
	b.look("hostile")
	b.click(".tree details .filter")
	b.await(`location.search.includes('__proto__')`)
	b.finds("1")
}
