package formats_test

import (
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/formats"
)

func TestMistakesInAMappingNameTheFileTheKeyAndTheFix(t *testing.T) {
	const named, sound = "name = 'a'\n", "name = 'a'\nfields.action = 'x'\n"
	for text, complaint := range map[string]string{
		"":                                                    "app.toml: name: give the format a name",
		"name = 'tkeeper'":                                    "app.toml: name: tkeeper is a built-in format",
		named:                                                 "app.toml: fields.action: is required",
		sound + "splitt = 'a'":                                `app.toml:3: unknown key "splitt"; did you mean split?`,
		sound + "input = 'xml'":                               `app.toml: input: must be "json"`,
		sound + "columns = 2":                                 `needs input = "csv"`,
		sound + "delimiter = ';'":                             "delimiter: goes with columns",
		sound + "input = 'text'\nsplit = 'a'":                 `split: needs input = "json"`,
		sound + "timezone = 'Mars'":                           "timezone: \"Mars\" is not a zone",
		sound + "date_order = 'ymd'":                          "date_order: must be",
		sound + "read_at = 'a'":                               "read_as: must be one of",
		sound + "fields.principle = 'u'":                      "fields.principle: an event has no field \"principle\"; did you mean principal?",
		sound + "fields.outcome = ':fine'":                    "fields.outcome: a constant must be success",
		sound + "fields.reason = '{a'":                        "fields.reason: the braces do not pair up",
		sound + "fields.reason = 'a..b'":                      "fields.reason: the path has an empty part",
		sound + "fields.reason = []":                          "fields.reason: the list is empty",
		sound + "fields.reason = 1.5":                         "fields.reason: must be a string",
		sound + "match.a = 'x)|(y'":                           "match.a: error parsing regexp",
		sound + "outcomes.success = 'ok'":                     "outcomes: has nothing to translate",
		sound + "[[rule]]\n[[rule]]":                          "rule 1: match: is missing",
		named + "[[rule]]\nmatch.a = 'b'":                     "rule 1: fields.action: is required",
		sound + "[[rule]]\nskip = true\nfields.reason = 'a'":  "rule 1: skip: a rule that skips has no fields",
		sound + "fields.ts = '0'\ninput = 'csv'\ncolumns = 2": "fields.ts: there is no column 0; they are numbered from 1 to 2",
	} {
		if _, err := formats.ParseMappingFile("app.toml", []byte(text)); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%s\ngot %v, want %s", text, err, complaint)
		}
	}
}

func TestEachShippedMappingIsNamedAsItsFile(t *testing.T) {
	for _, name := range formats.ShippedNames() {
		if f := formats.Shipped(name); f.Name != name || f.Description == "" {
			t.Errorf("%s.toml has the name %q and the description %q", name, f.Name, f.Description)
		}
	}
}

func FuzzMappingFile(f *testing.F) {
	for _, name := range formats.ShippedNames() {
		f.Add(formats.ShippedText(name), []byte(`{"records":[{"category":"kube-audit","properties":{"log":"{\"verb\":\"get\"}"}}]}`))
	}
	f.Fuzz(func(t *testing.T, mapping, input []byte) {
		file, err := formats.ParseMappingFile("app.toml", mapping)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "app.toml:") {
				t.Fatalf("the error does not name the file: %v", err)
			}
			return
		}
		var d formats.Decoder
		var e line.Entry
		d.Reset(formats.Options{File: file})
		if isText, err := d.DecodeLine(input, &e); isText && err == nil && e.Action == "" {
			t.Fatal("a line was read with no action")
		}
		parts, _ := d.Split(input)
		for _, part := range parts {
			if d.Decode(part, &e) == nil && (e.Format != file.Name || e.Action == "") {
				t.Fatalf("got %+v", e)
			}
		}
	})
}
