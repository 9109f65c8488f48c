package syslog

import (
	"bytes"
	"strconv"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

// A message is a parsed syslog message. A part that it lacks is empty.
type message struct {
	priority                             int // -1 if there is none
	timestamp                            string
	hostname, appName, procID, messageID string
	structuredData                       []byte // a JSON object, which may have broken Unicode and duplicate keys
	text                                 []byte
}

// parse reads RFC 5424, or else RFC 3164. It never fails: as RFC 3164 has a receiver do, it takes
// whatever it cannot read as a header for the text.
func parse(data []byte) message {
	priority, rest, found := cutPriority(data)
	if !found {
		return message{priority: -1, text: data}
	}
	m, ok := parse5424(rest)
	if !ok {
		m = parse3164(rest)
	}
	m.priority = priority
	return m
}

// cutPriority reads "<N>", where N is the facility times 8, plus the severity.
func cutPriority(data []byte) (priority int, rest []byte, found bool) {
	const maxPriority = 191
	end := bytes.IndexByte(data[:min(len(data), len("<191>"))], '>')
	if end < 2 || data[0] != '<' || !isDigit(data[1]) {
		return 0, nil, false
	}
	priority, err := strconv.Atoi(string(data[1:end]))
	return priority, data[end+1:], err == nil && priority <= maxPriority
}

// maxHeader is more than the fields before the structured data or the text can take.
const maxHeader = 1024

var (
	header5424 = lazy.Regexp(`^1 (-|\d{4}-[!-~]+) ([!-~]+) ([!-~]+) ([!-~]+) ([!-~]+) `)
	// Many senders write RFC 3339 where RFC 3164 has its own timestamp.
	timestamp3164 = lazy.Regexp(`^((?:Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec) [ \d]?\d \d\d:\d\d:\d\d(?:\.\d+)?|\d{4}-\d\d-\d\dT[!-~]+) `)
	tag3164       = lazy.Regexp(`^([^\x00- :\[{"\x7f-\x{10ffff}]+)(?:\[([^\x00- \]\x7f-\x{10ffff}]+)\])?:(?: |$)`)
	hostname3164  = lazy.Regexp(`^([\w.:%-]+) `)
)

func parse5424(data []byte) (m message, ok bool) {
	parts := header5424().FindSubmatch(data[:min(len(data), maxHeader)])
	if parts == nil {
		return m, false
	}
	for i, field := range []*string{&m.timestamp, &m.hostname, &m.appName, &m.procID, &m.messageID} {
		if part := string(parts[i+1]); part != "-" {
			*field = part
		}
	}
	m.text = data[len(parts[0]):]
	elements, rest, ok := cutStructuredData(m.text)
	// Structured data that is malformed stays in the text.
	if ok && (len(rest) == 0 || rest[0] == ' ') {
		m.structuredData, m.text = elements, bytes.TrimPrefix(bytes.TrimPrefix(rest, []byte(" ")), []byte("\uFEFF"))
	}
	return m, true
}

// cutStructuredData reads "-", or elements such as [id name="value"], which it returns as an object of objects.
func cutStructuredData(data []byte) (object, rest []byte, ok bool) {
	if rest, absent := bytes.CutPrefix(data, []byte("-")); absent {
		return nil, rest, true
	}
	object = []byte{'{'}
	for rest = data; len(rest) > 0 && rest[0] == '['; rest = rest[1:] {
		var name string
		if name, rest = cutName(rest[1:]); name == "" {
			return nil, nil, false
		}
		var parameters []parameter
		for len(rest) > 0 && rest[0] == ' ' {
			var p parameter
			p.name, rest = cutName(rest[1:])
			if p.value, rest, ok = cutValue(rest); !ok || p.name == "" {
				return nil, nil, false
			}
			parameters = append(parameters, p)
		}
		if len(rest) == 0 || rest[0] != ']' {
			return nil, nil, false
		}
		object = appendParameters(jsonx.AppendName(object, name), parameters)
	}
	return append(object, '}'), rest, len(object) > 1
}

type parameter struct{ name, value string }

// appendParameters appends an object. RFC 5424 lets a parameter repeat, and its values then become an array.
func appendParameters(dst []byte, parameters []parameter) []byte {
	values := map[string][]string{}
	for _, p := range parameters {
		values[p.name] = append(values[p.name], p.value)
	}
	dst = append(dst, '{')
	for _, p := range parameters {
		all := values[p.name]
		delete(values, p.name)
		if len(all) == 1 {
			dst = jsonx.AppendUnrepaired(jsonx.AppendName(dst, p.name), p.value)
		} else if len(all) > 1 {
			dst = append(jsonx.AppendName(dst, p.name), '[')
			for _, value := range all {
				dst = jsonx.AppendUnrepaired(jsonx.AppendComma(dst), value)
			}
			dst = append(dst, ']')
		}
	}
	return append(dst, '}')
}

func cutName(data []byte) (name string, rest []byte) {
	end := 0
	for end < len(data) && data[end] > ' ' && data[end] <= '~' && strings.IndexByte(`="]`, data[end]) < 0 {
		end++
	}
	return string(data[:end]), data[end:]
}

// cutValue reads ="VALUE". A backslash escapes only a quote, a backslash or a closing bracket.
func cutValue(data []byte) (value string, rest []byte, ok bool) {
	if rest, ok = bytes.CutPrefix(data, []byte(`="`)); !ok {
		return "", nil, false
	}
	var text strings.Builder
	for i := 0; i < len(rest); i++ {
		if rest[i] == '"' {
			return text.String(), rest[i+1:], true
		}
		if rest[i] == '\\' && i+1 < len(rest) && strings.IndexByte(`"\]`, rest[i+1]) >= 0 {
			i++
		}
		text.WriteByte(rest[i])
	}
	return "", nil, false
}

// parse3164 reads "TIMESTAMP HOSTNAME TAG[PID]: TEXT". Local senders leave out the host name.
func parse3164(data []byte) (m message) {
	m.text = data
	cut := func(parts [][]byte, fields ...*string) bool {
		if parts == nil {
			return false
		}
		for i, field := range fields {
			*field = string(parts[i+1])
		}
		m.text = m.text[len(parts[0]):]
		return true
	}
	start := func() []byte { return m.text[:min(len(m.text), maxHeader)] }
	if cut(timestamp3164().FindSubmatch(start()), &m.timestamp) && !cut(tag3164().FindSubmatch(start()), &m.appName, &m.procID) {
		cut(hostname3164().FindSubmatch(start()), &m.hostname)
		cut(tag3164().FindSubmatch(start()), &m.appName, &m.procID)
	}
	return m
}

// time returns when the message was written, or the zero time if that cannot be known.
// RFC 3164 has neither a zone nor a year, so its time needs zone, and is the one nearest to now.
func (m *message) time(zone *time.Location, now time.Time) (nearest time.Time) {
	if t, err := time.Parse(time.RFC3339Nano, m.timestamp); err == nil {
		// The log's times are in UTC, with years of four digits.
		if year := t.UTC().Year(); year < 1 || year > 9999 {
			return time.Time{}
		}
		return t
	}
	clock, err := time.Parse(time.Stamp, m.timestamp)
	if err != nil || zone == nil {
		return time.Time{}
	}
	for year := now.Year() - 1; year <= now.Year()+1; year++ {
		guess := time.Date(year, clock.Month(), clock.Day(), clock.Hour(), clock.Minute(), clock.Second(), clock.Nanosecond(), zone)
		// When the clocks go back, the same time comes twice.
		for _, t := range []time.Time{guess.Add(-time.Hour), guess, guess.Add(time.Hour)} {
			if t.Format(time.Stamp) == clock.Format(time.Stamp) && (nearest.IsZero() || t.Sub(now).Abs() < nearest.Sub(now).Abs()) {
				nearest = t
			}
		}
	}
	return nearest
}
