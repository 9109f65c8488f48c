// Package envelope reads what log shippers send: a message inside a header, as in OTLP and syslog.
//
// A message that is an event in one of our formats is read as one. Any other is kept as it is,
// since a shipper cannot correct it. Either way, the header goes into the detail.
package envelope

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/record"
)

// longMessage is the size past which a decoder's buffers are not worth keeping.
const longMessage = 64 << 10

// A Reader reads the messages of one request or connection, on one goroutine.
//
// The JSON that it is given must be well formed, but may have broken Unicode and duplicate
// keys. Those are repaired, and listed in the entry's Sanitized.
type Reader struct {
	protocol string
	options  reader.Options
	lines    *reader.LineDecoder
}

// NewReader returns a reader for options that have passed [reader.Options.Check]. The protocol
// is the header's key in the detail, and the format of a message that is no event.
func NewReader(protocol string, options reader.Options) *Reader {
	options.Limits = options.Limits.OrDefault()
	return &Reader{protocol: protocol, options: options, lines: reader.NewLineDecoder(options)}
}

// RefusesBroken returns [reader.Options.RefuseBroken] for a log with these rules. In a plain
// message an event's fields are at other paths, so they would be stored in the clear for good.
func RefusesBroken(rules *privacy.Rules) bool { return rules.HidesOnlyElsewhere("detail", "message") }

// Events returns the events in a message, each with the header, or nil if it is to be kept as a plain one.
// They share memory with the message.
func (r *Reader) Events(message, header []byte) []reader.Item {
	items := r.lines.Append(nil, message)
	if len(message) > longMessage {
		r.lines = reader.NewLineDecoder(r.options)
	}
	isEvent := func(item reader.Item) bool { return item.Err == nil && item.Entry.Action != "" }
	if !slices.ContainsFunc(items, isEvent) {
		if r.options.RefuseBroken && slices.ContainsFunc(items, isBrokenEvent) {
			return items
		}
		return r.BrokenJSON(message)
	}
	// Each event gets a copy of the header, and a message must not multiply that without bound.
	if (len(items)-1)*len(header) > 4*r.options.Limits.Bytes {
		if r.options.RefuseBroken {
			return []reader.Item{r.TooLarge(message)}
		}
		return nil
	}
	for i := range items {
		if entry := &items[i].Entry; items[i].Err == nil {
			entry.Outcome = cmp.Or(entry.Outcome, record.Unknown)
			if !isSigned(entry.Format) {
				r.setDetail(&items[i], header, entry.RawDetail)
			}
		}
	}
	return items
}

// isBrokenEvent reports whether an item was recognized as an event, and refused for one of its fields.
func isBrokenEvent(item reader.Item) bool {
	if item.Err == nil { // it has only an event's keys, and no action
		return len(item.Raw) > len("{}")
	}
	invalid, ok := errors.AsType[*record.InvalidError](item.Err)
	return ok && !formats.IsUnknownFormat(invalid) && slices.ContainsFunc(invalid.Problems, func(p record.Problem) bool { return p.Path != "" })
}

// BrokenJSON returns a refusal if broken events are refused and a message only begins as an object, or else nil.
func (r *Reader) BrokenJSON(message []byte) []reader.Item {
	rest, opens := bytes.CutPrefix(bytes.TrimSpace(message), []byte("{"))
	if !r.options.RefuseBroken || !opens || !bytes.HasPrefix(bytes.TrimSpace(rest), []byte(`"`)) || r.Object(message) != nil {
		return nil
	}
	problem := record.Problem{Message: "the JSON is malformed, cut off or too deep, so protect and digest cannot find its fields; to keep such messages, list detail.message under protect"}
	return []reader.Item{{Entry: line.Entry{Format: r.protocol}, Raw: message, Err: &record.InvalidError{Problems: []record.Problem{problem}}}}
}

// isSigned reports whether a format's detail is a signed line. That must stay as it is, so that
// it can be verified, and recognized when it comes again under another header.
func isSigned(format string) bool { return format == "auditseal" || format == "tkeeper" }

// Plain returns the item for a message that is no event. The message is a JSON value, or nil.
func (r *Reader) Plain(event record.Event, message, header []byte) reader.Item {
	event.Outcome = cmp.Or(event.Outcome, record.Unknown)
	item := reader.Item{Entry: line.Entry{Event: event, Format: r.protocol}}
	var rest []byte
	if message != nil {
		rest = slices.Concat([]byte(`{"message":`), message, []byte("}"))
	}
	r.setDetail(&item, header, rest)
	item.Raw = item.Entry.RawDetail
	return item
}

// Object returns text if it is a JSON object that fits in a detail, and otherwise nil. Kept as an
// object, a message can be searched by its keys, and is screened for secrets by them.
func (r *Reader) Object(text []byte) []byte {
	if text = bytes.TrimSpace(text); !bytes.HasPrefix(text, []byte("{")) {
		return nil
	}
	if value, _, err := jsonx.Repair(text); err != nil || value.DeeperThan(r.options.Limits.Depth-1) {
		return nil
	}
	return text
}

// TooLarge returns the item for a message past the size limit, of which start is the beginning.
func (r *Reader) TooLarge(start []byte) reader.Item {
	problems := []record.Problem{r.options.Limits.TooLarge()}
	return reader.Item{Entry: line.Entry{Format: r.protocol}, Raw: start, Err: &record.InvalidError{Problems: problems}}
}

// setDetail makes the detail of the header and the members of an object. The header comes first,
// so that a member of the same name is the one that is renamed, and cannot pass for it.
func (r *Reader) setDetail(item *reader.Item, header, object []byte) {
	text := make([]byte, 0, len(r.protocol)+len(header)+len(object)+len(`{"":,}`))
	text = append(jsonx.AppendName(append(text, '{'), r.protocol), header...)
	if len(object) > len("{}") {
		text = append(append(text, ','), object[1:]...)
	} else {
		text = append(text, '}')
	}
	if jsonx.IsPlain(text) {
		item.Entry.RawDetail = text
		return
	}
	detail, repaired, err := jsonx.Repair(text)
	if err != nil { // the parser has a depth limit of its own
		item.Entry.RawDetail, item.Err = text, &record.InvalidError{Problems: []record.Problem{r.options.Limits.TooDeep()}}
		return
	}
	item.Entry.RawDetail = detail
	for _, path := range repaired {
		item.Entry.Sanitized = line.MarkSanitized(item.Entry.Sanitized, slices.Concat([]string{"detail"}, path))
	}
}
