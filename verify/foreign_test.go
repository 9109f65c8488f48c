package verify_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// foreignFolder writes files, given as a name and then its content.
func foreignFolder(t *testing.T, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(files); i += 2 {
		logtest.Write(t, dir, files[i], []byte(files[i+1]))
	}
	return dir
}

func gzipped(t *testing.T, text string) string {
	t.Helper()
	var compressed bytes.Buffer
	w := gzip.NewWriter(&compressed)
	_, err := w.Write([]byte(text))
	logtest.Check(t, err)
	logtest.Check(t, w.Close())
	return compressed.String()
}

// summarize gives a report as its verdict, its count and its findings' places.
func summarize(report *verify.Report, err error) string {
	if err != nil {
		return "error: " + err.Error()
	}
	summary := fmt.Sprint(report.Verdict, " ", report.Records)
	for _, f := range report.Findings {
		summary += fmt.Sprintf(", %s %s:%d", f.Code, f.File, f.Line)
	}
	return summary
}

func TestForeignSamples(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		dir := set.Path("tkeeper")
		report, err := verify.TKeeper(t.Context(), dir, verify.Options{Key: logtest.Read(t, dir, "public-keys.json")})
		if got := summarize(report, err); got != "intact 5" || !mentions(report.NotProven, "removed") {
			t.Errorf("tkeeper: %s", got)
		}
		for name, want := range map[string]map[string]string{
			"invented": {
				"basic": "intact 4", "rotated": "intact 8", "rotated/.audit.log": "intact 3",
				"torn-tail": "crash_damage 5, glued_line .audit.log:3",
				"restarted": "crash_damage 4, chain_restart .audit.log:1",
				"burst":     "crash_damage 4, burst_order .audit.log:2",
			},
			"outside": {
				"basic": "intact 7", "rotated": "intact 16", "rotated/.audit.log": "intact 3",
				"torn-tail": "crash_damage 5, glued_line .audit.log:3",
			},
		}[set.Name] {
			report, err := verify.RedDB(t.Context(), set.Path("reddb/"+name), verify.Options{})
			if got := summarize(report, err); got != want || !mentions(report.NotProven, "rebuilt") || !mentions(report.NotProven, "cut tail") {
				t.Errorf("%s: got %s, want %s", name, got, want)
			}
		}
	})
}

func TestForeignCannotStart(t *testing.T) {
	dir := foreignFolder(t, "notes.txt", "hello\n")
	log := foreignFolder(t, ".audit.log", redDBLines("", 1)[0])
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for want, got := range map[string]string{
		"holds no RedDB log": summarize(verify.RedDB(t.Context(), dir, verify.Options{})),
		"holds no line":      summarize(verify.RedDB(t.Context(), filepath.Join(dir, "notes.txt"), verify.Options{})),
		"not signed":         summarize(verify.RedDB(t.Context(), log, verify.Options{Key: []byte("k")})),
		"no checkpoints":     summarize(verify.RedDB(t.Context(), log, verify.Options{Checkpoints: [][]byte{nil}})),
		"canceled":           summarize(verify.RedDB(cancelled, log, verify.Options{})),
		"public-keys.json":   summarize(verify.TKeeper(t.Context(), dir, verify.Options{})),
	} {
		if !strings.HasPrefix(got, "error: ") || !strings.Contains(got, want) {
			t.Errorf("got %s, want an error with %q", got, want)
		}
	}
}

func FuzzForeignLines(f *testing.F) {
	lines := redDBLines("", 3)
	f.Add(strings.Join(lines, ""))
	f.Add(lines[0] + lines[1][:140] + redDBLines(lines[1][:140], 1)[0])
	f.Add(tkeeperLine(f, 1, 1)[:50] + tkeeperLine(f, 2, 1) + "{\n}\n")
	f.Fuzz(func(t *testing.T, text string) {
		path := filepath.Join(foreignFolder(t, "log", text), "log")
		chained, _ := verify.RedDB(t.Context(), path, verify.Options{})
		signed, _ := verify.TKeeper(t.Context(), path, tkeeperKeys())
		for _, report := range []*verify.Report{chained, signed} {
			if report != nil && (report.Verdict == verify.Intact) != (len(report.Findings) == 0) {
				t.Fatalf("got %+v", report)
			}
		}
	})
}
