package record_test

import (
	"encoding/json"
	"strconv"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

const sample = `{"v":1,"log":"audit-1","seq":7,"ts":"2026-06-30T08:15:00.000000Z","action":"a\n","policy":{"matches":[{"id":"r1"}]},"detail":{"a.b":[1.0,"x"]}}`

func TestText(t *testing.T) {
	parsed, err := record.Parse([]byte(sample))
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{"action": "a\n", `detail."a.b".0`: "1.0", "policy.matches.id": "r1", "tenant": "", "a..b": ""} {
		if got, ok := parsed.Text(path); got != want || ok != (want != "") {
			t.Errorf("%s gives %q, %t", path, got, ok)
		}
	}
}

func TestParseRefusesWhatIsNoRecord(t *testing.T) {
	for _, text := range []string{"", "{}", "[]", sample[:70], `{"v":2,"log":"a","seq":0,"action":"a"}`} {
		if _, err := record.Parse([]byte(text)); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}

func TestHashAsText(t *testing.T) {
	var back record.Hash
	text, _ := record.Hash{1, 255}.MarshalText()
	if back.UnmarshalText(text) != nil || back != (record.Hash{1, 255}) || back.UnmarshalText(text[2:]) == nil {
		t.Errorf("%s comes back as %s, or a short hash is accepted", text, back)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sample))
	f.Fuzz(func(t *testing.T, text []byte) {
		parsed, err := record.Parse(text)
		if compact, invalid := jsonx.Compact(nil, text); err != nil || invalid != nil || string(compact) != string(text) {
			return
		}
		var members map[string]json.RawMessage
		err = json.Unmarshal(text, &members)
		if seq, _ := strconv.ParseInt(string(members["seq"]), 10, 64); err != nil || seq != parsed.Seq || string(members["detail"]) != string(parsed.Detail) {
			t.Errorf("%s is read as %+v (%v)", text, parsed, err)
		}
	})
}
