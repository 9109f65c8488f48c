package reader_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/ingest/reader"
)

func TestTimesAroundAClockChange(t *testing.T) {
	for _, c := range []struct{ zone, local, want, notice string }{
		{"Europe/Berlin", "2026-10-25 01:59:59", "2026-10-24 23:59:59", ""},
		{"Europe/Berlin", "2026-10-25 02:50:00", "2026-10-25 00:50:00", "occurs twice"},
		{"Europe/Berlin", "2026-10-25 03:00:00", "2026-10-25 02:00:00", ""},
		{"Europe/Berlin", "2026-03-29 02:00:00", "2026-03-29 01:00:00", "never occurs"},
		{"Europe/Berlin", "2026-03-29 03:00:00", "2026-03-29 01:00:00", ""},
		{"America/New_York", "2026-11-01 01:30:00", "2026-11-01 05:30:00", "occurs twice"},
		{"America/New_York", "2026-03-08 02:30:00", "2026-03-08 07:30:00", "never occurs"},
		{"Australia/Lord_Howe", "2026-04-05 01:45:00", "2026-04-04 14:45:00", "occurs twice"},
	} {
		zone, err := time.LoadLocation(c.zone)
		if err != nil {
			t.Fatal(err)
		}
		got := readText(t, "action,outcome,ts\n"+strings.Repeat("a,ok,"+c.local+"\n", 2), reader.Options{Zone: zone})
		if at := got.items[0].Entry.Time.Format(time.DateTime); at != c.want {
			t.Errorf("%s in %s is %s, not %s", c.local, c.zone, at, c.want)
		}
		if want := c.local + " " + c.notice; c.notice == "" && got.notices != nil ||
			c.notice != "" && (len(got.notices) != 1 || !strings.Contains(got.notices[0], want)) {
			t.Errorf("%s in %s: %q", c.local, c.zone, got.notices)
		}
	}
}

func TestARowOfDataIsNoHeader(t *testing.T) {
	o := reader.Options{Map: mappings(t, "action=:sql")}
	for _, cell := range []string{"2026-03-02 10:00:00.123 UTC", "17", "192.0.2.1", "fe80::1", "ana@example.com", "/a/b", "-"} {
		got := readText(t, strings.Repeat(cell+",ana,SELECT\n", 3), o)
		if len(got.items) > 0 || got.err == nil || !strings.Contains(got.err.Error(), "column names") {
			t.Errorf("%s: %s, %v", cell, got.outline(), got.err)
		}
	}
	// Words alone could be either, so the choice is stated.
	if got := readText(t, "@timestamp,user 2,ipv4\n1,ana,a\n", o); got.outline() != "2:sql" || len(got.notices) != 1 {
		t.Errorf("got %s, with %q", got.outline(), got.notices)
	}
}

func TestAnUnknownFormatGetsAShortMessage(t *testing.T) {
	var keys string
	for n := range 40 {
		keys += fmt.Sprintf(`,"key%d":"SECRET"`, n)
	}
	for _, text := range []string{`{"msg":"SECRET"}`, `{"a":1` + keys + `}`, `{"action":"repo.create"` + keys + `}`} {
		message := fmt.Sprint(readText(t, text, reader.Options{}).items[0].Err)
		if !strings.HasPrefix(message, "not in a known format") || len(message) > 200 || strings.Contains(message, "SECRET") {
			t.Errorf("got %s", message)
		}
	}
	// Repeated keys are repaired, and do not make an event of ours look foreign.
	repeated := `{"outcome":"ok"` + strings.Repeat(`,"action":"a"`, 9) + `}`
	if got := readText(t, repeated, reader.Options{Repair: true}).outline(); got != "1:a" {
		t.Errorf("got %s", got)
	}
}

func TestEachLimitIsNamed(t *testing.T) {
	var wideWindow bytes.Buffer
	w, err := zstd.NewWriter(&wideWindow, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<10))
	if err != nil {
		t.Fatal(err)
	}
	if _, err := w.Write([]byte(strings.Repeat(event("a")+"\n", 1<<13))); err != nil || w.Close() != nil {
		t.Fatal("compressing failed", err)
	}
	wideWindow.Bytes()[5] = (28 - 10) << 3 // the frame's window descriptor: 256 MiB
	var mistakes string
	for n := range 30 {
		mistakes += fmt.Sprintf(`,"k%d":1`, n)
	}
	for want, text := range map[string]string{
		"limit of 255 bytes":       `{"verb":"get","auditID":"` + strings.Repeat("a", 300) + `"}`,
		"limit of 2048 bytes":      `{"verb":"get","auditID":"1","requestURI":"` + strings.Repeat("é", 3000) + `"}`,
		"limit of 64 entries":      `{"signature":"s","event":{"event":"a","approvers":["a"` + strings.Repeat(`,"a"`, 70) + `]}}`,
		"limit of 24 problems":     `{"action":"a","outcome":"ok","presenter":{"id":"a"` + mistakes + `}}`,
		"limit of 4096 columns":    "action" + strings.Repeat(",a", 5000) + "\na" + strings.Repeat(",a", 5000) + "\n",
		"limit of 262144 bytes":    "action," + strings.Repeat("a", 300_000) + "\n",
		"deeper than the limit of": strings.Repeat(`{"items":[`, 5) + event("a") + strings.Repeat(`]}`, 5),
		"limit of 134217728 bytes": wideWindow.String(),
	} {
		got := read(strings.NewReader(text), reader.Options{})
		said := fmt.Sprint(got.err, got.notices)
		for _, item := range got.items {
			said += fmt.Sprint(item.Err)
		}
		if !strings.Contains(said, want) {
			t.Errorf("%q is not in %.300s", want, said)
		}
	}
}

func TestFormattedNumbersGetANotice(t *testing.T) {
	for cell, want := range map[string]int{
		"$12.5": 1, "12 €": 1, "(3)": 1, "3-": 1, "−3": 1, "1\u00a0234": 1, "１２": 1, "-3": 0, "Zoë": 0, "(none)": 0, "2026-06-30": 0,
	} {
		if got := readText(t, "action,outcome,detail.amount\na,ok,"+cell+"\n", reader.Options{}); len(got.notices) != want {
			t.Errorf("%s: %q", cell, got.notices)
		}
	}
}
