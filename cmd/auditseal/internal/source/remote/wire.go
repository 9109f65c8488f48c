// Package remote carries events that `auditseal append --to` has read to a collector's POST /v1/import.
//
// The events travel already read, since the collector has neither the sender's mapping files nor its
// flags. Each gets an id before its first try, so the collector recognizes a retry as a duplicate.
package remote

import (
	"bytes"
	"cmp"
	"errors"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

// An event is an entry on the wire, with the names that a record uses.
type event struct {
	ID              string         `json:"event_id"`
	Time            time.Time      `json:"ts,omitzero"`
	Action          string         `json:"action"`
	ActionVersion   int64          `json:"action_version,omitzero"`
	Outcome         record.Outcome `json:"outcome"`
	Reason          string         `json:"reason,omitzero"`
	Principal       string         `json:"principal,omitzero"`
	PrincipalKind   string         `json:"principal_kind,omitzero"`
	AuthSource      string         `json:"auth_source,omitzero"`
	AuthenticatedBy []string       `json:"authenticated_by,omitempty"`
	Presenter       party          `json:"presenter,omitzero"`
	Tenant          string         `json:"tenant,omitzero"`
	Scope           string         `json:"scope,omitzero"`
	Resource        string         `json:"resource,omitzero"`
	ResourceKind    string         `json:"resource_kind,omitzero"`
	RemoteAddr      string         `json:"remote_addr,omitzero"`
	CorrelationID   string         `json:"correlation_id,omitzero"`
	Policy          policy         `json:"policy,omitzero"`
	Approvers       []string       `json:"approvers,omitempty"`
	Detail          jsontext.Value `json:"detail,omitzero"`
	Format          string         `json:"format,omitzero"`
	Sanitized       []string       `json:"sanitized,omitempty"`
}

type party struct {
	Kind string `json:"kind,omitzero"`
	ID   string `json:"id,omitzero"`
}

type policy struct {
	Generation int64   `json:"generation,omitzero"`
	Decision   string  `json:"decision,omitzero"`
	Matches    []match `json:"matches,omitempty"`
}

type match struct {
	ID     string `json:"id,omitzero"`
	Effect string `json:"effect,omitzero"`
}

// encode returns the body of a request.
func encode(entries []*line.Entry) ([]byte, error) {
	events := make([]event, len(entries))
	for i, e := range entries {
		events[i] = event{
			e.ID, e.Time.UTC(), e.Action, e.ActionVersion, e.Outcome, e.Reason, e.Principal, e.PrincipalKind, e.AuthSource, e.AuthenticatedBy,
			party(e.Presenter), e.Tenant, e.Scope, e.Resource, e.ResourceKind, e.RemoteAddr, e.CorrelationID,
			policy{Generation: e.Policy.Generation, Decision: e.Policy.Decision}, e.Approvers, jsontext.Value(e.RawDetail), e.Format, e.Sanitized,
		}
		for _, m := range e.Policy.Matches {
			events[i].Policy.Matches = append(events[i].Policy.Matches, match(m))
		}
	}
	// A signature in an original covers its escapes.
	return json.Marshal(events, jsontext.PreserveRawStrings(true))
}

// Decode reads a request's body, and yields each event as it goes. An error of yield ends it.
func Decode(body []byte, limits line.Limits, yield func(item reader.Item, size int) error) error {
	decoder := jsontext.NewDecoder(bytes.NewBuffer(body))
	if open, err := decoder.ReadToken(); err != nil || open.Kind() != '[' {
		return ErrMalformed
	}
	for n := 1; decoder.PeekKind() != ']'; n++ {
		start := decoder.InputOffset()
		var e event
		if err := json.UnmarshalDecode(decoder, &e, json.RejectUnknownMembers(true)); err != nil {
			return ErrMalformed
		}
		item := e.item(limits)
		item.Line = n
		if err := yield(item, int(decoder.InputOffset()-start)); err != nil {
			return err
		}
	}
	if _, err := decoder.ReadToken(); err != nil || len(bytes.TrimSpace(body[decoder.InputOffset():])) > 0 {
		return ErrMalformed
	}
	return nil
}

// ErrMalformed reports a body that `append --to` would not have sent.
var ErrMalformed = errors.New("the body is not an array of events as append --to sends them; other senders should use POST /v1/events")

// formatName admits what a mapping may be called. No rule can hide a format, so it must not be free text.
var formatName = lazy.Regexp(`^([a-z][a-z0-9_-]{0,63})?$`)

func (e *event) item(limits line.Limits) (item reader.Item) {
	refuse := func(path, message string) reader.Item {
		return reader.Item{Err: &record.InvalidError{Problems: []record.Problem{{Path: path, Message: message}}}}
	}
	item.Entry = line.Entry{Format: e.Format, Event: record.Event{
		ID: e.ID, Time: e.Time, Action: e.Action, ActionVersion: e.ActionVersion, Outcome: e.Outcome, Reason: e.Reason,
		Principal: e.Principal, PrincipalKind: e.PrincipalKind, AuthSource: e.AuthSource, AuthenticatedBy: e.AuthenticatedBy,
		Presenter: record.Party(e.Presenter), Tenant: e.Tenant, Scope: e.Scope, Resource: e.Resource, ResourceKind: e.ResourceKind,
		RemoteAddr: e.RemoteAddr, CorrelationID: e.CorrelationID, Approvers: e.Approvers,
		Policy: record.Policy{Generation: e.Policy.Generation, Decision: e.Policy.Decision},
	}}
	for _, m := range e.Policy.Matches {
		item.Entry.Policy.Matches = append(item.Entry.Policy.Matches, record.Match(m))
	}
	if len(e.Detail) > 0 {
		var err error
		if item.Entry.RawDetail, err = jsonx.CompactVerbatim(nil, e.Detail); err != nil || item.Entry.RawDetail.Kind() != jsonx.Object {
			return refuse("detail", "must be a JSON object")
		}
	}
	const maxSanitized, maxPathBytes = 128, 512
	for _, path := range e.Sanitized[:min(len(e.Sanitized), maxSanitized)] {
		if len(path) <= maxPathBytes {
			item.Entry.Sanitized = append(item.Entry.Sanitized, path)
		}
	}
	switch {
	case e.ID == "":
		return refuse("event_id", "is required, so that a retry is not stored twice")
	case !formatName().MatchString(e.Format):
		return refuse("format", "must be the name of a format or a mapping: up to 64 small letters, digits, - and _")
	case e.Format == "auditseal" || e.Format == "tkeeper":
		// The collector checks the signatures of these, so every field must come from what is signed.
		read := reader.NewLineDecoder(reader.Options{Format: e.Format, Limits: limits}).Append(nil, item.Entry.RawDetail)
		if len(read) != 1 {
			return refuse("detail", "must be the original, in the format "+e.Format)
		}
		item = read[0]
		item.Entry.ID = cmp.Or(item.Entry.ID, e.ID)
	}
	return item
}
