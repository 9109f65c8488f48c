package catalog_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/schema"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func load(t *testing.T, text string) (*catalog.Catalog, error) {
	t.Helper()
	file := filepath.Join(t.TempDir(), "events.toml")
	logtest.Check(t, os.WriteFile(file, []byte(text), 0o600))
	return catalog.Load(file)
}

func TestBuiltinsAreTheEmbeddedFiles(t *testing.T) {
	files, err := filepath.Glob("builtin/*.toml")
	logtest.Check(t, err)
	var names []string
	for _, file := range files {
		c, err := catalog.Load(strings.TrimSuffix(filepath.Base(file), ".toml"))
		logtest.Check(t, err)
		names = append(names, c.Name)
		if c.Name == "naas" && len(c.Events) != 16 {
			t.Errorf("naas has %d event types", len(c.Events))
		}
	}
	if !slices.Equal(names, catalog.Builtins()) {
		t.Errorf("the files are %v, and Builtins says %v", names, catalog.Builtins())
	}
}

func TestAFileGivesTheGoValue(t *testing.T) {
	got, err := load(t, "\ufeffclosed = true\r\n"+`
		[[event]]
		name = "a.*"
		version = 2
		best_effort = true
		forbidden = ["detail.body"]
		required = [{ path = "detail.host", or = ["detail.ip"], type = "string", description = "d" }]
		[[event.optional]]
		path = "tenant"
		values = ["acme"]`)
	logtest.Check(t, err)
	want := &catalog.Catalog{Name: "events", Closed: true, Events: []catalog.EventType{{
		Name: "a.*", Version: 2, BestEffort: true, Forbidden: []string{"detail.body"},
		Required: []catalog.Field{{Path: "detail.host", Or: []string{"detail.ip"}, Type: catalog.String, Description: "d"}},
		Optional: []catalog.Field{{Path: "tenant", Values: []string{"acme"}}},
	}}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestMistakes(t *testing.T) {
	for text, want := range map[string]string{
		`requierd = []`:                             `events.toml:3: unknown key "event.requierd"; did you mean required?`,
		`version = -1`:                              "a version cannot be negative",
		"[[event]]":                                 "event number 2: it needs a name",
		"[[event]]\nname = 'a'":                     "event a: it is defined twice",
		"[[event]]\nname = 'b '":                    "white space",
		"[[event]]\nname = 'auditseal.x'":           "belongs to the log",
		`required = [{type = "string"}]`:            "a field has no path",
		`required = [{path = "tennant"}]`:           "did you mean tenant",
		`required = [{path = "cents"}]`:             "as in detail.cents",
		`required = [{path = "detail..a"}]`:         "an empty part",
		`forbidden = ["detail.*.body"]`:             "no wildcards",
		`forbidden = ["action"]`:                    "every event has it",
		`required = [{path = "ts", type = "time"}]`: `there is no type "time"`,

		`required = [{path = "tenant", type = "integer"}]`:                        "tenant always has the type string",
		`required = [{path = "outcome", values = ["ok"]}]`:                        `"ok" is not one of`,
		`required = [{path = "detail.a", type = "integer", values = ["01"]}]`:     "not a plain integer",
		`required = [{path = "detail.a", type = "object", values = ["x"]}]`:       "can list values",
		`required = [{path = "detail.a"}, {path = "scope", or = ['detail."a"']}]`: "detail.a is declared twice",
		`required = [{path = "detail.a.b"}, {path = "detail.a", type = "array"}]`: "detail.a.b lies inside detail.a",
		"required = [{path = 'detail.a.Body.b'}]\nforbidden = ['detail.body']":    "both declared and forbidden",
	} {
		_, err := load(t, "[[event]]\nname = 'a'\n"+text)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\n got: %v\nwant: %s", text, err, want)
		}
	}
}

func TestCheckNamesEachMistakeOnce(t *testing.T) {
	c := catalog.Catalog{
		Required: []catalog.Field{{Path: "scope"}}, Forbidden: []string{"scope"},
		Events: []catalog.EventType{{Name: "a"}, {Name: "b", Optional: []catalog.Field{{Path: "scope"}}}},
	}
	const want = `catalog: it needs a name
catalog: scope is both declared and forbidden
catalog: event b: scope is declared twice
catalog: event b: scope is both declared and forbidden`
	if err := c.Check(); err == nil || err.Error() != want {
		t.Errorf("got\n%v", err)
	}
}

func TestUnknownNames(t *testing.T) {
	if _, err := catalog.Load("nass"); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "the built-in naas?") {
		t.Error(err)
	}
	if _, err := catalog.Builtin("../builtin/naas"); err == nil || !strings.Contains(err.Error(), "basil, common") {
		t.Error(err)
	}
}

// Whatever loads must compile, render, and mean the same once written out again.
func FuzzLoad(f *testing.F) {
	for _, name := range catalog.Builtins() {
		f.Add(string(logtest.Read(f, "builtin", name+".toml")))
	}
	f.Add("closed=true\nforbidden=['detail.a.b','scope']\n[[event]]\nname='*'\nrequired=[{path='detail.\"\".c',type='integer',values=['1']}]")
	f.Fuzz(func(t *testing.T, text string) {
		c, err := load(t, text)
		if err != nil {
			return
		}
		checker, err := schema.New(c)
		logtest.Check(t, err)
		_, err = schema.JSONSchema(c)
		logtest.Check(t, err)
		if page := schema.Markdown(c); slices.Contains(page, '\x1b') {
			t.Errorf("the page holds an escape: %q", page)
		}
		checker.Check(append(jsonx.AppendString([]byte(`{"action":`), c.Events[0].Name), `,"detail":{"a":{}}}`...))
		written, err := toml.Marshal(c)
		logtest.Check(t, err)
		again, err := load(t, string(written))
		logtest.Check(t, err)
		second, err := schema.New(again)
		logtest.Check(t, err)
		if checker.Hash() != second.Hash() {
			t.Errorf("the meaning changed in\n%s", written)
		}
	})
}
