package reader_test

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/ingest/reader"
)

func gzipped(text string) string {
	var compressed bytes.Buffer
	w := gzip.NewWriter(&compressed)
	_, _ = w.Write([]byte(text))
	w.Close()
	return compressed.String()
}

func zstded(text string) string { return string(zstd.EncodeTo(nil, []byte(text))) }

func wide(order binary.ByteOrder, text string) string {
	encoded, _ := binary.Append(nil, order, utf16.Encode([]rune(text)))
	return string(encoded)
}

func utf16LE(text string) string { return wide(binary.LittleEndian, text) }

func pretty(text string) string {
	var indented bytes.Buffer
	_ = json.Indent(&indented, []byte(text), "", "  ")
	return indented.String()
}

func TestEveryFormGivesTheSameRecords(t *testing.T) {
	events := []string{
		`{"event_id":"1","ts":"2026-06-30T08:15:00Z","action":"invoice.void","outcome":"success","principal":"Zoë 😀","detail":{"amount":1.50}}`,
		`{"event_id":"2","ts":"2026-06-30T08:15:01Z","action":"auth.login","outcome":"denied","principal":"a,\"b\";\n]}"}`,
	}
	clean, array := strings.Join(events, "\n")+"\n", "["+strings.Join(events, ",")+"]"
	const table = "event_id|ts|action|outcome|principal|detail.amount\n" +
		"1|2026-06-30T08:15:00Z|invoice.void|success|Zoë 😀|1.50\n" +
		"2|2026-06-30T08:15:01Z|auth.login|denied|\"a,\"\"b\"\";\n]}\"|\n"
	csv := strings.ReplaceAll(table, "|", ",")
	layouts := map[string]string{
		"lines":            clean,
		"no final newline": strings.TrimSpace(clean),
		"blank lines":      "\n \n\t" + strings.Join(events, " \n\n") + "\n\n",
		"joined":           strings.Join(events, ""),
		"commas":           strings.Join(events, ",\n"),
		"joined files":     events[0] + "\n\ufeff" + events[1],
		"array":            array,
		"two arrays":       "[" + events[0] + "]\n[]\n[" + events[1] + ",]",
		"pretty array":     pretty(array),
		"pretty objects":   pretty(events[0]) + "\n" + pretty(events[1]),
		"wrapper":          `{"n":[{}],"Records":` + array + `,"next":{"items":[{}]}}`,
		"pretty wrapper":   pretty(`{"items":[],"entries":` + array + `}`),
		"wrapper by lines": "{\"events\":[\n" + strings.Join(events, "\n,\n") + "\n]}",
		"wrappers":         `[{"items":[` + events[0] + `]},{"items":[` + events[1] + `]}]`,
		"spelling": strings.NewReplacer(`"action"`, `"Action"`, `"ts"`, `"TS"`, "success", "OK", "denied", "Deny",
			`"2026-06-30T08:15:00Z"`, `"2026-06-30 10:15:00+02:00"`, `"2026-06-30T08:15:01Z"`, `1782807301000,"tenant":null`).Replace(clean),
		"csv":            csv,
		"csv semicolons": strings.ReplaceAll(table, "|", ";"),
		"csv tabs":       strings.ReplaceAll(table, "|", "\t"),
		"csv bars":       table,
		"csv padded":     strings.ReplaceAll(table, "|", " , "),
		"csv title":      "sep=,\nAudit trail, June\n\n" + csv + ",,,,,\n\n",
		"csv headings":   strings.Replace(csv, "event_id,ts,action", `"Event ID",TS,Action`, 1),
		"csv detail":     strings.NewReplacer("detail.amount", "detail", "1.50", `"{""amount"": 1.50}"`).Replace(csv),
	}
	wrappings := map[string]func(string) string{
		"plain":          func(s string) string { return s },
		"crlf":           func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"bom":            func(s string) string { return "\ufeff" + s },
		"utf-16le":       func(s string) string { return utf16LE("\ufeff" + s) },
		"utf-16be":       func(s string) string { return wide(binary.BigEndian, "\ufeff"+s) },
		"utf-16, no bom": utf16LE,
		"gzip":           gzipped,
		"zstd":           zstded,
		"gzip in zstd":   func(s string) string { return zstded(gzipped(utf16LE("\ufeff" + s))) },
	}
	want := readText(t, clean, reader.Options{}).stored(t)
	for layout, text := range layouts {
		for wrapping, wrap := range wrappings {
			t.Run(layout+"/"+wrapping, func(t *testing.T) {
				if got := readText(t, wrap(text), reader.Options{}).stored(t); len(got) != 2 || !slices.Equal(got, want) {
					t.Errorf("got  %s\nwant %s", got, want)
				}
			})
		}
	}
}

func TestBrokenText(t *testing.T) {
	for _, text := range []string{
		`{"action":"a","outcome":"ok","principal":"Zo` + "\xeb" + `"}`,
		"action,outcome,principal\na,ok,Zo\xeb\n",
	} {
		if err := readText(t, text, reader.Options{}).items[0].Err; err == nil || !strings.Contains(err.Error(), "--encoding") {
			t.Errorf("as UTF-8: %v", err)
		}
		if got := readText(t, text, reader.Options{Encoding: "windows-1252"}).items[0].Entry; got.Principal != "Zoë" {
			t.Errorf("with --encoding: %q", got.Principal)
		}
		got := readText(t, text, reader.Options{Repair: true}).items[0].Entry
		if got.Principal != `Zo\xeb` || !slices.Equal(got.Sanitized, []string{"principal"}) {
			t.Errorf("repaired: %q, %q", got.Principal, got.Sanitized)
		}
	}
	halfPair := strings.Replace(utf16LE("\ufeff"+event("?")+"\n"+event("b")), "?\x00", "\x00\xd8", 1)
	if got := readText(t, halfPair, reader.Options{}).outline(); got != "1:! 2:b" {
		t.Errorf("half a surrogate pair in UTF-16: %s", got)
	}
}

func TestAnEventsOwnListIsNotUnwrapped(t *testing.T) {
	inner := `"items":[` + event("inner") + `]`
	if got := readText(t, `{`+inner+`,"action":"a","outcome":"ok"}`, reader.Options{}).outline(); got != "1:!" {
		t.Errorf("our own input: %s", got)
	}
	text := `{` + inner + `,"op":"a"}` + "\n" + `{"items":[{"op":"b"}]}`
	if got := readText(t, text, reader.Options{Map: mappings(t, "action=op")}).outline(); got != "1:a 2:b" {
		t.Errorf("mapped: %s", got)
	}
}

func TestMappedCSV(t *testing.T) {
	const text = "Export\nUser Name;op.name;When\nana;login;03/04/2026 10:00\n"
	o := reader.Options{DateOrder: "dmy", Map: mappings(t, "action=op.name", "principal=user name", "ts=When", "event_id=:1")}
	got := readText(t, text, o)
	want := `{"event_id":"1","ts":"2026-04-03T10:00:00.000000Z","action":"login","outcome":"unknown","principal":"ana",` +
		`"detail":{"User Name":"ana","op.name":"login","When":"03/04/2026 10:00"},"format":"csv"}`
	if stored := got.stored(t); !slices.Equal(stored, []string{want}) {
		t.Errorf("got %s", stored)
	}
	if again := readText(t, got.header+"\n"+string(got.items[0].Raw), o).stored(t); !slices.Equal(again, []string{want}) {
		t.Errorf("from the header and the raw row: %s", again)
	}
	if err := readText(t, text, reader.Options{Map: mappings(t, "action=op.nme")}).err; err == nil || !strings.Contains(err.Error(), "did you mean op.name") {
		t.Errorf("a mistyped column: %v", err)
	}
}

func TestNestedColumns(t *testing.T) {
	got := readText(t, "action;outcome;presenter.id;approvers;detail;detail.user.zip;detail.user.new;detail.amount;;\n"+
		`a;ok;bridge;"[""x""]";"{""k"":1}";007;true;12,5;;`, reader.Options{})
	want := `"presenter":{"id":"bridge"},"approvers":["x"],"detail":{"k":1,"user":{"zip":"007","new":true},"amount":"12,5"}}`
	if stored := got.stored(t); !strings.HasSuffix(stored[0], want) || len(got.notices) != 1 || !strings.Contains(got.notices[0], "amount") {
		t.Errorf("got %s, notices %q", stored, got.notices)
	}
}

func TestTheExampleIsGood(t *testing.T) {
	text, err := os.ReadFile("../../../examples/events.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	got := read(bytes.NewReader(text), reader.Options{})
	if n := len(got.stored(t)); n != bytes.Count(text, []byte("\n")) || got.notices != nil {
		t.Errorf("%d events, notices %q", n, got.notices)
	}
}
