package reader_test

import (
	"io"
	"runtime"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

var smallLimits = reader.Options{Limits: line.Limits{Bytes: 1 << 10, Depth: 8}}

func TestResumesAfterDamage(t *testing.T) {
	// A, B and F stand for events. F is nested, and must never be read as one.
	expand := strings.NewReplacer("A", event("a"), "B", event("b"), "F", event("forged"),
		"HUGE", strings.Repeat("x", 20<<10), "DEEP", strings.Repeat("[", 50)+strings.Repeat("]", 50))
	for _, c := range []struct{ text, want string }{
		{"A\nnonsense\nB", "1:a 2:! 3:b"},
		{"nonsense\nA", "1:! 2:a"},
		{"A\n42\n[1,B]\n\"x\"", "1:a 2:! 3:! 3:b 4:!"},
		{"A\n\x00\x00\x00B", "1:a 2:! 2:b"},
		{`{"ts":1{"ac` + "A\nB", "1:! 1:! 1:a 2:b"},
		{`{"action":"x","detail":F` + "\nB", "1:! 2:b"},
		{`{"action":"x","detail"F}` + "\nB", "1:! 2:b"},
		{`{"action":x y,"detail":{"list":[F` + "\nB", "1:! 2:b"},
		{`{"action":"x","items":[F,` + "\nB", "1:! 2:b"},
		{"{\n  \"action\": x y,\n  \"detail\":\n  F\n}\nB", "1:! 6:b"},
		{"{\n  \"action\": \"x\",\n{\n  \"action\": \"b\"\n}", "1:! 3:b"},
		{`[A,{"x":,"detail":F},B]`, "1:a 1:! 1:b"},
		{"[\nA,\n{\"action\":\"x,\nB\n]", "2:a 3:! 4:b"},
		{"[\n  {\n    \"x\": ?,\n    \"y\": [\n      F\n    ]\n  },\n  B\n]", "2:! 8:b"},
		{"[A,B", "1:a 1:b 1:!"},
		{`{"items":[A,{"act` + "\n" + `{"items":[B]}`, "1:a 1:! 2:b"},
		{`{"items":[A,{"x":1,"x":2},B],"n":}` + "\nA", "1:a 1:! 1:b 1:! 2:a"},
		{`{"action":"HUGE","detail":F}` + "\nB", "1:! 2:b"},
		{`{"action":"HUGE` + "\nB", "1:! 2:b"},
		{"HUGE\nB", "1:! 2:b"},
		{`{"items":[A,{"x":"HUGE","y":F},{"x":DEEP},B]}`, "1:a 1:! 1:! 1:b"},
		{"{\n \"x\": \"HUGE\",\n \"y\":\n F\n}\nB", "1:! 6:b"},
		{"action,outcome\na,ok\n\"x,ok\nb,ok\n", "2:a 3:! 4:b"},
		{"action,outcome\nx,\"ok\na,ok\n\"b\",ok\n", "2:! 3:a 4:b"},
		{"action,outcome\nx\nx,ok,more\na,ok,,\nHUGE,ok\nb,ok", "2:! 3:! 4:a 5:! 6:b"},
		{"action,outcome,detail\nx,ok,\"{},\"\"tenant\"\":1\"\nb,ok,", "2:! 3:b"},
		{"action,outcome\ra,ok\r\rb,ok\r", "2:a 4:b"},
	} {
		if got := readText(t, expand.Replace(c.text), smallLimits); got.outline() != c.want || got.err != nil {
			t.Errorf("%q:\ngot  %s (%v)\nwant %s", c.text, got.outline(), got.err, c.want)
		}
	}
}

func TestALineCutAtEveryByte(t *testing.T) {
	const whole = `{"action":"a\"\\","approvers":["x"],"outcome":"ok","ts":1782807301,"detail":{"k":[{"n":null}]}}`
	for cut := 1; cut < len(whole); cut++ {
		fragment := whole[:cut]
		got := readText(t, fragment+"\n"+event("b")+"\n"+event("c")+"\n", reader.Options{})
		if got.outline() != "1:! 2:b 3:c" || string(got.items[0].Raw) != fragment {
			t.Errorf("%s, then a new line: %s", fragment, got.outline())
		}
		want := "1:! 1:b 2:c"
		if cut > strings.Index(whole, "detail") && strings.ContainsAny(fragment[cut-1:], ":[") || strings.HasSuffix(fragment, "[") {
			want = "1:! 2:c" // the glued event could as well be a value of the fragment
		}
		if got := readText(t, fragment+event("b")+"\n"+event("c")+"\n", reader.Options{}); got.outline() != want {
			t.Errorf("%s, then glued: got %s, want %s", fragment, got.outline(), want)
		}
	}
}

func TestOnlyNAASAppLogsAreSkipped(t *testing.T) {
	const prefix = `{"timestamp": "2026-06-30 10:04:55,225", "level": "INFO", "logger": "NAAS", `
	text := strings.Join([]string{
		"Starting up",
		prefix + `"message": "Audit event", "event_type": "auth.success"}`,
		prefix + `"message": "Listening"}`,
		"Traceback (most recent call last):",
		prefix + `"message": "Audit event", "event_ty`,
		`pe": "auth.success"}`,
		prefix + `"message": "Audit event"}`,
		`{"acton":"a","outcome":"ok"}`,
		event("b"),
	}, "\n")
	for from, want := range map[string]string{
		"":     "2:auth.success 5:! 6:! 7:! 8:! 9:b",
		"naas": "2:auth.success 5:! 6:! 7:! 8:! 9:!",
	} {
		if got := readText(t, text, reader.Options{Format: from}); got.outline() != want || got.skipped != 3 || len(got.notices) != 1 {
			t.Errorf("--from %q: %s, %d skipped, notices %q", from, got.outline(), got.skipped, got.notices)
		}
	}
}

// A watchedReader tracks the live heap while its source is being read.
type watchedReader struct {
	io.Reader
	unwatched int
	peak      uint64
}

func (w *watchedReader) Read(b []byte) (int, error) {
	n, err := w.Reader.Read(b)
	w.unwatched += n
	if w.unwatched > 4<<20 {
		w.unwatched, w.peak = 0, max(w.peak, liveHeap())
	}
	return n, err
}

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

func TestMemoryIsBounded(t *testing.T) {
	const size = 16 << 20
	large := `{"action":"a","outcome":"ok","reason":"` + strings.Repeat("x", 16<<10) + `"},`
	last := "\n" + event("last")
	for name, c := range map[string]struct{ before, body, after string }{
		"array":       {"[", large, "]" + last},
		"wrapper":     {`{"kind":"List","items":[`, large, `],"total":1}` + last},
		"long string": {`{"action":"`, "x", `"}` + last},
		"long line":   {"", "x", last},
		"brackets":    {"", "[", last},
		"white space": {`{"action":`, " ", last},
		"csv cell":    {"action,outcome\n\"", "x", "\nlast,ok"},
		"csv commas":  {"action,outcome\n", ",", "\nlast,ok"},
	} {
		t.Run(name, func(t *testing.T) {
			source := &watchedReader{Reader: io.MultiReader(
				strings.NewReader(c.before), repeat(c.body, size/len(c.body)), strings.NewReader(c.after))}
			before, final := liveHeap(), ""
			for batch, err := range reader.Read(source, reader.Options{Limits: line.Limits{Bytes: 64 << 10}}) {
				if err != nil {
					t.Fatal(err)
				}
				final = batch.Items[len(batch.Items)-1].Entry.Action
			}
			if final != "last" || source.peak > before+size/3 {
				t.Errorf("last event %q; the heap went from %d to %d bytes", final, before, source.peak)
			}
		})
	}
}

// checkInput holds for any input: chunking changes nothing, lines never go
// backward, and each item has its text, within bounds.
func checkInput(t *testing.T, text string, o reader.Options) {
	previous := 1
	for _, item := range readText(t, text, o).items {
		if item.Line < previous || len(item.Raw) > 8<<10 || item.Err == nil && len(item.Raw) == 0 {
			t.Fatalf("line %d after line %d, with %d bytes", item.Line, previous, len(item.Raw))
		}
		previous = item.Line
	}
}

func FuzzJSON(f *testing.F) {
	for _, seed := range []string{
		typical, pretty("[" + typical + "]"), `{"items":[{"a":1},{"b":"\"}],"n":1}`, `{"ts":1` + typical, "text\n[1,2]\n{\"a\":\n" + typical,
	} {
		f.Add(seed, false)
	}
	f.Fuzz(func(t *testing.T, text string, repair bool) {
		o := smallLimits
		o.Repair = repair
		checkInput(t, event("first")+"\n"+text, o)
		// Whatever one line holds, it cannot take the next with it.
		got := read(strings.NewReader(event("first")+"\n"+strings.ReplaceAll(text, "\n", " ")+"\n"+event("last")+"\n"), o)
		if !strings.Contains(got.outline(), "3:last") {
			t.Fatalf("got %s", got.outline())
		}
	})
}

func FuzzCSV(f *testing.F) {
	f.Add("detail,detail.a.b\n", "a,ok,\"{\"\"x\"\":1}\",2\r\n\"b\nc\",deny,,\n")
	f.Add("presenter.id, approvers\n", "\"a,ok\nb,ok,1,[]\n")
	f.Fuzz(func(t *testing.T, columns, rows string) {
		checkInput(t, "action,outcome,"+columns+rows, smallLimits)
	})
}

func FuzzDetection(f *testing.F) {
	for _, seed := range []string{gzipped(typical), zstded(typical), utf16LE("\ufeff" + typical), "title\n\taction\toutcome\n\ta\tok"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) { checkInput(t, text, smallLimits) })
}
