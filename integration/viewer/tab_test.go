//go:build integration

package viewer_test

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

var shots = flag.String("shots", "", "save screenshots in this `folder`")

const patience = 30 * time.Second

// A tab is the page of a browser of its own. Any error in its console fails the test.
type tab struct {
	t   testing.TB
	ctx context.Context

	mu       sync.Mutex
	expected []string
}

func newTab(t testing.TB) *tab {
	t.Helper()
	path := need.Program(t, "chromium")
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(path), chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("hide-scrollbars", true),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
		chromedp.Flag("host-resolver-rules", "MAP audit.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	allocator, release := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, cancel := chromedp.NewContext(allocator)
	b := &tab{t: t, ctx: ctx}
	var watching sync.WaitGroup
	t.Cleanup(func() {
		cancel()
		watching.Wait()
		release()
	})
	messages := chromedp.Console(ctx)
	watching.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			b.mu.Lock()
			expected := slices.ContainsFunc(b.expected, func(text string) bool { return strings.Contains(message.Text, text) })
			b.mu.Unlock()
			if (message.IsException() || message.Type == "error") && !expected {
				t.Errorf("in the console: %s (%s:%d)", message.Text, message.URL, message.Line+1)
			}
		}
	})
	b.do(chromedp.EmulateViewport(1440, 900))
	return b
}

// signedIn opens a view with a token.
func signedIn(c *collector, token, view string) *tab {
	c.t.Helper()
	b := newTab(c.t)
	b.open(c.url + view)
	b.enter("#token", token)
	b.await(`document.querySelector('nav')`)
	return b
}

// expectRefusal admits the line that Chromium itself logs for an answer with this status.
func (b *tab) expectRefusal(status int) { b.expect(fmt.Sprint("responded with a status of ", status)) }

func (b *tab) expect(text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.expected = append(b.expected, text)
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	logtest.Check(b.t, chromedp.Do(ctx, steps...))
}

func evaluate[T any](b *tab, expression string) T {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	logtest.Check(b.t, err)
	return result
}

func (b *tab) await(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(10 * time.Millisecond) {
		holds, err := chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")")) // it fails while a page loads
		if holds {
			return
		} else if time.Now().After(deadline) {
			b.t.Fatalf("never true: %s (%v)\n%.2500s", condition, err, evaluate[string](b, `location.href + '\n' + document.body.innerText`))
		}
	}
}

func element(selector string) string {
	return "document.querySelector(" + strconv.Quote(selector) + ")"
}

// see waits until an element is visible, and has each of the texts.
func (b *tab) see(selector string, texts ...string) {
	b.t.Helper()
	condition := element(selector) + "?.checkVisibility()"
	for _, text := range texts {
		condition += fmt.Sprintf(" && %s.innerText.includes(%q)", element(selector), text)
	}
	b.await(condition)
}

func (b *tab) lacks(selector string) {
	b.t.Helper()
	b.await("!" + element(selector) + "?.checkVisibility()")
}

// finds waits until a search has ended with so many records.
func (b *tab) finds(total string) {
	b.t.Helper()
	b.await(fmt.Sprintf(`%s && %s.firstChild?.data.replaceAll(',', '') === %q`, element(`[aria-busy="false"]`), element(".total"), total))
}

func (b *tab) open(address string) { b.t.Helper(); b.do(chromedp.Navigate(address)) }
func (b *tab) press(keys string)   { b.t.Helper(); b.do(chromedp.KeyEvent(keys)) }

// at returns the point at a share of an element's width.
func (b *tab) at(selector string, share float64) (x, y float64) {
	b.t.Helper()
	b.see(selector)
	point := evaluate[[2]float64](b, fmt.Sprintf(`{ const e = %s; e.scrollIntoView({block: 'nearest'}); const r = e.getBoundingClientRect(); [r.x + r.width * %f, r.y + r.height / 2] }`, element(selector), share))
	return point[0], point[1]
}

func (b *tab) click(selector string) {
	b.t.Helper()
	b.do(chromedp.MouseClickXY(b.at(selector, 0.5)))
}

func (b *tab) enter(selector, text string) {
	b.t.Helper()
	b.click(selector)
	evaluate[chromedp.Void](b, element(selector)+".select()")
	b.press(text + kb.Enter)
}

// download returns the file that a click saves.
func (b *tab) download(selector, pattern string) string {
	b.t.Helper()
	dir := b.t.TempDir()
	_, err := chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir})
	logtest.Check(b.t, err)
	b.click(selector)
	var saved []string
	logtest.Eventually(b.t, "the download", func() bool {
		saved, _ = filepath.Glob(filepath.Join(dir, pattern))
		partial, _ := filepath.Glob(filepath.Join(dir, "*.crdownload"))
		return len(saved) == 1 && len(partial) == 0
	})
	return saved[0]
}

// look checks that the page fits a narrow screen and a wide one, and takes its pictures if they are wanted.
func (b *tab) look(name string) {
	b.t.Helper()
	for _, screen := range []struct {
		name          string
		width, height int64
	}{{"narrow", 390, 844}, {"wide", 1440, 900}} {
		b.do(chromedp.EmulateViewport(screen.width, screen.height))
		evaluate[chromedp.Void](b, `(async () => { for (let i = 0; i < 3; i++) await new Promise(requestAnimationFrame); })()`)
		if width := evaluate[int64](b, `document.documentElement.scrollWidth`); width > screen.width {
			b.t.Errorf("%s is %d wide on a screen of %d", name, width, screen.width)
		}
		for _, theme := range []string{"dark", "light"} {
			if *shots == "" {
				break
			}
			_, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{
				{Name: "prefers-color-scheme", Value: theme}, {Name: "prefers-reduced-motion", Value: "reduce"},
			}})
			logtest.Check(b.t, err)
			b.picture(name + "-" + screen.name + "-" + theme)
		}
	}
}

func (b *tab) picture(name string) {
	if *shots != "" {
		picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		logtest.Check(b.t, err)
		logtest.Check(b.t, os.MkdirAll(*shots, 0o750))
		logtest.Write(b.t, *shots, name+".png", picture)
	}
}
