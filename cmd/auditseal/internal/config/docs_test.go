package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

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

func keysOf(section reflect.Type, found func(key string)) {
	for section.Kind() == reflect.Pointer || section.Kind() == reflect.Slice {
		section = section.Elem()
	}
	if section.Kind() != reflect.Struct {
		return
	}
	for field := range section.Fields() {
		if key := field.Tag.Get("toml"); key != "" || field.Anonymous {
			found(key)
			keysOf(field.Type, found)
		}
	}
}

func TestTheManualNamesEverySetting(t *testing.T) {
	var manual strings.Builder
	for _, text := range pages(t) {
		manual.WriteString(text)
	}
	sections := []reflect.Type{reflect.TypeFor[Config]()}
	for _, types := range []map[string]sinkType{localSinks(), remoteSinks()} {
		for _, decode := range types {
			section, err := decode("", []byte("[[sink]]"))
			logtest.Check(t, err)
			sections = append(sections, reflect.TypeOf(section))
		}
	}
	for _, section := range sections {
		keysOf(section, func(key string) {
			if !regexp.MustCompile("[`\\[.]" + key + "[`\\] .]|\\b" + key + " = ").MatchString(manual.String()) {
				t.Errorf("no page names %s of %v", key, section)
			}
		})
	}
}

func TestTheManualsConfigurationsLoad(t *testing.T) {
	for name, text := range pages(t) {
		for _, block := range regexp.MustCompile("(?s)```toml\n(.*?)```").FindAllStringSubmatch(text, -1) {
			if filepath.Base(name) == "catalogs.md" && strings.Contains(block[1], "[[event") {
				continue
			}
			file := filepath.Join(t.TempDir(), "example.toml")
			logtest.Check(t, os.WriteFile(file, []byte(block[1]), 0o600))
			if _, err := Load(file); err != nil {
				t.Errorf("%s: %v", filepath.Base(name), err)
			}
		}
	}
}

func TestTheManualsLinksLeadSomewhere(t *testing.T) {
	texts := pages(t)
	for name, text := range texts {
		for _, link := range regexp.MustCompile(`\]\(([\w./-]*)(?:#([\w-]+))?\)`).FindAllStringSubmatch(text, -1) {
			target, found := filepath.Join(filepath.Dir(name), link[1]), link[2] == ""
			if link[1] == "" {
				target = name
			}
			for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(texts[target], -1) {
				found = found || link[2] == strings.ReplaceAll(regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), ""), " ", "-")
			}
			if _, err := os.Stat(target); err != nil || !found {
				t.Errorf("%s: %s leads nowhere", filepath.Base(name), link[0])
			}
		}
		if base := filepath.Base(name); base != "README.md" && !strings.Contains(texts[filepath.Join(logtest.Root(t), "README.md")], "/"+base) {
			t.Errorf("the README does not list %s", base)
		}
	}
}
