// Package syslog reads syslog messages, RFC 5424 and RFC 3164, for package listener.
// docs/reference/shippers.md says what each message becomes.
//
// The parser is our own because an audit log must keep all of a message: one that breaks the
// grammar, and every value of a parameter that is repeated.
package syslog

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/envelope"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/record"
)

// The names of the facilities and severities, in the order of their numbers.
var (
	facilities = [...]string{
		"kern", "user", "mail", "daemon", "auth", "syslog", "lpr", "news", "uucp", "cron", "authpriv", "ftp",
		"ntp", "audit", "alert", "clock", "local0", "local1", "local2", "local3", "local4", "local5", "local6", "local7",
	}
	severities = [...]string{"emerg", "alert", "crit", "err", "warning", "notice", "info", "debug"}
)

// A Decoder turns the messages of one connection into events, on one goroutine.
type Decoder struct {
	options   reader.Options
	envelopes *envelope.Reader
}

// NewDecoder returns a decoder for options that have passed [reader.Options.Check].
func NewDecoder(options reader.Options) *Decoder {
	return &Decoder{options: options, envelopes: envelope.NewReader("syslog", options)}
}

// Append appends the events of one message to items: at least one, unless it is blank.
// They share memory with data. A message that is not whole is kept, but never read as
// an event, since what is missing could change its meaning.
func (d *Decoder) Append(items []reader.Item, data []byte, whole bool) []reader.Item {
	if data = bytes.TrimRight(data, "\r\n\x00"); len(data) == 0 {
		return items
	}
	m, now := parse(data), time.Now()
	header, written := m.header(whole), m.time(d.options.Zone, now)
	var events []reader.Item
	if whole {
		events = d.events(&m, header, cmp.Or(written, now))
	} else {
		events = d.envelopes.BrokenJSON(m.payload())
	}
	if events == nil {
		text := d.envelopes.Object(m.payload())
		if text == nil {
			text = jsonx.AppendUnrepaired(nil, string(m.text))
		}
		events = []reader.Item{d.envelopes.Plain(record.Event{Action: "syslog.message"}, text, header)}
	}
	for i := range events {
		if entry := &events[i].Entry; entry.Time.IsZero() {
			entry.Time = written
		}
	}
	return append(items, events...)
}

// TooLarge returns the item for a message past the size limit, of which start is the beginning.
func (d *Decoder) TooLarge(start []byte) reader.Item { return d.envelopes.TooLarge(start) }

// events returns the events in a message, or nil.
func (d *Decoder) events(m *message, header []byte, at time.Time) []reader.Item {
	asked := d.options.Format != "" || d.options.MappingFile != nil
	// Unless a format was asked for, one program's text must not pass for a whole line of another's.
	if payload := m.payload(); bytes.HasPrefix(payload, []byte("{")) || m.appName == "" || asked {
		if events := d.envelopes.Events(payload, header); events != nil || m.appName == "" {
			return events
		}
	}
	return d.envelopes.Events(m.fileLine(at), header)
}

// payload returns the text without the mark that some senders put before JSON.
func (m *message) payload() []byte {
	return bytes.TrimSpace(bytes.TrimPrefix(bytes.TrimSpace(m.text), []byte("@cee:")))
}

// fileLine returns the message as a syslog daemon writes it to a file, which is what mappings read.
func (m *message) fileLine(at time.Time) []byte {
	text := fmt.Appendf(nil, "%s %s %s", at.Format("2006-01-02T15:04:05.000000-07:00"), cmp.Or(m.hostname, "-"), m.appName)
	if m.procID != "" {
		text = fmt.Appendf(text, "[%s]", m.procID)
	}
	// rsyslog forwards the space after a local message's tag as part of its text.
	return append(append(text, ": "...), bytes.TrimPrefix(m.text, []byte(" "))...)
}

// header returns all of the message but its text, as an object.
func (m *message) header(whole bool) []byte {
	header := []byte{'{'}
	add := func(name, value string) {
		if value != "" {
			header = jsonx.AppendString(jsonx.AppendName(header, name), value)
		}
	}
	if m.priority >= 0 {
		add("facility", facilities[m.priority/8])
		add("severity", severities[m.priority%8])
	}
	add("timestamp", m.timestamp)
	add("hostname", m.hostname)
	add("app_name", m.appName)
	add("proc_id", m.procID)
	add("msg_id", m.messageID)
	if m.structuredData != nil {
		header = append(jsonx.AppendName(header, "structured_data"), m.structuredData...)
	}
	if !whole {
		header = append(jsonx.AppendName(header, "truncated"), "true"...)
	}
	return append(header, '}')
}
