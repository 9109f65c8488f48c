//go:build integration

package viewer_test

import (
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/workload"
)

// BenchmarkFirstScreen times the viewer on a million events, from the start of
// the navigation until its table, histogram and top lists have been painted.
func BenchmarkFirstScreen(b *testing.B) {
	dir := logtest.Dir(b)
	log := logtest.Open(b, dir, auditseal.Options{})
	for event := range workload.Events(1, 1_000_000) {
		logtest.Check(b, log.Enqueue(b.Context(), event))
	}
	logtest.Check(b, log.Close())
	c := serveDir(b, dir)
	page := signedIn(c, c.tokens[0], "/integrity")
	page.click(".verify") // so that the one at the start is over
	page.see(".verification:has(.verify:enabled)", "The log is intact")
	for b.Loop() {
		page.open(c.url)
		page.see(`[aria-busy="false"]:has(.bars i):has(tbody tr):has(.pick) .total`, "1,000,0")
		evaluate[bool](page, `new Promise((painted) => requestAnimationFrame(() => setTimeout(painted, 0, true)))`)
	}
}
