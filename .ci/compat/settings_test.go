package main

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// A fakeSettings maps "the last header line, and a key" to a pattern for the
// values that it takes, or to "" if it is a table.
type fakeSettings map[string]string

func (f fakeSettings) load(configs []string) (refusals []string, _ error) {
	for _, config := range configs {
		refusals = append(refusals, f.refusal(config))
	}
	return refusals, nil
}

func (f fakeSettings) refusal(config string) string {
	header, lines := "", strings.Split(strings.TrimSpace(config), "\n")
	for _, line := range lines {
		if strings.HasPrefix(line, "[") {
			header = line
		}
	}
	key, value, _ := strings.Cut(lines[len(lines)-1], " = ")
	if key == "type" {
		return "the types are file"
	}
	if pattern, known := f[header+" "+key]; known && pattern != "" && regexp.MustCompile(pattern).MatchString(value) {
		return ""
	} else if known {
		return "wrong type"
	}
	var keys []string
	for _, name := range slices.Sorted(maps.Keys(f)) {
		if key, here := strings.CutPrefix(name, header+" "); here {
			keys = append(keys, key)
		}
	}
	if keys == nil {
		return "no such table"
	}
	return "unknown key; the keys here are " + strings.Join(keys, ", ")
}

func TestSettingChanges(t *testing.T) {
	const text = `^"`
	before := fakeSettings{
		" protect": `^\["`, " log": "", " access": "", "[log] depth": `^\d+$`, "[[access]] name": text,
		"[[sink]] path": text, "[[sink]] token": text, "[sink.token] env": text,
	}
	for want, change := range map[string]func(fakeSettings){
		"":                        func(f fakeSettings) { f["[log] name"], f[" protect"] = text, `^\[?"` },
		`protect = ["text"]`:      func(f fakeSettings) { f[" protect"] = text },
		"[log] depth = 0":         func(f fakeSettings) { delete(f, "[log] depth") },
		"[log] depth = 70000":     func(f fakeSettings) { f["[log] depth"] = `^\d{1,4}$` },
		"[[access]] name":         func(f fakeSettings) { delete(f, "[[access]] name") },
		`type = "file" path`:      func(f fakeSettings) { delete(f, "[[sink]] path") },
		`type = "file" token = "`: func(f fakeSettings) { f["[[sink]] token"] = "" },
		"[sink.token] env":        func(f fakeSettings) { delete(f, "[sink.token] env") },
	} {
		after := maps.Clone(before)
		change(after)
		broken, err := compareSettings(before.load, after.load)
		must(t, err)
		wantFinding(t, broken, want)
	}

	acceptAll := func(configs []string) ([]string, error) { return make([]string, len(configs)), nil }
	unsampled := maps.Clone(before)
	unsampled["[log] colour"] = `^"red"$`
	for want, pair := range map[string][2]loader{
		"accepts an unknown key": {before.load, acceptAll},
		"lists no types of sink": {acceptAll, before.load},
		"accepts no sample":      {unsampled.load, unsampled.load},
	} {
		if _, err := compareSettings(pair[0], pair[1]); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got the error %v, want one with %q", err, want)
		}
	}
}
