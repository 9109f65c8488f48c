package reader_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

func withMapping(t testing.TB, text string) reader.Options {
	t.Helper()
	file, err := formats.ParseMappingFile("app.toml", []byte("name = 'app'\n"+text))
	if err != nil {
		t.Fatal(err)
	}
	return reader.Options{MappingFile: file}
}

// gist gives action|outcome|principal|remote_addr|resource for each item, and ! for a refused one.
func gist(items []reader.Item) string {
	var parts []string
	for _, item := range items {
		e := item.Entry
		text := strings.TrimRight(fmt.Sprintf("%s|%s|%s|%s|%s", e.Action, e.Outcome, e.Principal, e.RemoteAddr, e.Resource), "|")
		if item.Err != nil {
			text = "!"
		}
		parts = append(parts, text)
	}
	return strings.Join(parts, ", ")
}

// readBothWays checks the gist of text, read as a file and line by line.
func readBothWays(t *testing.T, text string, o reader.Options, want string) []reader.Item {
	t.Helper()
	whole := readText(t, text, o)
	var items []reader.Item
	decoder := reader.NewLineDecoder(o)
	for one := range strings.Lines(text) {
		items = decoder.Append(items, []byte(one))
	}
	if gist(whole.items) != want || gist(items) != want || whole.err != nil {
		t.Fatalf("%s\nas a file:    %s (%v)\nline by line: %s\nwant:         %s", text, gist(whole.items), whole.err, gist(items), want)
	}
	return whole.items
}

var mappingCases = []struct{ name, mapping, input, want string }{
	{
		"no header", "input = 'csv'\ncolumns = 4\nfields = { ts = 1, principal = '2', resource = '3', action = 'sql.{4}' }",
		"2026-03-02 10:00:00.123 UTC,mira,shop,SELECT\n2026-03-02 10:00:01.123 UTC,olek,\"a,b\",DELETE\n2026-03-02,cut\n2026-03-02,a,b,c,d\n",
		"sql.SELECT|unknown|mira||shop, sql.DELETE|unknown|olek||a,b, !, !",
	},
	{
		"a split keeps the wrapper's fields", "split = 'events'\nfields = { ts = 'id.time', action = 'name', principal = 'actor.email' }",
		`{"id":{"time":"2026-03-02T10:00:00Z"},"events":[{"name":"edit"},{"name":"share"},7],"actor":{"email":"mira@x.test"}}` + "\n" + `{"events":[]}` + "\n" + `{"name":"alone"}`,
		"edit|unknown|mira@x.test, share|unknown|mira@x.test, !, alone|unknown",
	},
	{
		"a constant action", "split = 'value'\nfields = { ts = 'at', action = ':login', principal = 'upn' }",
		`{"value":[{"at":"2026-03-02T10:00:00Z","upn":"mira"},{"at":"2026-03-02T10:00:00Z","upn":"olek"}]}`,
		"login|unknown|mira, login|unknown|olek",
	},
	{
		"lists in lists, and a name in both", "split = ['items', 'data.list']\nfields = { action = 'n', principal = 'who', resource = 'n#2' }",
		`{"who":"mira","items":[{"n":"outer","data":{"list":[{"n":"a"},{"n":"b"}]}}]}`,
		"a|unknown|mira||outer, b|unknown|mira||outer",
	},
	{"only the named list is split", "fields.action = ':x'", `{"items":[{"a":1},{"a":2}]}`, "x|unknown"},
	{
		"a list in a string", "parse_json = 'body'\nsplit = 'body.all'\nfields.action = 'n'",
		`{"body":"{\"all\":[{\"n\":\"a\"},{\"n\":\"b\"}]}"}`, "a|unknown, b|unknown",
	},
	{
		"outcomes", "fields = { action = 'op', outcome = 'r' }\n[outcomes]\nsuccess = [0, 'AUDIT_.*']\nfailure = ['AUDIT_FAILURE', '.*_ERROR']\ndenied = 'AccessDenied'",
		`{"op":"a","r":"AUDIT_FAILURE"}` + "\n" + `{"op":"a","r":"AccessDenied"}` + "\n" + `{"op":"a","r":"LOGIN_ERROR"}` + "\n" +
			`{"op":"a","r":0}` + "\n" + `{"op":"a","r":70}` + "\n" + `{"op":"a","r":"ok"}` + "\n" + `{"op":"a","outcome":"success"}`,
		"a|failure, a|denied, a|failure, a|success, a|unknown, a|unknown, a|unknown",
	},
	{
		"text", `input = 'text'
		[[rule]]
		match.line = 'CEF:0\|(?:[^|]*\|){4}(?<name>[^|]*)\|\d+\|suser=(?<user>\S+)'
		fields = { action = 'name', principal = 'user' }
		[[rule]]
		match.line = '#.*'
		skip = true`,
		"\ufeffCEF:0|Acme|Gate|1|100|login|3|suser=mira\r\n# note\n\n{\"action\":\"a\",\"outcome\":\"ok\"}\nCEF:0|Acme|Gate|1|101|logout|3|suser=olek",
		"login|unknown|mira, !, logout|unknown|olek",
	},
	{
		"a group hides a member", "match.msg = 'login(?: by (?<user>.+))?'\nfields = { action = ':login', principal = 'user' }",
		`{"msg":"login by mira","user":"root"}` + "\n" + `{"msg":"login","user":"root"}` + "\n" + `{"msg":"no login"}`,
		"login|unknown|mira, login|unknown, !",
	},
	{"a bad time", "fields = { action = 'a', ts = 't' }", `{"a":"x","t":"soon"}`, "!"},
	{"a duplicate key in an element", "split = 'l'\nfields.action = 'a'", `{"w":1,"l":[{"a":"x","a":"y"},{"a":"z"}]}`, "!, z|unknown"},
}

func TestMappingFiles(t *testing.T) {
	for _, test := range mappingCases {
		t.Run(test.name, func(t *testing.T) { readBothWays(t, test.input, withMapping(t, test.mapping), test.want) })
	}
}

func TestJSONInACellIsParsedIntoDetail(t *testing.T) {
	o := withMapping(t, "input = 'csv'\nparse_json = 'AuditData'\nfields = { action = 'Operation', principal = 'UserId', outcome = 'AuditData.ResultStatus' }")
	got := readText(t, "Report\nOperation,UserId,AuditData\nUserLoginFailed,mira,\"{\"\"ResultStatus\"\":\"\"Failed\"\"}\"\nCut,olek,{\n", o)
	if gist(got.items) != "UserLoginFailed|failure|mira, Cut|unknown|olek" ||
		got.items[0].Entry.RawDetail.Get("AuditData", "ResultStatus").Text() != "Failed" {
		t.Errorf("got %s, %+v", gist(got.items), got)
	}
}

func TestMapFlagsKeepTheWrappersFields(t *testing.T) {
	o := reader.Options{Limits: line.Limits{Bytes: 500}}
	for _, text := range []string{"action=name", "principal=actor.email"} {
		m, err := formats.ParseMapping(text)
		if err != nil {
			t.Fatal(err)
		}
		o.Map = append(o.Map, m)
	}
	const actor = `"actor":{"email":"mira"}`
	readBothWays(t, `{"events":[{"name":"edit"},{"name":"share"}],`+actor+`}`, o, "edit|unknown|mira, share|unknown|mira")

	// A wrapper that cannot be held whole passes on what comes before its list, and reports what comes after.
	list := `"events":[` + strings.Repeat(`{"name":"edit"},`, 999) + `{"name":"last"}]`
	for text, end := range map[string]string{"{" + actor + "," + list + "}": "last|unknown|mira", "{" + list + "," + actor + "}": "last|unknown, !"} {
		if got := gist(readText(t, text, o).items); !strings.HasSuffix(got, end) {
			t.Errorf("got …%s, want …%s", got[len(got)-40:], end)
		}
	}
}

func TestPaddedCellsWithNoHeaderGetANotice(t *testing.T) {
	o := withMapping(t, "input = 'csv'\ncolumns = 2\nfields = { action = 1, principal = 2 }")
	if padded, plain := readText(t, "a, mira", o), readText(t, "a,mira", o); len(padded.notices) != 1 || plain.notices != nil {
		t.Errorf("got %q and %q", padded.notices, plain.notices)
	}
}

func TestASplitIsBounded(t *testing.T) {
	text := `{"pad":"` + strings.Repeat("x", 100_000) + `","l":[` + strings.Repeat("{},", 1000) + `{}]}`
	items := reader.NewLineDecoder(withMapping(t, "split = 'l'\nfields.action = ':a'")).Append(nil, []byte(text))
	if len(items) != 1 || items[0].Err == nil || !strings.Contains(items[0].Err.Error(), "32 MiB") {
		t.Errorf("got %d items", len(items))
	}
}

func FuzzMappedInput(f *testing.F) {
	var all []reader.Options
	for n, test := range mappingCases {
		all = append(all, withMapping(f, test.mapping))
		f.Add(uint8(n), test.input)
	}
	all = append(all, reader.Options{})
	for _, test := range shippedCases {
		f.Add(uint8(len(all)-1), test.input)
	}
	f.Fuzz(func(t *testing.T, n uint8, text string) {
		o := all[int(n)%len(all)]
		o.Repair = true
		for _, item := range reader.NewLineDecoder(o).Append(read(strings.NewReader(text), o).items, []byte(text)) {
			if item.Err != nil || item.Entry.Format == "" {
				continue
			}
			if _, err := jsonx.Compact(nil, item.Entry.RawDetail); err != nil || item.Entry.Action == "" || item.Entry.Outcome == "" {
				t.Fatalf("%+v: %v", item.Entry, err)
			}
		}
	})
}
