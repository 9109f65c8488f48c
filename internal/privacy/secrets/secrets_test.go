package secrets

import (
	"encoding/base64"
	"encoding/json"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

const (
	jwt = "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJhbmEifQ.c2lnbmF0dXJl"
	pem = "-----BEGIN RSA PRIVATE KEY-----\nMIIBOgIBAAJBAKj34GkxFhD9\n-----END RSA PRIVATE KEY-----"
)

func newScreen(t testing.TB) *Screen {
	s, err := New([]string{"door-PIN"})
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func draftOf(t testing.TB, event record.Event, detail string) line.Draft {
	t.Helper()
	event.Action, event.Outcome = "a", record.Success
	entry := line.Entry{Event: event}
	var err error
	if detail != "" {
		if entry.RawDetail, err = jsonx.CompactVerbatim(nil, []byte(detail)); err != nil {
			t.Fatal(err)
		}
	}
	draft, err := new(line.Encoder).Encode(&entry, line.Limits{}.OrDefault(), time.Unix(0, 0))
	if err != nil {
		t.Fatal(err)
	}
	return draft
}

func TestDetail(t *testing.T) {
	s := newScreen(t)
	for _, c := range []struct{ given, want, sanitized string }{
		{`{"Password":"x","n":1.0}`, `{"Password":"R","n":1.0}`, "detail.Password"},
		{`{"a":[{"b":[{"X-Api-Key":1234}]}]}`, `{"a":[{"b":[{"X-Api-Key":"R"}]}]}`, "detail.a.0.b.0.X-Api-Key"},
		{`{"enable secret":{"a":1},"sessionToken":[1],"doorPin":1234}`, `{"enable secret":"R","sessionToken":"R","doorPin":"R"}`,
			`detail."enable secret" detail.sessionToken detail.doorPin`},
		{`{"password#2":"x","password_confirmation":"x"}`, `{"password#2":"R","password_confirmation":"R"}`, "detail.password#2 detail.password_confirmation"},
		{`{"pass\u0077ord":"x","e":"\u00E9"}`, `{"pass\u0077ord":"R","e":"\u00E9"}`, "detail.password"},
		{`{"body":"{\"in\": \"{\\\"token\\\": 7}\"}"}`, `{"body":"{\"in\":\"{\\\"token\\\":\\\"R\\\"}\"}"}`, "detail.body"},
		{`{"env":[{"name":"DB_PASSWORD","value":"x"},{"name":"HOME","value":"/"}]}`,
			`{"env":[{"name":"DB_PASSWORD","value":"R"},{"name":"HOME","value":"/"}]}`, "detail.env.0.value"},
		{`{"argv":["db","--password","x","y"]}`, `{"argv":["db","--password","R","y"]}`, "detail.argv.2"},
		{`{"o":{"data":{"k":"eA=="},"kind":"Secret"}}`, `{"o":{"data":"R","kind":"Secret"}}`, "detail.o.data"},
		{`{"objectRef":{"resource":"secrets"},"requestObject":[{"op":"add","value":"eA=="}],"responseObject":{"items":[{"data":{"k":"x"}}]}}`,
			`{"objectRef":{"resource":"secrets"},"requestObject":[{"op":"add","value":"R"}],"responseObject":{"items":[{"data":"R"}]}}`,
			"detail.requestObject.0.value detail.responseObject.items.0.data"},
		{`{"` + jwt + `":1,"R":2}`, `{"R":1,"R#2":2}`, "detail.R detail.R#2"},
		{`{"key_id":"k","token_type":"Bearer","secret_name":"s","authorization.k8s.io/decision":"allow","max_tokens":5,"password":null,` +
			`"kind":"ConfigMap","data":{"a":"b"},"client_token":"hmac-sha256:` + strings.Repeat("ab", 32) + `"}`, "", ""},
		{`{"token":"hmac-sha256:hunter2"}`, `{"token":"R"}`, "detail.token"},
	} {
		spell := strings.NewReplacer(`"R`, `"`+Marker, `.R`, `.`+Marker).Replace
		if c.want == "" {
			c.want = c.given
		}
		draft := draftOf(t, record.Event{}, spell(c.given))
		s.RedactDraft(&draft)
		if got := string(draft.Body.Get("detail")); got != spell(c.want) || strings.Join(draft.Sanitized, " ") != spell(c.sanitized) {
			t.Errorf("%s\n got %s %q\nwant %s %q", c.given, got, draft.Sanitized, spell(c.want), c.sanitized)
		}
	}
}

var textCases = map[string]string{
	"mallory " + jwt + " x":                                  "mallory § x",
	"mallory" + jwt:                                          "mallory§",
	jwt + ".mallory":                                         "§.mallory",
	"a " + pem + " b":                                        "a § b",
	pem[:56] + " mallory":                                    "§ mallory",
	"sent Bearer abc.DEF-123 twice":                          "sent Bearer § twice",
	"used basic YW5hOmh1bnRlcjI= once":                       "used basic § once",
	"postgres://ana:p@ss@db.example/x":                       "postgres://ana:§@db.example/x",
	"/login?user=ana&password=hunter2&next=/":                "/login?user=ana&password=§&next=/",
	`run --token abc password="a b" -v`:                      `run --token § password="§" -v`,
	"Host: a\r\nCookie: a=b; c=d\r\nAccept: *":               "Host: a\r\nCookie: §\r\nAccept: *",
	`cut short: {"user":"ana","secret":"hunt\"er2","pwd":12`: `cut short: {"user":"ana","secret":"§","pwd":§`,
	`{'api_key': 'abc', 'n': 1}`:                             `{'api_key': '§', 'n': 1}`,
	"for asl_0123abcd_" + strings.Repeat("A2", 13):           "for §",
	base64.StdEncoding.EncodeToString([]byte(pem)):           "§",
	"Bearer 12|abcd, Bearer\tabc:d":                          "Bearer §, Bearer\t§",
	"bad API key: abc, for ana":                              "bad API key: §, for ana",
	"> Cookie: a='b'; c=d":                                   "> Cookie: §",
	"user {Name:ana Password:abc}":                           "user {Name:ana Password:§}",
	`body {"password":{"a":{"b":"}"},"c":"d"},"n":1}`:        `body {"password":§,"n":1}`,
	"Authorization=Token abc&n=1":                            "Authorization=§&n=1",
	"password=[REDACTED]abc":                                 "password=§",
	"postgres://ana:ab/c@db":                                 "postgres://ana:§@db",
	pem[:32] + "Proc-Type: 4,ENCRYPTED\nDEK-Info: AES-128-CBC,00\n\n" + pem[32:56]: "§",
	"form-data; name=\"pwd\"\r\n\r\na b\r\n--x":                                    "form-data; name=\"pwd\"\r\n\r\n§\r\n--x",
	"keyJanuary.report.pdf":                   "",
	"cupbearer mallory --no-password mallory": "",
	"https://host:8443?to=ana@example.com":    "",
	"invalid token: expired":                  "",
	"missing bearer token":                    "",
	"basic authentication failed":             "",
	"api_key:k-123":                           "",
	"https://example.com:8443/a@b?key_id=7":   "",
	"-----BEGIN PUBLIC KEY-----":              "",
}

func TestOnlyTheSpanGoes(t *testing.T) {
	s := newScreen(t)
	for given, want := range textCases {
		sanitized := []string{"principal"}
		if want == "" {
			want, sanitized = given, nil
		}
		draft := draftOf(t, record.Event{Principal: given}, "")
		s.RedactDraft(&draft)
		if got := draft.Body.Get("principal").Text(); got != strings.ReplaceAll(want, "§", Marker) || !slices.Equal(draft.Sanitized, sanitized) {
			t.Errorf("%q\n got %q %q\nwant %q", given, got, draft.Sanitized, want)
		}
	}
}

func TestAnIDThatHeldASecretCannotMakeADuplicate(t *testing.T) {
	draft := draftOf(t, record.Event{ID: jwt}, "")
	newScreen(t).RedactDraft(&draft)
	if draft.GivenID || draft.ID != Marker {
		t.Errorf("id %q, given %v", draft.ID, draft.GivenID)
	}
}

// checkText holds the quick pass to the full walk, and the walk to valid, stable JSON.
func checkText(t *testing.T, s *Screen, name, text string) {
	draft := draftOf(t, record.Event{Reason: text, Detail: []slog.Attr{
		slog.String(name, "v"), slog.Group("g", slog.String("name", name), slog.String("value", "v")), slog.Any("argv", []string{text, "v"}),
	}}, "")
	w := walker{Screen: s}
	body := w.value(nil, outline(draft.Body), ordinary)
	if w.changes > 0 && !s.mayContainSecret(draft.Body) {
		t.Fatalf("the quick pass misses %s", draft.Body)
	}
	if _, err := jsonx.Compact(nil, body); err != nil || !json.Valid(body) || (w.changes == 0) != (string(body) == string(draft.Body)) {
		t.Fatalf("%s became %s with %d changes: %v", draft.Body, body, w.changes, err)
	}
}

func TestQuickPassMissesNothing(t *testing.T) {
	s, random := newScreen(t), rand.New(rand.NewPCG(3, 4))
	pieces := []string{"pass", "word", "Token", "api", "key", "_", "-", "--", " ", "=", ":", ": ", "'", "x", "1", "://", "@", "/", "Bearer", "basic",
		"YTpi", "+", "%20", jwt, "[", "]", "{", "}", "value", "abcd",
		"<", ">", "</", "(", ")", ",", ";", "&", "?", "%3D", "name", "sig", "mysql", "-p", "identified by ", "into t", "values", "SECRET", "$$", "set "}
	text := func() (text string) {
		for range random.IntN(7) {
			text += pieces[random.IntN(len(pieces))]
		}
		return text
	}
	for n := range 30_000 {
		if n%2 == 0 {
			checkText(t, s, "k", text())
		} else {
			checkText(t, s, text(), "t")
		}
	}
}

func FuzzScreen(f *testing.F) {
	for text := range textCases {
		f.Add("password", text)
		f.Add("k", text)
	}
	for _, e := range examples(f) {
		f.Add("k", e.given)
	}
	s := newScreen(f)
	f.Fuzz(func(t *testing.T, name, text string) { checkText(t, s, name, text) })
}
