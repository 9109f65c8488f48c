package formats

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/tomlfile"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/record"
)

// A MappingFile describes a format in TOML, as docs/reference/mappings.md defines it.
// It does not change once parsed, so decoders may share it.
type MappingFile struct {
	Name, Description string

	shipped   bool
	input     string // JSON, CSV or textInput
	columns   int    // of a CSV that has no header, or 0
	delimiter byte
	zone      *time.Location
	dateOrder string

	parseJSON, split []field.Path
	readAs           *system
	readAt           field.Path

	common   rule   // what holds for every event
	rules    []rule // of which the first that matches counts; never empty
	outcomes []outcomePattern
	paths    []Mapping // all that the file reads
}

const textInput = "text"

// A rule gives fields to the objects that meet all its conditions.
type rule struct {
	conditions []condition
	fields     map[string][]template // the first that finds a value counts
	skip       bool
}

// A condition holds if the value at a path matches one of some patterns.
type condition struct {
	at      Mapping
	pattern *regexp.Regexp
}

// A template is a run of paths and constants, whose values are joined.
type template []Mapping

type outcomePattern struct {
	outcome record.Outcome
	pattern *regexp.Regexp
}

// mappingTOML is a mapping as it is written. Where a value is of type any, it is one string or
// a list of them, or a table where a dotted key was not quoted.
type mappingTOML struct {
	Name        string         `toml:"name"`
	Description string         `toml:"description"`
	Input       string         `toml:"input"`
	Columns     int            `toml:"columns"`
	Delimiter   string         `toml:"delimiter"`
	Timezone    string         `toml:"timezone"`
	DateOrder   string         `toml:"date_order"`
	ParseJSON   any            `toml:"parse_json"`
	Split       any            `toml:"split"`
	ReadAs      string         `toml:"read_as"`
	ReadAt      string         `toml:"read_at"`
	Match       map[string]any `toml:"match"`
	Fields      map[string]any `toml:"fields"`
	Outcomes    struct {
		Success any `toml:"success"`
		Failure any `toml:"failure"`
		Denied  any `toml:"denied"`
		Unknown any `toml:"unknown"`
	} `toml:"outcomes"`
	Rule []ruleTOML `toml:"rule"`
}

type ruleTOML struct {
	Match  map[string]any `toml:"match"`
	Fields map[string]any `toml:"fields"`
	Skip   bool           `toml:"skip"`
}

// LoadMappingFile reads the mapping at path, which must never come from a request.
func LoadMappingFile(path string) (*MappingFile, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("cannot read the mapping %s: %w", path, errors.Unwrap(err))
	}
	return ParseMappingFile(path, text)
}

// ParseMappingFile reads a mapping. The error lists every mistake, each with the file's name and the key.
func ParseMappingFile(name string, text []byte) (*MappingFile, error) {
	var written mappingTOML
	if err := tomlfile.Decode(name, text, &written); err != nil {
		return nil, err
	}
	p := mappingParser{source: name, file: &MappingFile{Name: written.Name, Description: written.Description}}
	p.parseName(written.Name)
	p.parseInput(&written)
	p.parseTimes(&written)
	p.parseReadAs(&written)
	p.parseRules(&written)
	if p.problems != nil {
		return nil, errors.Join(p.problems...)
	}
	return p.file, nil
}

type mappingParser struct {
	source   string
	file     *MappingFile
	problems []error
}

func (p *mappingParser) failf(key, format string, args ...any) {
	p.problems = append(p.problems, fmt.Errorf("%s: %s: %s", p.source, key, fmt.Sprintf(format, args...)))
}

var mappingName = lazy.Regexp(`^[a-z][a-z0-9_-]{0,63}$`)

func (p *mappingParser) parseName(name string) {
	switch {
	case !mappingName().MatchString(name):
		p.failf("name", `give the format a name of up to 64 lower-case letters, digits, - and _, as in name = "billing"`)
	case systemNamed(name) != nil || name == JSON || name == CSV || name == Event:
		p.failf("name", "%s is a built-in format; choose another name", name)
	}
}

func (p *mappingParser) parseInput(w *mappingTOML) {
	const maxColumns = 4096
	f := p.file
	f.input, f.columns, f.delimiter = w.Input, w.Columns, ','
	switch w.Input {
	case "":
		f.input = JSON
	case JSON, CSV, textInput:
	default:
		p.failf("input", `must be "json", "csv" or "text"`)
	}
	if w.Columns != 0 && (f.input != CSV || w.Columns < 0 || w.Columns > maxColumns) {
		p.failf("columns", `is the number of columns, up to %d, in a file with no header, and needs input = "csv"`, maxColumns)
	}
	switch {
	case w.Delimiter == "":
	case w.Columns == 0:
		p.failf("delimiter", "goes with columns; leave it out, since a header shows its own")
	case !slices.Contains([]string{",", ";", "\t", "|"}, w.Delimiter):
		p.failf("delimiter", `must be ",", ";", "|" or "\t"; for any other, use input = "text" and a pattern`)
	default:
		f.delimiter = w.Delimiter[0]
	}
	for _, text := range p.list("parse_json", w.ParseJSON) {
		f.parseJSON = append(f.parseJSON, p.path("parse_json", text).path)
	}
	for _, text := range p.list("split", w.Split) {
		f.split = append(f.split, p.path("split", text).path)
	}
	if f.split != nil && f.input != JSON {
		p.failf("split", `needs input = "json"; a row or a line is one event`)
	}
}

func (p *mappingParser) parseTimes(w *mappingTOML) {
	var err error
	if p.file.zone, err = units.ParseZone(w.Timezone); err != nil {
		p.failf("timezone", "%v", err)
	}
	if p.file.dateOrder = w.DateOrder; w.DateOrder != "" && w.DateOrder != "dmy" && w.DateOrder != "mdy" {
		p.failf("date_order", `must be "dmy" (day first) or "mdy" (month first)`)
	}
}

func (p *mappingParser) parseReadAs(w *mappingTOML) {
	if p.file.readAs = systemNamed(w.ReadAs); p.file.readAs == nil && (w.ReadAs != "" || w.ReadAt != "") {
		var names []string
		for _, s := range systems {
			names = append(names, s.name)
		}
		p.failf("read_as", "must be one of %s", strings.Join(names, ", "))
	}
	if w.ReadAt != "" {
		p.file.readAt = p.path("read_at", w.ReadAt).path
	}
}

func (p *mappingParser) parseRules(w *mappingTOML) {
	f := p.file
	f.common = p.rule("", ruleTOML{Match: w.Match, Fields: w.Fields})
	hasAction := f.common.fields["action"] != nil || w.ReadAs != ""
	hasOutcome := f.common.fields["outcome"] != nil
	for n, written := range w.Rule {
		prefix := "rule " + strconv.Itoa(n+1) + ": "
		r := p.rule(prefix, written)
		switch {
		case r.skip && len(r.fields) > 0:
			p.failf(prefix+"skip", "a rule that skips has no fields; remove one or the other")
		case !r.skip && !hasAction && r.fields["action"] == nil:
			p.failf(prefix+"fields.action", `is required, here or in [fields]; write action = "PATH", or action = ":TEXT" for a constant`)
		case len(r.conditions) == 0 && n < len(w.Rule)-1:
			p.failf(prefix+"match", "is missing, so the rules after this one are never tried; add one, or move the rule to the end")
		}
		hasOutcome = hasOutcome || r.fields["outcome"] != nil
		f.rules = append(f.rules, r)
	}
	if f.rules == nil {
		f.rules = []rule{{}}
		if !hasAction {
			p.failf("fields.action", `is required; write action = "PATH", or action = ":TEXT" for a constant`)
		}
	}
	// Success is tried last, so that a careless pattern cannot hide a failure.
	for _, o := range []struct {
		outcome record.Outcome
		written any
	}{{record.Unknown, w.Outcomes.Unknown}, {record.Denied, w.Outcomes.Denied}, {record.Failure, w.Outcomes.Failure}, {record.Success, w.Outcomes.Success}} {
		if o.written != nil {
			f.outcomes = append(f.outcomes, outcomePattern{o.outcome, p.pattern("outcomes."+string(o.outcome), o.written)})
		}
	}
	if f.outcomes != nil && !hasOutcome {
		p.failf("outcomes", `has nothing to translate; say where the value is, with outcome = "PATH" in [fields]`)
	}
}

func (p *mappingParser) rule(prefix string, w ruleTOML) rule {
	r := rule{fields: map[string][]template{}, skip: w.Skip}
	eachKey("", w.Match, func(path string, value any) {
		key := prefix + "match." + path
		r.conditions = append(r.conditions, condition{p.path(key, path), p.pattern(key, value)})
	})
	eachKey("", w.Fields, func(name string, value any) {
		key := prefix + "fields." + name
		if err := checkMappable(name); err != nil {
			p.failf(key, "%v", err)
		}
		for _, text := range p.list(key, value) {
			r.fields[name] = append(r.fields[name], p.template(key, name, text))
		}
	})
	return r
}

// eachKey visits the values of a table in order of their keys, so that a.b and "a.b" are the same key.
func eachKey(prefix string, table map[string]any, visit func(key string, value any)) {
	for _, key := range slices.Sorted(maps.Keys(table)) {
		if inner, ok := table[key].(map[string]any); ok && len(inner) > 0 {
			eachKey(prefix+key+".", inner, visit)
		} else {
			visit(prefix+key, table[key])
		}
	}
}

// list reads one string or several. A whole number or a boolean counts as its text.
func (p *mappingParser) list(key string, value any) (texts []string) {
	values, isList := value.([]any)
	if !isList && value != nil {
		values = []any{value}
	} else if isList && len(values) == 0 {
		p.failf(key, "the list is empty; fill it, or leave the key out")
	}
	for _, one := range values {
		switch one.(type) {
		case string, int64, bool:
			texts = append(texts, fmt.Sprint(one))
		default:
			p.failf(key, "must be a string in quotes, or a list of them")
		}
	}
	return texts
}

func (p *mappingParser) path(key, text string) Mapping {
	path, err := field.ParsePath(text)
	if err != nil {
		p.failf(key, "%v", err)
		return Mapping{}
	}
	if n := number(path[0]); p.file.columns > 0 && strings.Trim(path[0], "0123456789") == "" && (n < 1 || n > p.file.columns) {
		p.failf(key, "there is no column %s; they are numbered from 1 to %d", path[0], p.file.columns)
	}
	m := Mapping{path: path, dotted: strings.Join(path, ".")}
	p.file.paths = append(p.file.paths, m)
	return m
}

// pattern compiles one or more patterns into one that matches a whole value.
func (p *mappingParser) pattern(key string, value any) *regexp.Regexp {
	var choices []string
	for _, text := range p.list(key, value) {
		// Each is compiled alone, so that a stray bracket cannot escape the anchors.
		if _, err := regexp.Compile(text); err != nil {
			p.failf(key, "%v; a pattern is in RE2 syntax, and is best written in single quotes", err)
			return nil
		}
		choices = append(choices, "(?s:"+text+")")
	}
	whole, err := regexp.Compile(`\A(?:` + strings.Join(choices, "|") + `)\z`)
	if err != nil {
		p.failf(key, `%v; close each \Q with \E, or write a simpler pattern`, err)
	}
	return whole
}

// template reads PATH, :TEXT, or text with {PATH} in it.
func (p *mappingParser) template(key, name, text string) (t template) {
	literal := func(text string) Mapping { return Mapping{constant: jsonx.AppendString(nil, text)} }
	if constant, found := strings.CutPrefix(text, ":"); found {
		if name == "outcome" && parseOutcome(constant) == "" {
			p.failf(key, "a constant %s", outcomeMessage)
		} else if constant == "" {
			p.failf(key, "the constant is empty; write it after the colon, or leave the key out")
		}
		return template{literal(constant)}
	}
	if !strings.Contains(text, "{") {
		return template{p.path(key, text)}
	}
	for text != "" {
		before, rest, opened := strings.Cut(text, "{")
		path, after, closed := strings.Cut(rest, "}")
		if opened != closed || strings.Contains(before, "}") || strings.Contains(path, "{") {
			p.failf(key, `the braces do not pair up; write it as in "{service}.{method}"`)
			break
		}
		if before != "" {
			t = append(t, literal(before))
		}
		if opened {
			t = append(t, p.path(key, path))
		}
		text = after
	}
	return t
}
