package formats_test

import (
	"cmp"
	"errors"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/record"
)

func decode(text string, o formats.Options) (e line.Entry, err error) {
	var d formats.Decoder
	d.Reset(o)
	err = d.Decode([]byte(text), &e)
	return e, err
}

// fields returns e as the log would store it, without detail. The defaults for
// a missing id and time are left out too.
func fields(t *testing.T, e line.Entry) string {
	t.Helper()
	e.ID, e.RawDetail = cmp.Or(e.ID, "-"), nil
	draft, err := new(line.Encoder).Encode(&e, line.Limits{}.OrDefault(), time.Unix(0, 0))
	if err != nil {
		t.Fatal(err)
	}
	return strings.NewReplacer(`"event_id":"-",`, "", `"ts":"1970-01-01T00:00:00.000000Z",`, "", `"`, "").Replace(string(draft.Body))
}

func mapped(t *testing.T, texts ...string) (o formats.Options) {
	t.Helper()
	for _, text := range texts {
		m, err := formats.ParseMapping(text)
		if err != nil {
			t.Fatal(err)
		}
		o.Map = append(o.Map, m)
	}
	return o
}

func TestOwnInput(t *testing.T) {
	e, err := decode(`{"Event_ID":7,"ACTION":"a","action_version":2,"outcome":"Allow","reason":"r","principal":"p",
		"principal_kind":"k","auth_source":"s","authenticated_by":"one","presenter":{"Kind":"bridge","id":"b"},"tenant":null,
		"scope":"sc","resource":"re","resource_kind":"rk","remote_addr":"ra","correlation_id":"c","approvers":["x","y"],
		"policy":{"generation":3,"decision":"d","matches":[{"id":"m","effect":"e"}]},"detail":{"Z": 1.0, "a": 1e400}}`, formats.Options{})
	if err != nil {
		t.Fatal(err)
	}
	want := "{event_id:7,action:a,action_version:2,outcome:success,reason:r,principal:p,principal_kind:k,auth_source:s," +
		"authenticated_by:[one],presenter:{kind:bridge,id:b},scope:sc,resource:re,resource_kind:rk,remote_addr:ra," +
		"correlation_id:c,policy:{generation:3,decision:d,matches:[{id:m,effect:e}]},approvers:[x,y]}"
	if got := fields(t, e); got != want || string(e.RawDetail) != `{"Z":1.0,"a":1e400}` {
		t.Errorf("got %s with detail %s", got, e.RawDetail)
	}
}

func TestRefusalsNameTheFieldAndNoValue(t *testing.T) {
	const good = `"action":"a","outcome":"ok",`
	for text, wants := range map[string][]string{
		`{"acton":"SECRET","outcome":"SECRET","ts":"SECRET"}`:    {"acton: ", "did you mean action?", "outcome: must be", "ts: is not a time", "action: is required"},
		`{` + good + `"colour":"SECRET"}`:                        {"colour: ", "detail", "--map"},
		`{` + good + `"submitter":{"id":"SECRET"}}`:              {"submitter: is set by the log"},
		`{` + good + `"Action":"SECRET"}`:                        {"action: is given twice"},
		`{` + good + `"detail":{"k":"SECRET","k":1}}`:            {"detail.k: is given twice"},
		`{` + good + `"detail":["SECRET"],"tenant":{}}`:          {"detail: must be an object", "tenant: must be a string"},
		`{` + good + `"policy":{"matches":[{"rule":"SECRET"}]}}`: {"policy.matches.0.rule: "},
		`{` + good + `"action_version":"SECRET"}`:                {"action_version: must be a whole number"},
		`{` + good + `"reason":"SECRET\ud800"}`:                  {"reason: has broken Unicode"},
		`{` + good + `"reason":SECRET}`:                          {"not valid JSON"},
		`{` + good + `"\u001b[2J":1}`:                            {`"\x1b[2J": `},
		`"SECRET"`:                                               {"not a string"},
	} {
		_, err := decode(text, formats.Options{})
		var invalid *record.InvalidError
		if !errors.As(err, &invalid) || strings.Contains(err.Error(), "SECRET") {
			t.Fatalf("%s: %v", text, err)
		}
		for _, want := range wants {
			if !strings.Contains(err.Error(), want) {
				t.Errorf("%s: %q lacks %q", text, err, want)
			}
		}
	}
}

func TestRepair(t *testing.T) {
	for _, c := range []struct{ text, detail, sanitized string }{
		{`{"action":"a","outcome":"ok","Reason":"\ud800","detail":{"k":1,"k":2}}`, `{"k":1,"k#2":2}`, "reason detail.k#2"},
		{`{"action":"a","outcome":"ok","action":"b"}`, `{"action#2":"b"}`, "detail.action#2"},
		{`{"auditID":"` + "\xff" + `","verb":"get"}`, `{"auditID":"\\xff","verb":"get"}`, "detail.auditID"},
	} {
		e, err := decode(c.text, formats.Options{Repair: true})
		if err != nil || string(e.RawDetail) != c.detail || strings.Join(e.Sanitized, " ") != c.sanitized {
			t.Errorf("%s: detail %s, sanitized %q, error %v", c.text, e.RawDetail, e.Sanitized, err)
		}
	}
}

func TestMappings(t *testing.T) {
	const text = `{"op":"AuditSeal.x","who":{"ID":7},"hosts":[{"name":"h"}],"a.b":"dotted","code":403,"tenant":"acme","note":"?"}`
	const common = "{action:imported.auditseal.x,outcome:"
	for want, mappings := range map[string][]string{
		common + "unknown,principal:anonymous,tenant:acme,format:json}":                    {"action=op", "outcome=note"},
		common + "denied,principal:7,tenant:acme,resource:h,format:json}":                  {"action=op", "outcome=code", "principal=Who.id", "resource=hosts.0.name"},
		"{action:fixed,outcome:success,principal:dotted,tenant:other,format:json}":         {"action=:fixed", "outcome=:ok", "principal=a.b", "tenant=:other"},
		"{action:dotted,outcome:unknown,principal:anonymous,tenant:acme,format:json}":      {"action=absent", `action="a.b"`, "action=op"},
		common + "unknown,principal:anonymous,presenter:{id:403},tenant:acme,format:json}": {"action=op", "presenter.id=code"},
	} {
		e, err := decode(text, mapped(t, mappings...))
		if err != nil {
			t.Fatal(err)
		}
		if got := fields(t, e); got != want || string(e.RawDetail) != text {
			t.Errorf("%s:\ngot  %s\nwant %s", mappings, got, want)
		}
	}
	if _, err := decode(text, mapped(t, "action=absent", "ts=note")); err == nil ||
		!strings.Contains(err.Error(), "nothing at absent") || !strings.Contains(err.Error(), "ts: is not a time") {
		t.Errorf("paths that miss: %v", err)
	}
	if e, err := decode(`{"auditID":"1","verb":"get"}`, mapped(t, "tenant=:prod")); err != nil || e.Format != "k8s" || e.Tenant != "prod" {
		t.Errorf("a mapping on top of a detected format: %+v, %v", e, err)
	}
}

func TestBadMappings(t *testing.T) {
	for text, want := range map[string]string{
		"action": "FIELD=PATH", "action=": "FIELD=PATH", "principle=user": "did you mean principal", "submitter=x": "no field",
		"detail=x": "whole original", "outcome=:maybe": "must be success", "action=a..b": "empty part",
	} {
		if _, err := formats.ParseMapping(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestResetLetsGoOfALongField(t *testing.T) {
	const long = 3 << 20
	held := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	var d formats.Decoder
	d.Reset(formats.Options{})
	before := held()
	if err := d.Decode([]byte(`{"action":"a","outcome":"success","resource":"`+strings.Repeat("r", long)+`"}`), new(line.Entry)); err != nil {
		t.Fatal(err)
	}
	d.Reset(formats.Options{})
	if grown := held() - before; grown > long/2 {
		t.Errorf("a decoder that was reset holds %d bytes", grown)
	}
	runtime.KeepAlive(&d)
}

func FuzzDecode(f *testing.F) {
	for n, c := range systemCases {
		f.Add(c.text, uint8(n))
	}
	for _, cases := range meanings {
		for _, c := range cases {
			f.Add(c.text, uint8(len(formats.Readable())))
		}
	}
	f.Fuzz(func(t *testing.T, text string, choice uint8) {
		names := append(formats.Readable(), "")
		e, err := decode(text, formats.Options{Format: names[int(choice)%len(names)], Repair: choice > 127})
		if err == nil && e.Format != "" {
			fields(t, e) // fails unless the log would store it
		}
	})
}

func FuzzParseMapping(f *testing.F) {
	f.Add(`principal=user."a.b".0`)
	f.Add("tenant=:acme")
	f.Fuzz(func(t *testing.T, text string) {
		m, err := formats.ParseMapping(text)
		if err != nil {
			return
		}
		e, err := decode(`{"action":"a","user":{"a.b":[1]}}`, formats.Options{Map: []formats.Mapping{m}})
		if err == nil && !slices.Contains(formats.Readable(), e.Format) {
			t.Errorf("%s: format %q", m, e.Format)
		}
	})
}
