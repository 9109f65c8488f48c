package formats

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

// ErrNotAudit reports an object that belongs in its log but is no audit event.
var ErrNotAudit = errors.New("not an audit event")

// Options say how objects are read. The zero value detects each one's format.
type Options struct {
	Format    string       // one of [Readable], or ""
	File      *MappingFile // in place of Format
	Map       []Mapping
	Zone      *time.Location // of times that name none; nil is UTC, with a notice
	DateOrder string         // "", "dmy" or "mdy"
	Limits    line.Limits
	Repair    bool         // repair broken Unicode and duplicate keys, and list them in Sanitized
	Notice    func(string) // may be nil
}

// Check reports a setting that cannot work, naming its flag.
func (o Options) Check() error {
	if o.Format != "" && !slices.Contains(Readable(), o.Format) {
		if near := field.Nearest(o.Format, Readable()); near != "" {
			return fmt.Errorf("--from: there is no format %q; did you mean %s?", o.Format, near)
		}
		return fmt.Errorf("--from: there is no format %q; the formats are %s", o.Format, strings.Join(Readable(), ", "))
	}
	if o.Format == Event && len(o.Map) > 0 {
		return errors.New("--map does not go with --from event, whose keys are fixed; leave out --from")
	}
	if o.DateOrder != "" && o.DateOrder != "dmy" && o.DateOrder != "mdy" {
		return fmt.Errorf("--date-order: %q is neither dmy (day first) nor mdy (month first)", o.DateOrder)
	}
	return nil
}

// A Decoder reads the events of one input, on one goroutine.
type Decoder struct {
	options  Options
	forced   *system      // named by Options.Format
	file     *MappingFile // Options.File, or the shipped one that Options.Format names
	previous *system      // of the last object, if it was another system's
	noticed  []string

	// These are reused from one event to the next.
	compacted []byte
	members   object
	texts     *strings.Builder
	problems  []record.Problem
	source    imported
}

// Reset prepares d for an input. The options must have passed Check.
func (d *Decoder) Reset(o Options) {
	const worthKeeping = 64 << 10
	if cap(d.compacted) > worthKeeping || d.texts != nil && d.texts.Cap() > worthKeeping {
		*d = Decoder{}
	}
	o.Limits = o.Limits.OrDefault()
	clear(d.members[:cap(d.members)])
	file := cmp.Or(o.File, Shipped(o.Format))
	if file != nil {
		o.Format, o.Zone, o.DateOrder = file.Name, cmp.Or(o.Zone, file.zone), cmp.Or(o.DateOrder, file.dateOrder)
	}
	*d = Decoder{options: o, file: file, forced: systemNamed(o.Format), compacted: d.compacted, members: d.members, texts: d.texts}
}

// Decode reads the JSON text of one event into e, which may go on sharing
// memory with text. The error is [ErrNotAudit] or a [*record.InvalidError].
// What [line.Encoder] checks is left to it, unless the event is refused anyway.
func (d *Decoder) Decode(text []byte, e *line.Entry) error {
	return d.decode(text, JSON, e)
}

// decode reads an object. Generic names its format if no other does.
func (d *Decoder) decode(text []byte, generic string, e *line.Entry) error {
	*e = line.Entry{}
	d.problems = d.problems[:0]
	value, repaired, err := d.compact(text)
	if err != nil {
		return err
	}
	if value.Kind() != jsonx.Object {
		return invalid("", "an event is a JSON object, not "+value.Kind().String())
	}
	d.members = appendMembers(d.members[:0], value)
	source, own := d.classify(d.members)
	d.previous = source
	if source == nil {
		if file := d.mappingFor(d.members); file != nil {
			return d.decodeMapped(file, value, repaired, e)
		}
	}
	switch {
	case own && isUnknownFormat(d.members):
		return unknownFormat(d.members)
	case own && repaired != nil:
		d.readRepairedEvent(d.members, repaired, e)
	case own:
		d.readEvent(d.members, e)
	case source == &naas && isNAASAppLog(d.members):
		return ErrNotAudit
	default:
		e.Format, e.RawDetail = generic, value
		d.readImported(d.members, source, e)
		if source != nil && source.signed && repaired == nil && !bytes.Equal(value, text) {
			if e.RawDetail, err = jsonx.CompactVerbatim(nil, text); err != nil {
				return syntaxProblem(text, err)
			}
		}
		for _, path := range repaired {
			e.Sanitized = line.MarkSanitized(e.Sanitized, slices.Concat([]string{"detail"}, path))
		}
	}
	return d.validationError(e)
}

// compact returns text itself if it is compact already, and else a copy.
func (d *Decoder) compact(text []byte) (value jsonx.Value, repaired [][]string, err error) {
	if jsonx.IsPlain(text) {
		return text, nil, nil
	}
	value, err = jsonx.Compact(d.compacted[:0], text)
	if err == nil {
		d.compacted = value
		if bytes.Equal(value, text) {
			return text, nil, nil
		}
		return bytes.Clone(value), nil, nil
	}
	if d.options.Repair {
		value, repaired, err = jsonx.Repair(text)
	}
	if err != nil {
		return nil, nil, syntaxProblem(text, err)
	}
	return value, repaired, nil
}

// classify finds what wrote o: another system, a caller of ours, or neither.
func (d *Decoder) classify(o object) (source *system, own bool) {
	switch {
	case d.options.Format != "":
		return d.forced, d.options.Format == Event
	case d.hasMapping("action"):
		return nil, false
	case !onlyCallerKeys(o):
		source = detect(o)
	}
	return source, source == nil && len(d.options.Map) == 0
}

// IsEvent reports whether the JSON object in text is meant as an event itself,
// valid or not, rather than as the wrapping around a list of them.
func (d *Decoder) IsEvent(text []byte) bool {
	value, _, _ := jsonx.Repair(text) // nil, and so no event, if the syntax is bad
	o := split(value)
	return resemblesEvent(o) || detect(o) != nil || d.mappingsFit(o) || d.isMapped(o)
}

func (d *Decoder) readImported(o object, source *system, e *line.Entry) {
	d.source = imported{}
	event := &d.source
	if source != nil {
		e.Format = source.name
		source.read(o, event)
	} else {
		readSameNames(o, event)
	}
	d.applyMappings(o, event)

	var err error
	if event.Time, err = d.readTime(event.rawTime); err != nil {
		// A person can correct a mapping or a flag; another system will not resend.
		if source == nil || d.hasMapping("ts") || errors.Is(err, errDateOrder) {
			d.refuse("ts", err.Error())
		} else {
			d.notice("time", "some "+source.name+" events have a time that cannot be read; their ts is the time of import")
		}
	}
	if strings.TrimSpace(event.Action) == "" {
		d.refuse("action", d.whyNoAction(source))
	}
	if source != &auditseal { // what another log has sealed is copied as it is
		dropPlaceholders(&event.Event)
	}
	d.noticeLimits(event)
	event.makeStorable()
	e.Event = event.Event
}

func (d *Decoder) whyNoAction(source *system) string {
	if path := d.actionPath(); path != nil {
		return "this event has nothing at " + path.String() + "; check --map action=PATH, or add a second one to fall back on"
	}
	if source != nil {
		return "a " + source.name + " event has " + source.actionKey + ", and this has none; if it is in another format, check --from"
	}
	return "is required; say where it is with --map action=PATH, or give one with --map action=:TEXT"
}

// readRepairedEvent reads our own input after [jsonx.Repair]. A duplicate
// top-level key, now named as in principal#2, is kept in detail.
func (d *Decoder) readRepairedEvent(o object, repaired [][]string, e *line.Entry) {
	isDuplicate := func(name string) bool {
		base, _, renamed := strings.Cut(name, "#")
		_, known := callerKey([]byte(base))
		return renamed && known
	}
	var fields, duplicates object
	for _, m := range o {
		if isDuplicate(string(m.name)) {
			duplicates = append(duplicates, m)
		} else {
			fields = append(fields, m)
		}
	}
	d.readEvent(fields, e)
	if duplicates != nil {
		var names jsonx.Names
		detail := []byte{'{'}
		for _, m := range append(split(e.RawDetail), duplicates...) {
			detail = append(jsonx.AppendName(detail, names.Claim(string(m.name))), m.value...)
		}
		detail = append(detail, '}')
		e.RawDetail = detail
	}
	for _, path := range repaired {
		if isDuplicate(path[0]) {
			path = slices.Concat([]string{"detail"}, path)
		}
		path[0] = strings.ToLower(path[0])
		e.Sanitized = line.MarkSanitized(e.Sanitized, path)
	}
}

// notice warns the user, once for each topic.
func (d *Decoder) notice(topic, remark string) {
	if d.options.Notice != nil && !slices.Contains(d.noticed, topic) {
		d.noticed = append(d.noticed, topic)
		d.options.Notice(remark)
	}
}

// zone returns the zone for a time that names none, and warns if that is only the default.
func (d *Decoder) zone() *time.Location {
	if d.options.Zone == nil {
		d.notice("zone", "times that name no zone are read as UTC; if they are local, give --timezone, such as --timezone Europe/Paris")
	}
	return cmp.Or(d.options.Zone, time.UTC)
}
