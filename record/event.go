// Package record defines what goes into an audit log, an [Event], and what
// comes out of it, a [Record]. It does no I/O.
package record

import (
	"log/slog"
	"strings"
	"time"
)

// An Outcome says how an action ended.
type Outcome string

// The outcomes of an action.
const (
	Success Outcome = "success" // allowed and done
	Failure Outcome = "failure" // attempted, and it failed
	Denied  Outcome = "denied"  // not allowed
	Unknown Outcome = "unknown" // not known yet, or the source does not say
)

// Valid reports whether o is one of the four outcomes.
func (o Outcome) Valid() bool {
	return o == Success || o == Failure || o == Denied || o == Unknown
}

// An Event says who did what, to what, and whether they were allowed.
// Action and Outcome are required.
//
// Any text is safe in any field. Broken UTF-8 is stored visibly, as \xNN, and
// its path is listed in [Record.Sanitized].
type Event struct {
	// ID names the event in up to 255 bytes; the default is a new ULID. Set it
	// to make retries safe: a duplicate of a recent event is stored only once.
	ID string
	// Time is when it happened, kept to the microsecond. The default is now.
	Time time.Time

	// Action is what was done, such as "invoice.void".
	// The prefix "auditseal." is reserved.
	Action        string
	ActionVersion int64
	Outcome       Outcome
	// Reason is a short stable token: what granted it, or which check failed.
	Reason string

	// Principal is who was authorized. The default is "anonymous".
	Principal       string
	PrincipalKind   string   // such as "user"
	AuthSource      string   // such as "api_key", "session" or "client_cert"
	AuthenticatedBy []string // summaries of the evidence
	// Presenter is the process that carried the request for the principal.
	Presenter Party

	Tenant        string
	Scope         string
	Resource      string
	ResourceKind  string
	RemoteAddr    string
	CorrelationID string

	Policy    Policy
	Approvers []string

	// Detail holds everything else, in order. A group becomes an object. A
	// value made with [slog.Any] is stored as its JSON; an error, as its text.
	Detail []slog.Attr
}

// A Party is a process or a credential that took part in a request.
type Party struct {
	Kind string
	ID   string
}

// A Policy is the authorization decision behind an event.
type Policy struct {
	Generation int64
	Decision   string
	Matches    []Match
}

// A Match is one rule that applied to a request.
type Match struct {
	ID     string
	Effect string
}

// An InvalidError refuses an event for a mistake of its sender. Nothing was
// stored, and sending the same event again cannot succeed.
type InvalidError struct {
	Index    int // the event's position in its batch
	Problems []Problem
}

// A Problem is one thing that is wrong with an event.
type Problem struct {
	Path    string // the field, or "" for the event as a whole
	Message string // never holds a field's value, apart from the action
}

func (p Problem) String() string {
	if p.Path == "" {
		return p.Message
	}
	return p.Path + ": " + p.Message
}

func (e *InvalidError) Error() string {
	texts := make([]string, len(e.Problems))
	for i, problem := range e.Problems {
		texts[i] = problem.String()
	}
	return strings.Join(texts, "; ")
}
