package line_test

import (
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

var (
	testKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	noon    = time.Date(2026, 6, 30, 12, 0, 0, 0, time.UTC)
)

func encode(event record.Event, limits line.Limits) (line.Draft, error) {
	return new(line.Encoder).Encode(&line.Entry{Event: event}, limits.OrDefault(), noon)
}

func seal(draft line.Draft, signed bool) []byte {
	place := line.Position{Log: "audit-1", Seq: 7, RecordedAt: line.AppendTime(nil, noon), HLC: 1, Previous: record.Hash{1}}
	open := line.AppendOpen(nil, &place, draft.AppendTrailer(draft.AppendContent(nil)))
	if signed {
		return line.AppendSigned(open, 0, 3, testKey)
	}
	return line.AppendUnsigned(open)
}

// A generator makes hostile values, each with what a reader should get back.
type generator struct {
	*rand.Rand
	broken bool
}

func (g *generator) text() (given, want string) {
	pieces := []string{"a", "é", "😀", "\u2028", "\ufffd", `"`, `\`, "\n", "\x00", "\x7f", "<&>", "}", `,"sig":"`, `="}`, `","nonce":"`, `\u0041`}
	for range g.IntN(5) {
		piece := pieces[g.IntN(len(pieces))]
		if g.IntN(150) == 0 {
			given, want, g.broken = given+"\xff", want+`\xff`, true
		}
		given, want = given+piece, want+piece
	}
	return given, want
}

// object returns attributes and the tokens that encoding/json should read.
func (g *generator) object(depth int) (attrs []slog.Attr, tokens []json.Token) {
	tokens = []json.Token{json.Delim('{')}
	for n := range 1 + g.IntN(4) {
		name, wantName := g.text()
		value, want := g.value(depth)
		attrs = append(attrs, slog.Attr{Key: name + strconv.Itoa(n), Value: value})
		tokens = append(append(tokens, wantName+strconv.Itoa(n)), want...)
	}
	return attrs, append(tokens, json.Delim('}'))
}

func (g *generator) value(depth int) (slog.Value, []json.Token) {
	switch kind := g.IntN(8); {
	case kind == 0 && depth < 4:
		attrs, tokens := g.object(depth + 1)
		return slog.GroupValue(attrs...), tokens
	case kind == 1:
		n := g.Uint64()
		return slog.Uint64Value(n), []json.Token{json.Number(strconv.FormatUint(n, 10))}
	case kind == 2:
		f := g.NormFloat64() * math.Pow10(g.IntN(60)-30)
		text, _ := json.Marshal(f) // it is finite
		return slog.Float64Value(f), []json.Token{json.Number(text)}
	case kind == 3:
		given, want := g.text()
		return slog.AnyValue([]string{given}), []json.Token{json.Delim('['), want, json.Delim(']')}
	case kind == 4:
		given, want := g.text()
		return slog.AnyValue(struct{ A string }{given}), []json.Token{json.Delim('{'), "A", want, json.Delim('}')}
	}
	given, want := g.text()
	return slog.StringValue(given), []json.Token{want}
}

func tokensOf(text []byte) (tokens []json.Token) {
	decoder := json.NewDecoder(strings.NewReader(string(text)))
	decoder.UseNumber()
	for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
		tokens = append(tokens, token)
	}
	return tokens
}

func TestAnyEventComesBackAsItWasGiven(t *testing.T) {
	for seed := range uint64(1500) {
		g := generator{Rand: rand.New(rand.NewPCG(seed, 0))}
		event := record.Event{
			ID: "i", Time: time.UnixMicro(g.Int64N(2e17)).UTC(), Action: "a", ActionVersion: 2, Outcome: record.Denied, Principal: "p",
			AuthenticatedBy: []string{""}, Approvers: []string{"", ""}, Policy: record.Policy{Generation: -1, Matches: []record.Match{{}}},
		}
		want := record.Record{
			Log: "audit-1", Seq: 7, RecordedAt: noon, HLC: "0000000000000.000001",
			ID: "i", Time: event.Time, Action: "a", ActionVersion: 2, Outcome: record.Denied, Principal: "p",
			AuthenticatedBy: []string{""}, Approvers: []string{"", ""}, Policy: record.Policy{Generation: -1, Matches: []record.Match{{}}},
		}
		for _, pair := range [][2]*string{
			{&event.ID, &want.ID}, {&event.Action, &want.Action}, {&event.Reason, &want.Reason}, {&event.Principal, &want.Principal},
			{&event.PrincipalKind, &want.PrincipalKind}, {&event.AuthSource, &want.AuthSource}, {&event.AuthenticatedBy[0], &want.AuthenticatedBy[0]},
			{&event.Presenter.Kind, &want.Presenter.Kind}, {&event.Presenter.ID, &want.Presenter.ID}, {&event.Tenant, &want.Tenant},
			{&event.Scope, &want.Scope}, {&event.Resource, &want.Resource}, {&event.ResourceKind, &want.ResourceKind},
			{&event.RemoteAddr, &want.RemoteAddr}, {&event.CorrelationID, &want.CorrelationID}, {&event.Policy.Decision, &want.Policy.Decision},
			{&event.Policy.Matches[0].ID, &want.Policy.Matches[0].ID}, {&event.Approvers[1], &want.Approvers[1]},
		} {
			given, visible := g.text()
			*pair[0], *pair[1] = *pair[0]+given, *pair[1]+visible
		}
		var detail []json.Token
		event.Detail, detail = g.object(1)
		draft, err := encode(event, line.Limits{})
		logtest.Check(t, err)
		signed := seed%2 == 0
		stored := seal(draft, signed)
		got, err := record.Parse(stored)
		logtest.Check(t, err)
		want.Line, want.Detail, want.Sanitized = got.Line, got.Detail, got.Sanitized

		var oracle struct{ Principal, Tenant string }
		var ends line.Ends
		for promise, kept := range map[string]bool{
			"one line of UTF-8":   utf8.Valid(stored) && !slices.Contains(stored, '\n'),
			"valid JSON":          json.Unmarshal(stored, &oracle) == nil && oracle.Principal == want.Principal && oracle.Tenant == want.Tenant,
			"the same fields":     reflect.DeepEqual(got, want),
			"the same detail":     slices.Equal(tokensOf(got.Detail), detail),
			"marked if repaired":  g.broken == (len(got.Sanitized) > 0),
			"keys in their order": inOrder(stored),
			"readable ends": ends.Scan(stored) && ends.Seq == 7 && ends.Follows(&record.Hash{1}) && ends.Action() == want.Action &&
				!ends.System() && string(ends.Content()) == string(draft.AppendContent(nil)),
			"signed as asked": ends.SignedBy(ed25519.PublicKey(testKey[ed25519.SeedSize:])) == signed,
		} {
			if !kept {
				t.Fatalf("seed %d: not %s: %s", seed, promise, stored)
			}
		}
	}
}

func inOrder(stored jsonx.Value) bool {
	var places []int
	for name := range stored.Members() {
		places = append(places, slices.Index(field.RecordKeys, name.Text()))
	}
	return places[0] == 0 && slices.IsSorted(places)
}

type userName string

type password string

func (password) MarshalText() ([]byte, error) { return []byte("hidden"), nil }

func TestAwkwardDetail(t *testing.T) {
	for _, c := range []struct {
		attr         slog.Attr
		want, marked string
	}{
		{slog.Float64("a", math.NaN()), `{"a":"NaN"}`, ""},
		{slog.Any("a", errors.New("no")), `{"a":"no"}`, ""},
		{slog.Any("a", []byte{0xff}), `{"a":"/w=="}`, ""},
		{slog.Any("a", nil), `{"a":null}`, ""},
		{slog.Duration("a", time.Second), `{"a":1000000000}`, ""},
		{slog.Group("a"), ``, ""},
		{slog.Group("", "a", 1, "a", 2), `{"a":1,"a#2":2}`, "detail.a#2"},
		{slog.Any("a", json.RawMessage(`1},"sig":"x`)), `{"a":"1},\"sig\":\"x"}`, "detail.a"},
		{slog.Any("a", json.RawMessage("{\n\"b\": \"\\ud800\"}")), `{"a":{"b":"\\ud800"}}`, "detail.a.b"},
		{slog.Any("a", map[string]int{"\xff": 1}), `{"a":{"\\xff":1}}`, `detail.a."\\xff"`},
		{slog.Any("a", map[string]any{"b": "\xff"}), `{"a":{"b":"\\xff"}}`, "detail.a.b"},
		{slog.Any("a", password("\xff")), `{"a":"hidden"}`, ""},
		{slog.Any("a", []any{nil, (*int)(nil), json.Number("1.0"), json.Number("1,2")}), `{"a":[null,null,1.0,"1,2"]}`, ""},
		{slog.Any("a", userName("\xff")), `{"a":"\\xff"}`, "detail.a"},
		{slog.Any("a", struct{ B userName }{"\xff"}), `{"a":{"B":"\\xff"}}`, "detail.a.B"},
	} {
		draft, err := encode(record.Event{Action: "a", Outcome: record.Success, Detail: []slog.Attr{c.attr}}, line.Limits{})
		if got := draft.Body.Get("detail"); err != nil || string(got) != c.want || strings.Join(draft.Sanitized, " ") != c.marked {
			t.Errorf("%q gives %s, marked %q, %v; want %s", c.attr, got, draft.Sanitized, err, c.want)
		}
	}
}

func TestMistakesAreRefusedByName(t *testing.T) {
	for want, change := range map[string]func(*record.Event){
		"action: is required":    func(e *record.Event) { e.Action = " " },
		"is reserved":            func(e *record.Event) { e.Action = "AuditSeal.log.pruned" },
		"outcome: must be":       func(e *record.Event) { e.Outcome = "ok" },
		"event_id: is 256 bytes": func(e *record.Event) { e.ID = strings.Repeat("i", 256) },
		"ts: is outside":         func(e *record.Event) { e.Time = time.Unix(noon.UnixMilli(), 0) },
		"limit of 1000 bytes":    func(e *record.Event) { e.Reason = strings.Repeat("\x00", 200) },
		"more than 2 levels":     func(e *record.Event) { e.Detail = []slog.Attr{slog.Group("a", slog.Group("b", "c", 1))} },
		"detail.a: a chan int":   func(e *record.Event) { e.Detail = []slog.Attr{slog.Any("a", make(chan int))} },
	} {
		event := logtest.Event(0)
		change(&event)
		if _, err := encode(event, line.Limits{Bytes: 1000, Depth: 2}); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzScan(f *testing.F) {
	draft, err := encode(logtest.Event(0), line.Limits{})
	logtest.Check(f, err)
	f.Add(seal(draft, true))
	f.Add(seal(draft, false))
	f.Fuzz(func(t *testing.T, stored []byte) {
		var ends line.Ends
		if !ends.Scan(stored) {
			return
		}
		start := fmt.Sprintf(`{"v":1,"log":"%s","seq":%d,"recorded_at":"%s","hlc":"%s",`, ends.Log, ends.Seq, ends.RecordedAt, ends.HLC)
		id, ts, rest := line.SplitContent(ends.Content())
		if !strings.HasPrefix(string(stored), start+string(id)+string(ts)+string(rest)) || len(ends.Previous) != 64 {
			t.Errorf("%q is read as %+v", stored, ends)
		}
		if ends.SignedBy(ed25519.PublicKey(testKey[ed25519.SeedSize:])) && (ends.Seq != 7 || ends.Action() != "invoice.void") {
			t.Errorf("%q passes as signed", stored)
		}
	})
}
