package render

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/tkeeper"
	"github.com/auditseal/auditseal/record"
)

var errNoKey = errors.New("a TKeeper line is signed with the log's integrity key; " +
	"use `auditseal export` on the log itself rather than a query or a copy, or choose another format")

func (w *Writer) appendTKeeper(dst []byte, r *record.Record) ([]byte, error) {
	object, imported := importedTKeeper(r)
	if imported && object.Kind() == jsonx.Object {
		return append(dst, object...), nil
	}
	event := tkeeperEvent(r)
	if imported { // its own signature is hidden, and ours must not stand in for it
		return tkeeper.Append(dst, event, nil)
	}
	if w.options.Key == nil {
		return nil, errNoKey
	}
	version, key := w.options.Key()
	if len(key) != ed25519.PrivateKeySize {
		return nil, errNoKey
	}
	event.PeerID, event.KeyVersion = cmp.Or(w.options.PeerID, 1), version
	return tkeeper.Append(dst, event, key)
}

// importedTKeeper reports whether a record began as a TKeeper line, through any
// collectors that passed it on, and returns what is left of that line.
func importedTKeeper(r *record.Record) (object jsonx.Value, imported bool) {
	from, object := r.Format, jsonx.Value(r.Detail)
	for from == "auditseal" {
		from, object = object.Get("format").Text(), object.Get("detail")
	}
	// The shape tells where an export has hidden the name of the format.
	return object, from == "tkeeper" || from != "" && object.Get("event", "integrityKeyVersion") != nil
}

func tkeeperEvent(r *record.Record) *tkeeper.Event {
	e := &tkeeper.Event{
		ID: r.ID, UnixMilli: eventTime(r).UnixMilli(), Name: r.Action, Approvers: r.Approvers,
		Auth:    tkeeper.Auth{Subject: principalOrEmpty(r), Actor: r.Presenter.ID},
		Context: tkeeper.Context{SID: r.CorrelationID},
		Crypto:  tkeeper.Crypto{KID: r.Resource},
		Outcome: tkeeper.Outcome{StatusCode: statusCode(r.Outcome), Details: jsonx.Value(r.Detail).Text()},
	}
	if r.RemoteAddr != "" {
		e.Request.RemoteAddress = "/" + r.RemoteAddr
	}
	if r.Outcome != record.Success {
		e.Outcome.Error = r.Reason
	}
	if r.Policy.Decision != "" || len(r.Policy.Matches) > 0 {
		e.Policy = &tkeeper.Policy{Decision: javaEnum(r.Policy.Decision)}
		for _, match := range r.Policy.Matches {
			e.Policy.Matches = append(e.Policy.Matches, tkeeper.Match{ID: match.ID, Effect: javaEnum(match.Effect)})
		}
	}
	return e
}

// javaEnum writes a word in upper case, as TKeeper's enums are. An encrypted value, which
// has a colon, must stay as it is.
func javaEnum(word string) string {
	if strings.Contains(word, ":") {
		return word
	}
	return strings.ToUpper(word)
}

func statusCode(outcome record.Outcome) int {
	switch outcome {
	case record.Success:
		return 200
	case record.Denied:
		return 403
	case record.Failure:
		return 500
	default:
		return 0
	}
}
