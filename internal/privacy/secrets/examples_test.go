package secrets

import (
	"encoding/base64"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/record"
)

// An example is a line of testdata/examples.txt.
type example struct {
	given, want string
	isDetail    bool
}

func examples(t testing.TB) (all []example) {
	file, err := os.ReadFile("testdata/examples.txt")
	if err != nil {
		t.Fatal(err)
	}
	wholeValue, part := regexp.MustCompile(`([:,\[])«["{\[][^»]*»`), regexp.MustCompile(`«[^»]*»`)
	for text := range strings.Lines(string(file)) {
		text = strings.ReplaceAll(strings.TrimRight(text, "\r\n"), "↵", "\n")
		if text == "" || text[0] == '#' {
			continue
		}
		e := example{given: strings.NewReplacer("«", "", "»", "").Replace(text), isDetail: strings.HasPrefix(text, `{"`)}
		if e.isDetail {
			text = wholeValue.ReplaceAllString(text, "$1"+quotedMarker)
		}
		e.want = part.ReplaceAllString(text, Marker)
		all = append(all, e)
	}
	return all
}

// screened returns what is stored of a detail or a text, and whether it is marked as sanitized.
func screened(t *testing.T, s *Screen, given string, isDetail bool) (stored string, marked bool) {
	t.Helper()
	key, event, detail := "reason", record.Event{Reason: given}, ""
	if isDetail {
		key, event, detail = "detail", record.Event{}, given
	}
	draft := draftOf(t, event, detail)
	s.RedactDraft(&draft)
	return draft.Body.Get(key).Text(), len(draft.Sanitized) > 0
}

func TestExamples(t *testing.T) {
	s := newScreen(t)
	for _, e := range examples(t) {
		if got, marked := screened(t, s, e.given, e.isDetail); got != e.want || marked != (e.want != e.given) {
			t.Errorf("%s\n got %s (sanitized: %v)\nwant %s", e.given, got, marked, e.want)
		}
		// An event may be screened twice, as when one log is imported into another.
		if again, _ := screened(t, s, e.want, e.isDetail); again != e.want {
			t.Errorf("a second screening changes\n     %s\n  to %s", e.want, again)
		}
	}
}

func TestRedactBytesLeavesTheRestToTheCollector(t *testing.T) {
	encoded := base64.StdEncoding.EncodeToString([]byte("password=Zq7"))
	got := newScreen(t).RedactBytes([]byte(`{"detail":{"max_token":10,"q":"max_token=2","body":["` + encoded + `","YWJj"]}}`))
	if want := `{"detail":{"max_token":10,"q":"max_token=2","body":["[REDACTED]","YWJj"]}}`; string(got) != want {
		t.Errorf("got %s", got)
	}
}

func TestNotSecret(t *testing.T) {
	s, err := New([]string{"sync_token"}, "max_token", "detail.usage.token", "detail.change.new", "detail.secret.tier")
	if err != nil {
		t.Fatal(err)
	}
	for given, want := range map[string]string{
		`{"maxToken":1,"q":"max_token=2","p":{"name":"MAX_TOKEN","value":3}}`: "",
		`{"Usage":[{"TOKEN":1}]}`:                                     "",
		`{"usage":"{\"token\":1}"}`:                                   "",
		`{"climax_token":1,"token":2,"sync_token":3}`:                 `{"climax_token":§,"token":§,"sync_token":§}`,
		`{"usage":{"token":{"n":1,"password":"x"}}}`:                  `{"usage":{"token":{"n":1,"password":§}}}`,
		`{"change":{"field":"token","old":1,"new":2}}`:                `{"change":{"field":"token","old":§,"new":2}}`,
		`{"secret":{"tier":1,"other":2}}`:                             `{"secret":{"tier":1,"other":§}}`,
		`{"max_token":"` + jwt + `","usage":{"token":"` + jwt + `"}}`: `{"max_token":§,"usage":{"token":§}}`,
	} {
		if want = strings.ReplaceAll(want, "§", quotedMarker); want == "" {
			want = given
		}
		if got, _ := screened(t, s, given, true); got != want {
			t.Errorf("%s\n got %s\nwant %s", given, got, want)
		}
	}
	for _, entry := range []string{"", "*_token", "detail..token", "PIN"} {
		if _, err := New([]string{"pin"}, entry); err == nil || !strings.Contains(err.Error(), "not_secret") {
			t.Errorf("%q: %v", entry, err)
		}
	}
}
