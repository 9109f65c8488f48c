package formats

import (
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

const (
	outcomeMessage      = "must be success, failure, denied or unknown"
	duplicateKeyMessage = "is given twice; keep one"
)

// A key is one of [field.CallerKeys], with a bit of its own for sets of them.
type key struct {
	name string
	bit  uint32
}

// keysByLength is searched for each member of each event, and beats a map at that.
var keysByLength = func() (keys [32][]key) {
	for n, name := range field.CallerKeys {
		keys[len(name)] = append(keys[len(name)], key{name, 1 << n})
	}
	return keys
}()

// callerKey looks up, in any letter case, a top-level key that a caller may set.
func callerKey(name []byte) (key, bool) {
	if len(name) < len(keysByLength) {
		for _, k := range keysByLength[len(name)] {
			if sameName(name, k.name) {
				return k, true
			}
		}
	}
	return key{}, false
}

func onlyCallerKeys(o object) bool {
	for _, m := range o {
		if _, known := callerKey(m.name); !known {
			return false
		}
	}
	return true
}

// resemblesEvent reports whether o was meant as our own input, however mistyped.
func resemblesEvent(o object) bool {
	return o.has("action") || o.has("outcome") || o.has("principal")
}

// readEvent reads our own input strictly, since its sender can fix a mistake.
func (d *Decoder) readEvent(o object, e *line.Entry) {
	var seen uint32
	for _, m := range o {
		k, known := callerKey(m.name)
		switch {
		case m.value.Kind() == jsonx.Null:
		case !known:
			d.refuseKey(m.name)
		case seen&k.bit != 0:
			d.refuse(k.name, duplicateKeyMessage)
		default:
			seen |= k.bit
			d.readKey(k.name, m.value, e)
		}
	}
	dropPlaceholders(&e.Event)
}

func (d *Decoder) readKey(name string, v jsonx.Value, e *line.Entry) {
	switch name {
	case "ts":
		var err error
		if e.Time, err = d.readTime(v); err != nil {
			d.refuse(name, err.Error())
		}
	case "action":
		if d.expect(name, v, jsonx.String) {
			e.Action = d.copyString(v.Bytes())
		}
	case "action_version":
		e.ActionVersion = d.wholeNumber(name, v)
	case "outcome":
		if e.Outcome = parseOutcome(v.Text()); e.Outcome == "" {
			d.refuse(name, outcomeMessage)
		}
	case "authenticated_by":
		e.AuthenticatedBy = d.list(name, v)
	case "approvers":
		e.Approvers = d.list(name, v)
	case "presenter":
		o := d.group(name, v, "kind", "id")
		e.Presenter = record.Party{Kind: d.scalar("presenter.kind", o.get("kind")), ID: d.scalar("presenter.id", o.get("id"))}
	case "policy":
		e.Policy = d.policy(v)
	case "detail":
		if d.expect(name, v, jsonx.Object) {
			e.RawDetail = v
		}
	default:
		*textField(&e.Event, name) = d.scalar(name, v)
	}
}

func (d *Decoder) policy(v jsonx.Value) record.Policy {
	o := d.group("policy", v, "generation", "decision", "matches")
	p := record.Policy{
		Generation: d.wholeNumber("policy.generation", o.get("generation")),
		Decision:   d.scalar("policy.decision", o.get("decision")),
	}
	if matches := o.get("matches"); d.expect("policy.matches", matches, jsonx.Array) {
		for n, element := range matches.Elements() {
			path := "policy.matches." + strconv.Itoa(n)
			match := d.group(path, element, "id", "effect")
			p.Matches = append(p.Matches, record.Match{
				ID: d.scalar(path+".id", match.get("id")), Effect: d.scalar(path+".effect", match.get("effect")),
			})
		}
	}
	return p
}

// expect reports whether v is of the given kind. Any other but null is a problem.
func (d *Decoder) expect(path string, v jsonx.Value, want jsonx.Kind) bool {
	kind := v.Kind()
	if kind != want && kind != jsonx.Absent && kind != jsonx.Null {
		d.refuse(path, "must be "+want.String()+", not "+kind.String())
	}
	return kind == want
}

// scalar reads a string. A number, such as a user's id, counts as its digits.
func (d *Decoder) scalar(path string, v jsonx.Value) string {
	if v.Kind() == jsonx.Number || d.expect(path, v, jsonx.String) {
		return d.copyString(v.Bytes())
	}
	return ""
}

// copyString is string(text), but the strings of many events share one allocation.
func (d *Decoder) copyString(text []byte) string {
	const chunk = 4 << 10
	if d.texts == nil || d.texts.Cap()-d.texts.Len() < len(text) {
		d.texts = new(strings.Builder)
		d.texts.Grow(max(len(text), chunk))
	}
	start := d.texts.Len()
	d.texts.Write(text)
	return d.texts.String()[start:]
}

func (d *Decoder) wholeNumber(path string, v jsonx.Value) int64 {
	n, ok := parseInteger(v)
	if !ok && !isEmpty(v) {
		d.refuse(path, "must be a whole number that fits 64 bits")
	}
	return n
}

// list reads an array of strings. A string alone is a list of one.
func (d *Decoder) list(path string, v jsonx.Value) (list []string) {
	if isEmpty(v) {
		return nil
	}
	if v.Kind() == jsonx.String {
		return []string{v.Text()}
	}
	d.expect(path, v, jsonx.Array)
	for n, element := range v.Elements() {
		if element.Kind() != jsonx.Null {
			list = append(list, d.scalar(path+"."+strconv.Itoa(n), element))
		}
	}
	return list
}

// group reads an object that may hold only the given names, each once.
func (d *Decoder) group(path string, v jsonx.Value, names ...string) object {
	d.expect(path, v, jsonx.Object)
	o := split(v)
	seen := 0
	for _, m := range o {
		switch n := slices.IndexFunc(names, func(name string) bool { return sameName(m.name, name) }); {
		case m.value.Kind() == jsonx.Null:
		case n < 0:
			d.refuse(path+"."+printable(m.name), "is not a field; the fields here are "+strings.Join(names, ", "))
		case seen&(1<<n) != 0:
			d.refuse(path+"."+names[n], duplicateKeyMessage)
		default:
			seen |= 1 << n
		}
	}
	return o
}

// refuseKey reports an unknown top-level key, and suggests what may have been meant.
func (d *Decoder) refuseKey(name []byte) {
	if len(d.problems) > maxProblems {
		return
	}
	lower := strings.ToLower(string(name))
	message := "is not a field of an event; put it under detail, or read another system's log with --map"
	if slices.Contains(field.RecordKeys, lower) {
		message = "is set by the log and never taken from input; leave it out, or put it under detail"
	} else if near := nearestKey(lower); near != "" {
		message = "is not a field of an event; did you mean " + near + "? If not, put it under detail, or use --map"
	}
	d.refuse(printable(name), message)
}

// nearestKey returns the key that name is a misspelling of, or another word for.
func nearestKey(name string) string {
	switch name {
	case "id":
		return "event_id"
	case "time", "timestamp", "@timestamp", "date":
		return "ts"
	case "event", "event_type", "operation":
		return "action"
	case "result", "status":
		return "outcome"
	case "user", "username", "user_id", "actor", "subject":
		return "principal"
	case "target", "object":
		return "resource"
	case "ip", "client_ip":
		return "remote_addr"
	case "metadata", "data":
		return "detail"
	}
	return field.Nearest(name, field.CallerKeys)
}

// IsScalarKey reports whether a top-level key, of our own input or of RedDB,
// never holds an object.
func IsScalarKey(name []byte) bool {
	switch string(name) {
	case "detail", "presenter", "policy":
		return false
	case "prev_hash", "source", "ts_iso":
		return true
	}
	k, known := callerKey(name)
	return known && k.name == string(name)
}
