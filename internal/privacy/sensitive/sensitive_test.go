package sensitive_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func parse(t *testing.T, texts ...string) sensitive.Paths {
	t.Helper()
	paths, err := sensitive.ParseRedactions(texts)
	logtest.Check(t, err)
	return paths
}

func TestFieldsThatOrderTheLogCannotBeRedacted(t *testing.T) {
	for _, path := range []string{"v", "log", "seq", "nonce", "prev_hash", "key", "sig"} {
		if _, err := sensitive.ParseRedactions([]string{path}); err == nil || !strings.Contains(err.Error(), "must stay readable") {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestStringsAreSortedAndDistinct(t *testing.T) {
	got := parse(t, "principal", "detail.b", "principal").Strings()
	if !slices.Equal(got, []string{"detail.b", "principal"}) {
		t.Error(got)
	}
}

func TestCovers(t *testing.T) {
	paths := parse(t, "detail.users.email")
	for place, want := range map[string]bool{
		"detail.users.email":       true,
		"detail.users.email.work":  true,
		"detail.users.3.email":     true,
		"detail.users":             false,
		"detail.users.name":        false,
		"detail.users.first.email": false,
		"principal":                false,
	} {
		if got := paths.Covers(strings.Split(place, ".")); got != want {
			t.Errorf("%s: %v", place, got)
		}
	}
}

func TestCopiesAreFound(t *testing.T) {
	event := jsonx.Value(`{"principal":"Ana","remote_addr":"192.0.2.7:443","detail":{"id":"é\"x","pin":42,"mail":"ana@example.com"}}`)
	values := parse(t, "principal", "remote_addr", "detail").Find(event)
	for candidate, want := range map[string]bool{
		`"ANA"`:                    true,
		`"sent by ana, twice"`:     true,
		`"banana"`:                 false, // a short value must be a whole word
		`"xana@example.comx"`:      true,  // a long one need not
		`"from 192.0.2.7"`:         true,  // without its port
		`"q=%61na"`:                true,
		`"{\"a\":\"\\u0061na\"}"`:  true,
		`42`:                       true,
		`"room 42"`:                false, // too short to look for inside text
		`true`:                     false,
		`"nothing of the kind, 7"`: false,
	} {
		if got := values.FoundIn(jsonx.Value(candidate)); got != want {
			t.Errorf("%s: %v", candidate, got)
		}
	}
}

func TestRedact(t *testing.T) {
	const seal = `,"nonce":"n","prev_hash":"h","key":1,"sig":"s"}`
	for name, c := range map[string]struct{ stored, want string }{
		"a line without the path keeps its seal": {
			`{"seq":1,"resource":"a"` + seal,
			`{"seq":1,"resource":"a"` + seal,
		},
		"copies go, in values and in names, but not in fixed fields": {
			`{"seq":1,"action":"ana.login","principal":"ana","reason":"ana left","detail":{"ana":1,"n":2}` + seal,
			`{"seq":1,"action":"ana.login","principal":"[REDACTED]","reason":"[REDACTED]","detail":{"[REDACTED]#1":1,"n":2}}`,
		},
		"a signature that could confirm a guess goes": {
			`{"principal":"ana","format":"tkeeper","detail":{"signature":"abc"}` + seal,
			`{"principal":"[REDACTED]","format":"tkeeper","detail":{"signature":"[REDACTED]"}}`,
		},
		"a signature over nothing hidden stays": {
			`{"format":"tkeeper","detail":{"signature":"abc"}` + seal,
			`{"format":"tkeeper","detail":{"signature":"abc"}` + seal,
		},
		"RedDB's hash is of the previous event, so it always goes": {
			`{"format":"reddb","detail":{"prev_hash":"abc"}` + seal,
			`{"format":"reddb","detail":{"prev_hash":"[REDACTED]"}}`,
		},
	} {
		if got := parse(t, "principal").Redact(jsonx.Value(c.stored)); string(got) != c.want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, c.want)
		}
	}
}
