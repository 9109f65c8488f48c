//go:build integration

package viewer_test

import (
	"bytes"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp/kb"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestATamperedLog(t *testing.T) {
	c := serveNew(t)
	c.send(numbered(30)...)
	b := signedIn(c, c.tokens[0], "/integrity")
	b.click(".verify")
	b.see(".verification:has(.verify:enabled)", "The log is intact", "no findings")
	b.lacks(".banner")

	const segment = "00000000000000000000.jsonl"
	records := filepath.Join(c.dir, "records")
	logtest.Write(t, records, segment, bytes.Replace(logtest.Read(t, records, segment), []byte(`"A-17"`), []byte(`"B-17"`), 1))
	b.open(c.url + "/?q=resource%3DB-17")
	b.see("tbody tr.unverified", "UNVERIFIED", "B-17")
	b.click("tbody tr")
	b.see(".record .notice", "UNVERIFIED")
	b.see(".proof", "The proof does not check")
	b.see(".banner", "This log is damaged")
	b.look("tampered-record")

	b.press(kb.Escape + "i")
	b.see(".verdict", "Damage has come to light")
	b.click(".verify")
	b.see(".verification", "The log has been tampered with", segment)
	b.see(".banner")
	b.look("tampered")
	b.click(".findings a")
	b.see(".record .proof")
	b.open(c.url)
	b.see(".banner")
}

func TestWhatAServerSaysOfOtherLogsAndMachines(t *testing.T) {
	c := serveNew(t)
	c.send(numbered(30)...)
	c.behindProxy(map[string]string{
		"/v1/counts": `"behind":[{"log":"shop-0123456789ab","message":"its copy is 40 records behind"}]`,
		"/v1/status": `"mirrors":[{"log":"shop-0123456789ab","next_seq":7,"behind":40},{"log":"pay-0123456789ab","next_seq":9,"behind":0,"error":"connection refused"}],` +
			`"archive":{"url":"s3://audit/billing","through_seq":25},"verification":{"running":true,"done":30,"total":120},` +
			`"witnesses":[{"name":"security.example.com","key":"k","size":31,"cosigned_at":"2026-06-01T00:00:00Z"},{"name":"legal.example.com","key":"k","size":0,"conflict":"it has seen another tree"}]`,
	})
	b := signedIn(c, c.tokens[0], "/")
	b.see(".work", "shop-0123456789ab: its copy is 40 records behind")
	b.press("i")
	b.see(".integrity", "40 records behind", "Connection refused", "s3://audit/billing", "through record 25", "Vouches for 31 records", "Contradicts the log", "Verifying, 25%")
	b.look("verifying")
}
