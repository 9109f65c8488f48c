package main

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/ci/compat/probe"
)

// sampleValues are tried for every setting. Those that the release accepts stand
// for the setting's type, so the working tree must accept them too.
var sampleValues = []string{
	`"text"`, `true`, `1.5`, `["text"]`, `[1]`,
	`0`, `1`, `-1`, `300`, `70000`, `5000000000`, // each width of integer
	`"90s"`, `"400d"`, `"1y"`, `"never"`, `"64MiB"`, `"10GB"`,
	`"commit"`, `"record"`, `["append", "read", "reveal", "export", "verify", "rotate", "admin"]`,
}

// unknownKey is a key that no table has and none resembles, so the error for it lists the real ones.
const unknownKey = "zzzzzzzzzzzz"

var (
	keysInError      = regexp.MustCompile(`the keys here are (.+)`)
	sinkTypesInError = regexp.MustCompile(`the types are (.+)`)
)

// A loader tries configuration files, and returns for each why it was refused, or "".
type loader func(configs []string) ([]string, error)

func (v *version) load(configs []string) ([]string, error) {
	answer, err := v.ask(probe.Request{Configs: configs})
	return answer.Errors, err
}

// A table is a TOML table that may exist.
type table struct {
	path   string // its dotted name; "" at the top of the file
	header string // the lines that lead into it
}

// A setting is a key in a table.
type setting struct {
	table
	key string
}

func (s setting) with(value string) string { return s.header + s.key + " = " + value + "\n" }

// asTable returns the setting as a table, between brackets or double brackets.
func (s setting) asTable(opening, closing string) table {
	path := strings.TrimPrefix(s.path+"."+s.key, ".")
	return table{path, s.header + opening + path + closing + "\n"}
}

func oneLine(config string) string { return strings.Join(strings.Fields(config), " ") }

func checkSettings(released, current *version) ([]string, error) {
	return compareSettings(released.load, current.load)
}

// compareSettings lists the settings for which after refuses a value that before accepts.
func compareSettings(before, after loader) (broken []string, err error) {
	settings, err := findSettings(before)
	if err != nil {
		return nil, err
	}
	var configs []string
	for _, s := range settings {
		for _, value := range sampleValues {
			configs = append(configs, s.with(value))
		}
	}
	was, err := before(configs)
	if err != nil {
		return nil, err
	}
	is, err := after(append(configs, setting{key: unknownKey}.with("1")))
	if err != nil {
		return nil, err
	}
	if is[len(configs)] == "" {
		return nil, errors.New("the working tree accepts an unknown key, so a removed one would not show; the root command must load --config strictly")
	}
	for n, s := range settings {
		first, end := n*len(sampleValues), (n+1)*len(sampleValues)
		if !slices.Contains(was[first:end], "") {
			return nil, fmt.Errorf("the release accepts no sample for %s; add a valid value to sampleValues", oneLine(s.header+s.key))
		}
		for i := first; i < end; i++ {
			if was[i] == "" && is[i] != "" {
				broken = append(broken, fmt.Sprintf("%s: no longer accepted: %s", oneLine(configs[i]), is[i]))
				break
			}
		}
	}
	return broken, nil
}

// findSettings learns a program's settings from its own errors: it starts at the
// top of the file and at each type of sink, and goes down one level at a time.
func findSettings(load loader) ([]setting, error) {
	sinkHeader := func(kind string) string { return fmt.Sprintf("[[sink]]\ntype = %q\n", kind) }
	refusals, err := load([]string{sinkHeader(unknownKey)})
	if err != nil {
		return nil, err
	}
	kinds := listIn(sinkTypesInError, refusals[0])
	if kinds == nil {
		return nil, fmt.Errorf("the release lists no types of sink in %q; adapt sinkTypesInError", refusals[0])
	}
	roots := []table{{}}
	for _, kind := range kinds {
		roots = append(roots, table{"sink", sinkHeader(kind)})
	}
	found, err := settingsIn(load, roots)
	if err != nil {
		return nil, err
	}
	for i, settings := range found {
		if len(settings) < 2 {
			return nil, fmt.Errorf("the release lists no keys under %q; adapt keysInError", oneLine(roots[i].header))
		}
	}

	var all []setting
	for level := slices.Concat(found...); len(level) > 0; {
		var candidates []table
		for _, s := range level {
			candidates = append(candidates, s.asTable("[[", "]]"), s.asTable("[", "]"))
		}
		if found, err = settingsIn(load, candidates); err != nil {
			return nil, err
		}
		var next []setting
		for i, s := range level {
			inner := found[2*i]
			if inner == nil {
				inner = found[2*i+1]
			}
			// A secret is both: it takes a string, or a table with "file" or "env".
			if inner == nil || slices.ContainsFunc(inner, func(s setting) bool { return s.key == "env" }) {
				all = append(all, s)
			}
			next = append(next, inner...)
		}
		level = next
	}
	return all, nil
}

// settingsIn returns the settings in each of the tables, or nil for one that does not exist.
func settingsIn(load loader, tables []table) ([][]setting, error) {
	configs := make([]string, len(tables))
	for i, t := range tables {
		configs[i] = setting{t, unknownKey}.with(`"text"`)
	}
	refusals, err := load(configs)
	if err != nil {
		return nil, err
	}
	found := make([][]setting, len(tables))
	for i, t := range tables {
		keys := listIn(keysInError, refusals[i])
		if refusals[i] == "" { // it takes any key, as a table of HTTP headers does
			keys = []string{"any-name"}
		}
		for _, key := range keys {
			if t.path != "sink" || key != "type" { // that one is in the header
				found[i] = append(found[i], setting{t, key})
			}
		}
	}
	return found, nil
}

func listIn(pattern *regexp.Regexp, refusal string) []string {
	match := pattern.FindStringSubmatch(refusal)
	if match == nil {
		return nil
	}
	return strings.Split(match[1], ", ")
}
