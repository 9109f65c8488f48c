package reader_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// A result is everything that one Read yielded.
type result struct {
	items   []reader.Item
	skipped int
	header  string
	notices []string
	err     error
}

func read(r io.Reader, o reader.Options) (got result) {
	o.Notice = func(remark string) { got.notices = append(got.notices, remark) }
	for batch, err := range reader.Read(r, o) {
		got.items, got.skipped, got.err = append(got.items, batch.Items...), got.skipped+batch.Skipped, err
		if batch.Header != nil {
			got.header = string(batch.Header)
		}
	}
	return got
}

// readText reads text at once and a byte at a time, which must come to the same.
func readText(t *testing.T, text string, o reader.Options) result {
	t.Helper()
	whole, trickled := read(strings.NewReader(text), o), read(iotest.OneByteReader(strings.NewReader(text)), o)
	if whole.outline() != trickled.outline() || whole.skipped != trickled.skipped || (whole.err == nil) != (trickled.err == nil) {
		t.Fatalf("read at once: %s (%v)\na byte at a time: %s (%v)", whole.outline(), whole.err, trickled.outline(), trickled.err)
	}
	return whole
}

// outline lists the items as line:action, with ! for the action of a refused one.
func (r result) outline() string {
	var parts []string
	for _, item := range r.items {
		action := item.Entry.Action
		if item.Err != nil {
			action = "!"
		}
		parts = append(parts, fmt.Sprintf("%d:%s", item.Line, action))
	}
	return strings.Join(parts, " ")
}

// stored returns the events as the log would encode them. All must be good.
func (r result) stored(t *testing.T) (bodies []string) {
	t.Helper()
	if r.err != nil {
		t.Fatal(r.err)
	}
	for _, item := range r.items {
		if item.Err != nil {
			t.Fatalf("line %d: %v", item.Line, item.Err)
		}
		draft, err := new(line.Encoder).Encode(&item.Entry, line.Limits{}.OrDefault(), time.Unix(0, 0))
		if err != nil {
			t.Fatalf("line %d: %v", item.Line, err)
		}
		bodies = append(bodies, string(draft.Body))
	}
	return bodies
}

func event(action string) string { return `{"action":"` + action + `","outcome":"success"}` }

func mappings(t *testing.T, texts ...string) (parsed []formats.Mapping) {
	t.Helper()
	for _, text := range texts {
		m, err := formats.ParseMapping(text)
		if err != nil {
			t.Fatal(err)
		}
		parsed = append(parsed, m)
	}
	return parsed
}

// A lockstep source fails the test if it is read while an event is held back.
type lockstep struct {
	t             *testing.T
	chunks        []string // each completes one good event
	sent, yielded int
}

func (l *lockstep) Read(b []byte) (int, error) {
	if l.yielded < l.sent {
		l.t.Errorf("waits for more input with %d of %d events yielded", l.yielded, l.sent)
	}
	if l.sent == len(l.chunks) {
		return 0, io.EOF
	}
	l.sent++
	return copy(b, l.chunks[l.sent-1]), nil
}

func TestYieldsBeforeWaiting(t *testing.T) {
	a := event("a") + "\n"
	for name, chunks := range map[string][]string{
		"lines":           {a, a, a},
		"no line endings": {event("a"), event("b")},
		"array":           {"[" + event("a"), "," + event("b"), "," + event("c") + "]"},
		"csv":             {"action,outcome\r\na,ok\r\n", "\"b\",\"ok\"\r\n"},
		"utf-16":          {utf16LE("\ufeff" + a), utf16LE(a)},
		"gzip":            {gzipped(a), gzipped(a)},
		"zstd":            {zstded(a), zstded(a)},
		"after damage":    {"garbage\n" + a, "{\"action\":\"x\n" + a, "{\"detail\":\n" + a, "{\"detail\":{\"list\":[\n" + a, `{"ts":1` + a},
	} {
		t.Run(name, func(t *testing.T) {
			source := &lockstep{t: t, chunks: chunks}
			for batch, err := range reader.Read(source, reader.Options{}) {
				if err != nil {
					t.Fatal(err)
				}
				for _, item := range batch.Items {
					if item.Err == nil {
						source.yielded++
					}
				}
			}
			if source.yielded != len(chunks) {
				t.Errorf("got %d events, want %d", source.yielded, len(chunks))
			}
		})
	}
}

func TestBatchesAreBoundedAndStayValid(t *testing.T) {
	var text strings.Builder
	const count = 5000
	for n := range count {
		fmt.Fprintf(&text, `{"action":"a","outcome":"ok","detail":{"n":%d}}`+"\n", n)
	}
	var items []reader.Item
	for batch, err := range reader.Read(strings.NewReader(text.String()), reader.Options{}) {
		if err != nil || len(batch.Items) > 1024 {
			t.Fatalf("a batch of %d items, error %v", len(batch.Items), err)
		}
		items = append(items, batch.Items...)
	}
	read(strings.NewReader(strings.Repeat(event("overwrite"), count)), reader.Options{})
	for n, item := range items {
		want := fmt.Sprintf(`{"n":%d}`, n)
		if item.Line != n+1 || string(item.Entry.RawDetail) != want || !bytes.Contains(item.Raw, []byte(want)) {
			t.Fatalf("item %d: line %d, %s, detail %s", n, item.Line, item.Raw, item.Entry.RawDetail)
		}
	}
	if len(items) != count {
		t.Errorf("got %d items", len(items))
	}
}

func TestStopsWhenTheCallerDoes(t *testing.T) {
	for _, chunk := range []string{event("a") + "\n", gzipped(event("a")), zstded(event("a")), "action,outcome\na,ok\n"} {
		source := &lockstep{t: t, chunks: []string{chunk, chunk}}
		for _, err := range reader.Read(source, reader.Options{}) {
			if err != nil {
				t.Fatal(err)
			}
			break
		}
		if source.sent != 1 {
			t.Errorf("%q: read %d chunks", chunk, source.sent)
		}
	}
}

func TestErrorsThatEndTheInput(t *testing.T) {
	lines := event("a") + "\n" + event("b") + "\n"
	failing := func(text string) io.Reader {
		return io.MultiReader(strings.NewReader(text), iotest.ErrReader(errors.New("disk gone")))
	}
	for _, c := range []struct {
		source           io.Reader
		outline, message string
	}{
		{failing(lines + `{"act`), "1:a 2:b", "line 3: disk gone"},
		{failing("action,outcome\na,ok\nb,o"), "2:a", "line 3: disk gone"},
		{strings.NewReader(gzipped(lines) + gzipped(lines)[:14]), "1:a 2:b", "line 3: the gzip data is cut short"},
		{strings.NewReader(zstded(lines) + zstded(lines)[:14]), "1:a 2:b", "line 3: the zstd data is cut short"},
		{strings.NewReader(gzipped(gzipped(gzipped(lines)))), "", "decompress it first"},
		{strings.NewReader("PK\x03\x04"), "", "save it as CSV"},
		{strings.NewReader("Report\nwho,what\nana,login\n"), "", "line 2: this looks like CSV"},
	} {
		got := read(c.source, reader.Options{})
		var located *reader.Error
		if got.outline() != c.outline || !errors.As(got.err, &located) || !strings.Contains(got.err.Error(), c.message) {
			t.Errorf("got %q, %v; want %q, %s", got.outline(), got.err, c.outline, c.message)
		}
	}
}

func TestCheckNamesTheFlag(t *testing.T) {
	for flag, o := range map[string]reader.Options{
		"did you mean cloudtrail": {Format: "cloudtrial"},
		"--date-order":            {DateOrder: "ymd"},
		"--encoding":              {Encoding: "klingon"},
		"--map":                   {Format: "event", Map: mappings(t, "action=op")},
	} {
		if err := read(strings.NewReader(""), o).err; err == nil || !strings.Contains(err.Error(), flag) {
			t.Errorf("want %s, got %v", flag, err)
		}
	}
}

// repeated is an endless source of one text.
type repeated struct {
	text []byte
	at   int
}

func (r *repeated) Read(b []byte) (int, error) {
	n := copy(b, r.text[r.at:])
	r.at = (r.at + n) % len(r.text)
	return n, nil
}

func repeat(text string, times int) io.Reader {
	block := slices.Repeat([]byte(text), 1+(256<<10)/len(text))
	return io.LimitReader(&repeated{text: block}, int64(len(text)*times))
}

const typical = `{"event_id":"01KWBSH94FBXPVSQMW25T6M82X","ts":"2026-06-30T08:15:07.407402Z","action":"invoice.void",` +
	`"outcome":"success","reason":"role_accountant","principal":"ana","principal_kind":"user","auth_source":"session",` +
	`"tenant":"acme","resource":"INV-1017","resource_kind":"invoice","remote_addr":"192.0.2.20",` +
	`"correlation_id":"3f2b8c1e-5d4a-4e6f-9b7c-0a1b2c3d4e5f","detail":{"amount":1250,"currency":"EUR",` +
	`"customer":"C-117","note":"issued twice for the same order; the second copy is withdrawn"}}` + "\n"

func BenchmarkLines(b *testing.B) {
	b.SetBytes(int64(len(typical)))
	b.ReportAllocs()
	for _, err := range reader.Read(repeat(typical, b.N), reader.Options{}) {
		if err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkOneEventAnInput(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		for _, err := range reader.Read(strings.NewReader(typical), reader.Options{Repair: true}) {
			if err != nil {
				b.Fatal(err)
			}
		}
	}
}
