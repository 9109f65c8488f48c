// Package line turns events into stored lines, and reads a line's two ends.
// docs/reference/storage-format.md describes the bytes.
//
// Writing has two steps. An [Encoder] turns an [Entry] into a [Draft], which callers do in
// parallel. The log's writer then gives the draft a [Position] and signs it. Readers use
// [Ends], which finds the chain's fields without parsing the JSON between them.
package line

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

// SystemPrefix starts the actions that only the log itself may record.
const SystemPrefix = "auditseal."

// Anonymous is the principal of an event that names none.
const Anonymous = "anonymous"

// Self is the principal of what the log does by itself.
const Self = "auditseal"

// MaxIDBytes bounds an event's id.
const MaxIDBytes = 255

// An Entry is an event together with what its source knows about it.
type Entry struct {
	record.Event
	// RawDetail, an object that came through [jsonx.Compact], replaces Event.Detail.
	RawDetail jsonx.Value
	Format    string
	Submitter record.Party
	// Sanitized lists the paths that a reader has already repaired.
	Sanitized []string
	// System permits an action under [SystemPrefix].
	System bool
}

// Limits bound one event. A zero field means the default.
type Limits struct {
	Bytes int // of the caller's fields, encoded
	Depth int // of objects and arrays; detail itself is level 1
}

// OrDefault fills in the limits that are not set.
func (l Limits) OrDefault() Limits {
	return Limits{Bytes: cmp.Or(l.Bytes, 4<<20), Depth: cmp.Or(l.Depth, 128)}
}

// TooLarge is the problem of an event past l.Bytes.
func (l Limits) TooLarge() record.Problem {
	return record.Problem{Message: fmt.Sprintf(
		"the event is larger than the limit of %d bytes; store a digest of large values, or raise max_event_size", l.Bytes)}
}

// TooDeep is the problem of an event past l.Depth.
func (l Limits) TooDeep() record.Problem {
	return record.Problem{Path: "detail", Message: fmt.Sprintf(
		"nested more than %d levels deep; flatten it, or raise max_depth", l.Depth)}
}

// IsSystemAction reports whether action is reserved, in any letter case.
func IsSystemAction(action string) bool {
	return len(action) >= len(SystemPrefix) && strings.EqualFold(action[:len(SystemPrefix)], SystemPrefix)
}

// problems checks the fields that need no encoding to be checked.
func (e *Entry) problems() (problems []record.Problem) {
	add := func(path, message string) {
		problems = append(problems, record.Problem{Path: path, Message: message})
	}
	if len(e.ID) > MaxIDBytes {
		add("event_id", fmt.Sprintf("is %d bytes long; the limit is %d", len(e.ID), MaxIDBytes))
	}
	if !e.Time.IsZero() {
		if year := e.Time.UTC().Year(); year < 0 || year > 9999 {
			add("ts", "is outside the years 0 to 9999; check the unit of the timestamp")
		}
	}
	switch {
	case strings.TrimSpace(e.Action) == "":
		add("action", "is required; name what was done, such as invoice.void")
	case IsSystemAction(e.Action) && !e.System:
		add("action", "the prefix "+SystemPrefix+" is reserved for the log's own records; choose another name")
	}
	switch {
	case e.Outcome == "":
		add("outcome", "is required; use success, failure, denied or unknown")
	case !e.Outcome.Valid():
		add("outcome", "must be success, failure, denied or unknown")
	}
	return problems
}
