package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/pelletier/go-toml/v2"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func pages(t *testing.T) map[string]string {
	names, err := filepath.Glob(filepath.Join(logtest.Root(t), "docs", "*", "*.md"))
	logtest.Check(t, err)
	texts := map[string]string{}
	for _, name := range append(names, filepath.Join(logtest.Root(t), "README.md")) {
		texts[name] = string(logtest.Read(t, "", name))
	}
	return texts
}

// A setting is a key of the struct that declares it. So a table that several
// sections share, such as tls, has its settings once.
type setting struct {
	section reflect.Type
	key     string
}

// eachSetting visits the settings of a section, and of the tables inside it.
func eachSetting(section reflect.Type, visit func(setting)) {
	for section.Kind() == reflect.Pointer || section.Kind() == reflect.Slice {
		section = section.Elem()
	}
	if section.Kind() != reflect.Struct {
		return
	}
	for field := range section.Fields() {
		key := field.Tag.Get("toml")
		if key != "" {
			visit(setting{section, key})
		}
		if key != "" || field.Anonymous {
			eachSetting(field.Type, visit)
		}
	}
}

// sinkSections returns the struct of each type of sink, by the type's name.
func sinkSections(t *testing.T) map[string]reflect.Type {
	sections := map[string]reflect.Type{}
	for _, types := range []map[string]sinkType{localSinks(), remoteSinks()} {
		for name, decode := range types {
			section, err := decode("", []byte("[[sink]]"))
			logtest.Check(t, err)
			sections[name] = reflect.TypeOf(section)
		}
	}
	return sections
}

func allSettings(t *testing.T) map[setting]bool {
	all := map[setting]bool{}
	add := func(s setting) { all[s] = true }
	eachSetting(reflect.TypeFor[Config](), add)
	for _, section := range sinkSections(t) {
		eachSetting(section, add)
	}
	return all
}

func TestTheManualNamesEverySetting(t *testing.T) {
	var manual strings.Builder
	for _, text := range pages(t) {
		manual.WriteString(text)
	}
	for s := range allSettings(t) {
		if !regexp.MustCompile("[`\\[.]" + s.key + "[`\\] .]|\\b" + s.key + " = ").MatchString(manual.String()) {
			t.Errorf("no page names %s of %v", s.key, s.section)
		}
	}
}

// crossOff deletes from missing the settings that a decoded TOML value gives for a section.
func crossOff(missing map[setting]bool, section reflect.Type, value any) {
	for section.Kind() == reflect.Pointer || section.Kind() == reflect.Slice {
		section = section.Elem()
	}
	if tables, ok := value.([]any); ok {
		for _, table := range tables {
			crossOff(missing, section, table)
		}
	}
	table, ok := value.(map[string]any)
	if !ok || section.Kind() != reflect.Struct {
		return
	}
	for field := range section.Fields() {
		key := field.Tag.Get("toml")
		if field.Anonymous {
			crossOff(missing, field.Type, table)
		} else if inner, given := table[key]; given {
			delete(missing, setting{section, key})
			crossOff(missing, field.Type, inner)
		}
	}
}

func TestTheCompleteConfigurationLoadsAndHasEverySetting(t *testing.T) {
	const name = "docs/reference/auditseal.toml"
	text := string(logtest.Read(t, logtest.Root(t), name))
	logtest.Check(t, loadExample(t, text))

	// Settings that exclude one another are commented out, with no space after the #.
	text = regexp.MustCompile(`(?m)^#(\w)`).ReplaceAllString(text, "$1")
	logtest.Check(t, loadExample(t, text))

	var file map[string]any
	logtest.Check(t, toml.Unmarshal([]byte(text), &file))
	missing, sections := allSettings(t), sinkSections(t)
	crossOff(missing, reflect.TypeFor[Config](), file)
	sinks, _ := file["sink"].([]any)
	for _, sink := range sinks {
		table, _ := sink.(map[string]any)
		kind, _ := table["type"].(string)
		crossOff(missing, sections[kind], table)
	}
	for s := range missing {
		t.Errorf("%s lacks %s of %v; add it, with a comment", name, s.key, s.section)
	}
}

// loadExample reads text with the real parser: as a catalog if it declares events, as a mapping if it
// starts with a name, or else as a configuration.
func loadExample(t *testing.T, text string) (err error) {
	file := filepath.Join(t.TempDir(), "example.toml")
	logtest.Check(t, os.WriteFile(file, []byte(text), 0o600))
	switch {
	case strings.Contains(text, "[[event]]"):
		_, err = catalog.Load(file)
	case strings.HasPrefix(text, "name = "):
		_, err = formats.LoadMappingFile(file)
	default:
		_, err = Load(file)
	}
	return err
}

func TestTheManualsConfigurationsLoad(t *testing.T) {
	for name, text := range pages(t) {
		for _, block := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(text, -1) {
			if err := loadExample(t, block[1]); err != nil {
				t.Errorf("%s: %v", filepath.Base(name), err)
			}
		}
	}
}
