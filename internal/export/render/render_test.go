package render_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/csv"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/tkeeper"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

var (
	private = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	signing = render.Options{PeerID: 4, Key: func() (int, ed25519.PrivateKey) { return 2, private }}
	moment  = time.Date(2026, 6, 30, 8, 15, 1, 234567000, time.UTC)
)

// store returns the line that a log would hold, without its nonce and seal.
func store(t testing.TB, e line.Entry) []byte {
	t.Helper()
	draft, err := new(line.Encoder).Encode(&e, line.Limits{}.OrDefault(), moment)
	logtest.Check(t, err)
	head := `{"v":1,"log":"audit-0123456789ab","seq":7,"recorded_at":"2026-07-01T00:00:00.000000Z","hlc":"1782864000000.000000"`
	members := draft.AppendContent(nil)
	return slices.Concat([]byte(head+","), members, []byte("}"))
}

func events(t testing.TB) (stored [][]byte) {
	for _, outcome := range []record.Outcome{record.Success, record.Failure, record.Denied, record.Unknown} {
		for _, e := range []record.Event{
			{Action: "ping"},
			{Action: "auth.failure", Principal: "https://example.org/ana", RemoteAddr: "pipe"},
			{
				Action: "invoice.delete", Reason: "why", Principal: `Zoë "😀", 100%`, Resource: "A/17", ResourceKind: "invoice",
				Tenant: "acme", Scope: "eu", RemoteAddr: "[2001:db8::1]:443", CorrelationID: "c1", AuthSource: "session",
				Presenter: record.Party{Kind: "bridge", ID: "b"}, Approvers: []string{"bo"}, AuthenticatedBy: []string{"otp"},
				Policy: record.Policy{Generation: 3, Decision: "allow", Matches: []record.Match{{ID: "r", Effect: "allow"}}},
				Detail: []slog.Attr{slog.Int64("big", 9007199254740993), slog.String("note", "a\r\nb")},
			},
			{Action: "user.login", Principal: "ana", Resource: "portal", Detail: []slog.Attr{
				slog.String("Outcome", "denied"), slog.String("identity", "root"), slog.String("event_type", "x"),
				slog.String("event_kind", "basil.audit.authz"), slog.String("auditseal_outcome", "unknown"), slog.String("status", "failed"),
			}},
		} {
			e.Outcome = outcome
			stored = append(stored, store(t, line.Entry{Event: e}))
		}
	}
	return stored
}

func write(t testing.TB, format string, o render.Options, stored ...[]byte) []byte {
	t.Helper()
	w, err := render.New(format, o)
	logtest.Check(t, err)
	var text []byte
	if header := w.Header(); header != nil {
		text = append(append(text, header...), '\n')
	}
	for _, one := range stored {
		start := len(text)
		text, err = w.Append(text, one)
		logtest.Check(t, err)
		if bytes.ContainsAny(text[start:], "\r\n") {
			t.Fatalf("%s: a line break in %q", format, text[start:])
		}
		text = append(text, '\n')
	}
	return text
}

// read imports text, and returns the stored lines.
func read(t *testing.T, text []byte) (stored [][]byte) {
	t.Helper()
	for batch, err := range reader.Read(bytes.NewReader(text), reader.Options{}) {
		logtest.Check(t, err)
		for _, item := range batch.Items {
			logtest.Check(t, item.Err)
			stored = append(stored, store(t, item.Entry))
		}
	}
	return stored
}

func parse(t *testing.T, stored []byte) record.Record {
	t.Helper()
	r, err := record.Parse(stored)
	logtest.Check(t, err)
	return r
}

func checkReadsBack(t *testing.T, format string, stored [][]byte) {
	t.Helper()
	precision, source := time.Millisecond, format
	switch format {
	case "basil":
		precision = time.Second
	case "auditseal", "csv":
		precision, source = time.Microsecond, "auditseal"
	case "stigmem":
		precision = time.Microsecond
	}
	back := read(t, write(t, format, signing, stored...))
	if len(back) != len(stored) {
		t.Fatalf("%s: %d of %d events came back", format, len(back), len(stored))
	}
	for i := range stored {
		want, got := parse(t, stored[i]), parse(t, back[i])
		if format == "csv" {
			want.Principal, want.Resource = printable.Text(want.Principal), printable.Text(want.Resource)
			if got.Presenter != want.Presenter || got.Policy.Decision != want.Policy.Decision || !slices.Equal(got.Approvers, want.Approvers) {
				t.Errorf("the JSON cells of %s came back as %s", stored[i], back[i])
			}
		}
		if got.Format != source || got.Action != want.Action || got.Outcome != want.Outcome || got.Principal != want.Principal ||
			got.Resource != want.Resource || !got.Time.Equal(want.Time.Truncate(precision)) {
			t.Errorf("%s:\n%s\ncame back as\n%s", format, stored[i], back[i])
		}
	}
}

func TestOurEventsReadBack(t *testing.T) {
	for _, format := range render.Formats() {
		checkReadsBack(t, format, events(t))
	}
}

func TestSamples(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		for _, log := range set.Logs {
			source, pattern := log.Format, log.Pattern
			for _, name := range set.Glob(t, pattern) {
				text, err := os.ReadFile(name)
				logtest.Check(t, err)
				stored := read(t, text)
				for _, format := range render.Formats() {
					checkReadsBack(t, format, stored)
				}
				if source == "auditseal" || !slices.Contains(render.Formats(), source) {
					continue
				}
				written := write(t, source, render.Options{}, stored...)
				for i, got := range bytes.Split(bytes.TrimSpace(written), []byte("\n")) {
					if want := jsonx.Value(parse(t, stored[i]).Detail); !bytes.Equal(jsonx.Value(got).Without("prev_hash"), want.Without("prev_hash")) {
						t.Errorf("%s became %s", want, got)
					}
				}
				if exact := source == "basil" || source == "tkeeper" || strings.Contains(pattern, "basic"); exact && !bytes.Equal(written, text) {
					t.Errorf("%s did not come back byte for byte:\n%s", pattern, written)
				}
			}
		}
	})
}

func TestRedDBChainSurvivesARestart(t *testing.T) {
	stored := append(events(t), read(t, []byte(`{"action":"a","event_id":"e","outcome":"error","prev_hash":"ab","ts_iso":"2026-01-01T00:00:00Z"}`))...)
	var text, state []byte
	for _, one := range stored {
		w, err := render.New("reddb", render.Options{State: state})
		logtest.Check(t, err)
		text, err = w.Append(text, one)
		logtest.Check(t, err)
		if same, err := w.Append(text, []byte(`{"v":1,"log":"a","seq":1,"action":"x",}`)); err == nil || len(same) != len(text) {
			t.Fatal("a damaged line was written")
		}
		text, state = append(text, '\n'), w.State()
	}
	dir := t.TempDir()
	logtest.Write(t, dir, ".audit.log", text)
	report, err := verify.RedDB(t.Context(), dir, verify.Options{})
	logtest.Check(t, err)
	if report.Verdict != verify.Intact || report.Records != int64(len(stored)) {
		t.Errorf("got %+v", report)
	}
	if _, err := render.New("reddb", render.Options{State: []byte("x")}); err == nil {
		t.Error("a damaged state was taken")
	}
}

func TestTKeeperSignsOnlyOurOwn(t *testing.T) {
	ours := events(t)[2]
	written := bytes.TrimSpace(write(t, "tkeeper", signing, ours))
	signed, err := tkeeper.Parse(written)
	logtest.Check(t, err)
	if !signed.Verify(private.Public().(ed25519.PublicKey)) || signed.KeyVersion != 2 || jsonx.Value(written).Get("event", "peerId").Text() != "4" {
		t.Errorf("got %s", written)
	}
	keyless, err := render.New("tkeeper", render.Options{})
	logtest.Check(t, err)
	if _, err := keyless.Append(nil, ours); err == nil || !strings.Contains(err.Error(), "integrity key") {
		t.Errorf("without a key: %v", err)
	}

	const theirs = `{"event":{"id":"a","integrityKeyVersion":1,"event":"\u001B"},"signature":"S"}`
	imported := read(t, []byte(theirs))[0]
	replace := func(from, to string) []byte { return bytes.Replace(imported, []byte(from), []byte(to), 1) }
	for _, stored := range [][]byte{imported, read(t, imported)[0], replace(`"tkeeper"`, `"[REDACTED]"`)} {
		if got := write(t, "tkeeper", signing, stored); string(got) != theirs+"\n" {
			t.Errorf("%s became %s", stored, got)
		}
	}
	if got := write(t, "tkeeper", signing, replace(theirs, `"[REDACTED]"`)); !bytes.Contains(got, []byte(`"signature":""`)) {
		t.Errorf("a hidden line became %s", got)
	}
}

func TestCSVCells(t *testing.T) {
	for text, want := range map[string]string{
		"=1+1": "'=1+1", "+1": "'+1", "-1": "'-1", "@a": "'@a", "\t=1": `'\t=1`, "\r=1": `'\r=1`, "\u00a0=1": "'\u00a0=1", "＝1": "'＝1",
		"a=1": "a=1", "a\n\x1b\u202e": `a\n\x1b\u202e`, `a,"b"`: `a,"b"`, "12345678901234567890": "12345678901234567890",
	} {
		stored := store(t, line.Entry{Event: record.Event{
			Action: "a", Outcome: record.Success, Resource: text,
			Detail: []slog.Attr{slog.String("text", text), slog.Int64("big", 9007199254740993)},
		}})
		rows, err := csv.NewReader(bytes.NewReader(write(t, "csv", signing, stored))).ReadAll()
		logtest.Check(t, err)
		if got := rows[1][slices.Index(rows[0], "resource")]; got != want {
			t.Errorf("%q became %q, not %q", text, got, want)
		}
		detail := jsonx.Value(rows[1][slices.Index(rows[0], "detail")])
		if detail.Get("text").Text() != text || detail.Get("big").Text() != "9007199254740993" || bytes.ContainsRune(detail, '\u202e') {
			t.Errorf("%q: detail became %s", text, detail)
		}
		for _, format := range render.Formats() {
			if back := parse(t, read(t, write(t, format, signing, stored))[0]); format != "csv" && back.Resource != text {
				t.Errorf("%s changed %q to %q", format, text, back.Resource)
			}
		}
	}
}

func TestStigmemShape(t *testing.T) {
	stored := store(t, line.Entry{Event: record.Event{
		ID: "e1", Action: "fact_write", Outcome: record.Unknown, Principal: "ana b", Resource: "f1", Detail: []slog.Attr{slog.Int("n", 1)},
	}})
	const want = `{"event_type":"fact_write","timestamp":"2026-06-30T08:15:01.234567Z","actor_entity":"urn:auditseal:principal:ana%20b",` +
		`"fact_id":"f1","outcome":"failure","metadata":{"auditseal_event_id":"e1","auditseal_outcome":"unknown","n":1}}` + "\n"
	if got := write(t, "stigmem", signing, stored); string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestHiddenValuesStayHidden(t *testing.T) {
	stored := events(t)[2]
	for name, value := range jsonx.Value(stored).Members() {
		if value.Kind() == jsonx.Number || name.Text() == "log" {
			continue
		}
		for _, hidden := range []string{`"[REDACTED]"`, `"protected:1:AAAA"`} {
			changed := bytes.Replace(stored, slices.Concat(name, []byte(":"), value), []byte(string(name)+":"+hidden), 1)
			for _, format := range render.Formats() {
				written := write(t, format, signing, changed)
				if len(read(t, written)) != 1 || len(value) > 12 && bytes.Contains(written, value) {
					t.Errorf("%s with %s hidden: %s", format, name, written)
				}
			}
		}
	}
}

func TestUnknownFormatSuggestsOne(t *testing.T) {
	if _, err := render.New("oscf", render.Options{}); err == nil || !strings.Contains(err.Error(), "ocsf") {
		t.Errorf("got %v", err)
	}
}

func FuzzAppend(f *testing.F) {
	for _, stored := range events(f)[:4] {
		f.Add(stored)
	}
	f.Fuzz(func(t *testing.T, stored []byte) {
		for _, format := range render.Formats() {
			w, err := render.New(format, signing)
			logtest.Check(t, err)
			got, err := w.Append(nil, stored)
			if err != nil {
				continue
			}
			valid := jsontext.Value(got).IsValid()
			if format == "csv" {
				cells, err := csv.NewReader(bytes.NewReader(got)).Read()
				valid = err == nil && len(cells) == bytes.Count(w.Header(), []byte(","))+1
			}
			if !valid || bytes.ContainsAny(got, "\r\n") {
				t.Fatalf("%s: %q", format, got)
			}
		}
	})
}
