// Package system defines the records that a log writes about itself.
//
// Each type is the detail of one action under "auditseal.". Their JSON names are part of
// the stored format.
package system

import (
	"fmt"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

// A Detail is the detail of one kind of system record.
type Detail interface {
	Action() string
}

// Entry returns the entry that records detail, in the log's own name.
func Entry(detail Detail) line.Entry {
	raw, err := json.Marshal(detail, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		panic(err) // every Detail is a plain struct
	}
	outcome := record.Success
	if other, ok := detail.(interface{ outcome() record.Outcome }); ok {
		outcome = other.outcome()
	}
	return line.Entry{
		Event:     record.Event{Action: detail.Action(), Outcome: outcome, Principal: line.Self, AuthSource: "system"},
		RawDetail: raw,
		System:    true,
	}
}

// Read returns the detail of a stored line whose action is D's.
func Read[D Detail](stored []byte) (detail D, err error) {
	if err := json.Unmarshal(jsonx.Value(stored).Get("detail"), &detail); err != nil {
		return detail, fmt.Errorf("the detail of %s is malformed: %w", detail.Action(), err)
	}
	return detail, nil
}

// Is reports whether a scanned line is a system record of D's kind.
func Is[D Detail](ends *line.Ends) bool {
	var detail D
	return ends.System() && ends.Action() == detail.Action()
}
