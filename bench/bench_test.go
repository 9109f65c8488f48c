//go:build linux

package main

import (
	"bufio"
	"encoding/xml"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

// Each side checks its own work, so a run without an error has done it all.
func TestEveryRowRuns(t *testing.T) {
	dir := t.TempDir()
	s := settings{rounds: 1, scale: 0.001, peers: true, tenMillion: true, chart: filepath.Join(dir, "chart.svg"), profiles: dir}
	s.noBuilds, s.earlier = true, filepath.Join(dir, "earlier")
	build := exec.CommandContext(t.Context(), "go", "build", "-C", "..", "-o", s.earlier, "./cmd/auditseal")
	build.Env = append(os.Environ(), "CGO_ENABLED=0") // as the benchmark builds it, so that the two share the cache
	if _, err := output(build); err != nil {
		t.Fatal(err)
	}
	var table strings.Builder
	if err := run(t.Context(), s, &table, t.Output()); err != nil {
		t.Fatal(err)
	}
	for _, r := range allRows() {
		if !strings.Contains(table.String(), "| "+r.work+" | auditseal") {
			t.Errorf("the table lacks %s", r.name)
		}
	}
	unbuilt := regexp.MustCompile(victoriaName + `( \| skipped: not built|, at most \d: not measured)`)
	if text := unbuilt.ReplaceAllString(table.String(), ""); os.Getenv("CI") != "" && (strings.Contains(text, "skipped") || strings.Contains(text, "not measured")) {
		t.Errorf("something was left out:\n%s", text)
	}
	var drawn struct {
		Shapes []struct{} `xml:"rect"`
	}
	svg, err := os.ReadFile(s.chart)
	if err != nil || xml.Unmarshal(svg, &drawn) != nil || len(drawn.Shapes) < 10 {
		t.Errorf("the chart has %d shapes: %v", len(drawn.Shapes), err)
	}
	if _, err := os.Stat(filepath.Join(dir, "append-64.0.1.prof")); err != nil {
		t.Error(err)
	}
}

func TestTargetsAreJudged(t *testing.T) {
	r := result{row: row{unit: mebibytes}, figures: []figure{
		summarize(side{name: "a"}, []sample{{value: 900, p99: 3}, {value: 300, p99: 3}, {value: 1, p99: 3}}),
		{name: "b", sample: sample{value: 100, p50: 2, p99: 9}},
		{name: "c", skipped: "not installed"},
	}}
	for want, target := range map[string]target{
		"3.00 times b, at least 3: holds":              {of: "a", to: "b", atLeast: 3},
		"3.00 times b, at least 4: **missed**":         {of: "a", to: "b", atLeast: 4},
		"1.50 p99 over b's p50, at most 1: **missed**": {of: "a", to: "b", metric: tail, atMost: 1},
		"100 MiB, at most 256: holds":                  {of: "b", atMost: 256},
		"MiB, at most 256: not measured":               {of: "c", atMost: 256},
		"times c, at least 1: not measured":            {of: "a", to: "c", atLeast: 1},
	} {
		if got := target.judge(r); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestARefusalIsNoReceipt(t *testing.T) {
	answer := "HTTP/1.1 503 Service Unavailable\r\nContent-Length: 4\r\n\r\nfull"
	if err := readReceipt(bufio.NewReader(strings.NewReader(answer))); err == nil || !strings.Contains(err.Error(), "full") {
		t.Errorf("got %v", err)
	}
}

func TestAnUnknownRowIsRefused(t *testing.T) {
	if _, err := chooseRows("http,apend"); err == nil || !strings.Contains(err.Error(), `"apend"`) {
		t.Errorf("got %v", err)
	}
}
