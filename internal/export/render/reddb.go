package render

import (
	"crypto/sha256"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

// A redDBEvent lacks only prev_hash. RedDB sorts its keys.
type redDBEvent struct {
	Action        string         `json:"action"`
	CorrelationID string         `json:"correlation_id,omitzero"`
	Detail        jsontext.Value `json:"detail,omitempty"`
	EventID       string         `json:"event_id"`
	Outcome       string         `json:"outcome"`
	Principal     string         `json:"principal,omitzero"`
	RemoteAddr    string         `json:"remote_addr,omitzero"`
	Resource      string         `json:"resource,omitzero"`
	Source        string         `json:"source,omitzero"`
	Tenant        string         `json:"tenant,omitzero"`
	UnixMilli     int64          `json:"ts"`
	Time          string         `json:"ts_iso"`
}

// appendRedDB links each line to the one before it in this output, as RedDB does.
func (w *Writer) appendRedDB(dst []byte, r *record.Record) (_ []byte, err error) {
	object := original(r, "reddb")
	if object == nil {
		outcome, trueOutcome := outcomeWithoutUnknown(r.Outcome, "error")
		object, err = appendJSON(nil, &redDBEvent{
			Action: r.Action, CorrelationID: r.CorrelationID, EventID: r.ID, Outcome: outcome,
			Principal: principalOrEmpty(r), RemoteAddr: r.RemoteAddr, Resource: r.Resource, Source: r.AuthSource, Tenant: r.Tenant,
			UnixMilli: eventTime(r).UnixMilli(), Time: eventTime(r).Format("2006-01-02T15:04:05.000Z"),
			Detail: withNotes(r.Detail, note{"outcome", trueOutcome}, note{"reason", r.Reason}),
		})
		if err != nil {
			return nil, err
		}
	}
	start := len(dst)
	dst = appendChained(dst, object, w.previous)
	w.previous = new(record.Hash(sha256.Sum256(dst[start:])))
	return dst, nil
}

// appendChained appends object with previous, if any, as its prev_hash.
func appendChained(dst []byte, object jsonx.Value, previous *record.Hash) []byte {
	const key = "prev_hash"
	link := func() {
		if previous != nil {
			dst, previous = jsonx.AppendString(jsonx.AppendName(dst, key), previous.String()), nil
		}
	}
	dst = append(dst, '{')
	for quoted, value := range object.Members() {
		name := quoted.Text()
		if name >= key {
			link()
		}
		if name != key {
			dst = append(append(append(jsonx.AppendComma(dst), quoted...), ':'), value...)
		}
	}
	link()
	return append(dst, '}')
}
