package syslog

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

const authInfo = `{"syslog":{"facility":"auth","severity":"info"`

var messages = []struct{ text, action, detail string }{
	{"<38>1 2026-03-02T10:00:01.5+01:00 web-1 shop 12 ID7 - \uFEFFpaid\n", "syslog.message",
		authInfo + `,"timestamp":"2026-03-02T10:00:01.5+01:00","hostname":"web-1","app_name":"shop","proc_id":"12","msg_id":"ID7"},"message":"paid"}`},
	{`<38>1 - - - - - [origin ip="192.0.2.1" ip="192.0.2.2"][x@1 a="\"\\\]\n"]`, "syslog.message",
		authInfo + `,"structured_data":{"origin":{"ip":["192.0.2.1","192.0.2.2"]},"x@1":{"a":"\"\\]\\n"}}},"message":""}`},
	{`<38>1 - - - - - [x a="1] text`, "syslog.message", authInfo + `},"message":"[x a=\"1] text"}`},
	{"<38>Mar  2 10:00:01 web-1 shop[12]: paid: twice", "syslog.message",
		authInfo + `,"timestamp":"Mar  2 10:00:01","hostname":"web-1","app_name":"shop","proc_id":"12"},"message":"paid: twice"}`},
	{"<38>Mar  2 10:00:01 shop: caf\xe9", "syslog.message", authInfo + `,"timestamp":"Mar  2 10:00:01","app_name":"shop"},"message":"caf\\xe9"}`},
	{"<38>Mar 12 10:00:01 2001:db8::1 no tag", "syslog.message", authInfo + `,"timestamp":"Mar 12 10:00:01","hostname":"2001:db8::1"},"message":"no tag"}`},
	{"<38>no header", "syslog.message", authInfo + `},"message":"no header"}`},
	{"<192>no priority", "syslog.message", `{"syslog":{},"message":"<192>no priority"}`},
	{`<38>1 - - - - - - {"level":"info"}`, "syslog.message", authInfo + `},"message":{"level":"info"}}`},
	{`<38>1 - - - - - - @cee: {"action":"pay","detail":{"cents":5}}`, "pay", authInfo + `},"cents":5}`},
	{`<38>{"action":"pay","detail":{"syslog":{"hostname":"db-1"}}}`, "pay", authInfo + `},"syslog#2":{"hostname":"db-1"}}`},
}

func decode(text string) []reader.Item {
	return NewDecoder(reader.Options{Repair: true}).Append(nil, []byte(text), true)
}

func TestMessages(t *testing.T) {
	for _, test := range messages {
		items := decode(test.text)
		if len(items) != 1 || items[0].Err != nil {
			t.Fatalf("%s: %+v", test.text, items)
		}
		if e := items[0].Entry; e.Action != test.action || e.Outcome != record.Unknown || string(e.RawDetail) != test.detail {
			t.Errorf("%s:\n got %s %s %s\nwant %s", test.text, e.Action, e.Outcome, e.RawDetail, test.detail)
		}
	}
}

func TestAnEventsOwnTimeComesBeforeTheHeaders(t *testing.T) {
	for event, year := range map[string]int{`{"action":"pay"}`: 2026, `{"action":"pay","ts":"2020-01-01T00:00:00Z"}`: 2020} {
		if at := decode("<38>1 2026-03-02T10:00:01Z - - - - - " + event)[0].Entry.Time; at.Year() != year {
			t.Errorf("%s is at %v", event, at)
		}
	}
}

func TestTimesWithoutAYear(t *testing.T) {
	paris, err := time.LoadLocation("Europe/Paris")
	logtest.Check(t, err)
	for _, test := range []struct{ timestamp, now, want string }{
		{"Dec 31 23:59:59", "2027-01-01T00:00:00Z", "2026-12-31T22:59:59Z"},
		{"Jan  1 00:00:01", "2026-12-31T23:00:00Z", "2026-12-31T23:00:01Z"},
		{"Oct 25 02:30:00", "2026-10-25T00:31:00Z", "2026-10-25T00:30:00Z"},
		{"Oct 25 02:30:00", "2026-10-25T01:31:00Z", "2026-10-25T01:30:00Z"},
		{"Feb 29 12:00:00", "2026-03-01T00:00:00Z", "0001-01-01T00:00:00Z"},
	} {
		now, err := time.Parse(time.RFC3339, test.now)
		logtest.Check(t, err)
		m := message{timestamp: test.timestamp}
		if got := m.time(paris, now).UTC().Format(time.RFC3339); got != test.want || !m.time(nil, now).IsZero() {
			t.Errorf("%s at %s: %s, and %v without a zone", test.timestamp, test.now, got, m.time(nil, now))
		}
	}
}

func FuzzMessage(f *testing.F) {
	for _, test := range messages {
		f.Add(test.text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		items := decode(text)
		if len(items) == 0 && len(bytes.Trim([]byte(text), "\r\n\x00")) > 0 {
			t.Error("the message is lost")
		}
		for _, item := range items {
			if _, err := jsonx.Compact(nil, item.Entry.RawDetail); item.Entry.Format == "syslog" && (err != nil || item.Err != nil || item.Entry.Outcome != record.Unknown) {
				t.Errorf("%+v: %v", item, err)
			}
		}
	})
}

// FuzzFrame checks that where a frame ends does not depend on how the stream was cut into reads.
func FuzzFrame(f *testing.F) {
	f.Add([]byte("7 <38>a\nb<38>c\n"), true)
	f.Add([]byte("404 <html>\n5 <38>a"), false)
	f.Fuzz(func(t *testing.T, data []byte, afterLine bool) {
		whole := NextFrame(data, afterLine)
		for n := range min(len(data), 256) {
			if part := NextFrame(data[:n], afterLine); part.End >= 0 && (part != whole || part.End <= part.Start) {
				t.Fatalf("%+v after %d bytes, and %+v after all", part, n, whole)
			}
		}
	})
}

func TestSSHDAndSudoAreReadByTheirMappings(t *testing.T) {
	const failed = "Failed password for olek from 192.0.2.4 port 5 ssh2"
	for text, want := range map[string]string{
		"<38>Mar  2 10:00:01 web-1 sshd[1]: " + failed:                                                "sshd.login failure olek 192.0.2.4",
		"<38>1 2026-03-02T10:00:01Z web-1 sshd 1 - -  " + failed:                                      "sshd.login failure olek 192.0.2.4",
		"<85>Mar  2 10:00:01 web-1 sudo:     ana : TTY=pts/0 ; PWD=/ ; USER=root ; COMMAND=/bin/true": "sudo.command success ana ",
		"<38>Mar  2 10:00:01 web-1 shop: Mar  2 10:00:01 web-1 sshd[1]: " + failed:                    "syslog.message unknown  ",
	} {
		e := decode(text)[0].Entry
		if got := strings.Join([]string{e.Action, string(e.Outcome), e.Principal, e.RemoteAddr}, " "); got != want || e.RawDetail.Get("syslog", "hostname").Text() != "web-1" {
			t.Errorf("%s: %q, want %q: %s", text, got, want, e.RawDetail)
		}
	}
}

func TestAMappingThatIsAskedForReadsTheTextAlone(t *testing.T) {
	dir := t.TempDir()
	logtest.Write(t, dir, "door.toml", []byte("name = \"door\"\ninput = \"text\"\n[match]\nline = '(?<who>\\S+) (?<what>.*)'\n[fields]\nprincipal = \"who\"\naction = \"what\"\n"))
	file, err := formats.LoadMappingFile(filepath.Join(dir, "door.toml"))
	logtest.Check(t, err)
	items := NewDecoder(reader.Options{MappingFile: file, Repair: true}).Append(nil, []byte("<38>Mar  2 10:00:01 web-1 door: ana opened"), true)
	if e := items[0].Entry; e.Principal != "ana" || e.Action != "opened" {
		t.Errorf("%+v", e.Event)
	}
}
