package auditseal

import (
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// An Event says who did what, to what, and whether they were allowed.
// It has these fields, of which Action and Outcome are required:
//
//	ID, Time                   a unique name and when it happened; both have defaults
//	Action, ActionVersion      what was done, such as "invoice.void"
//	Outcome, Reason            how it ended, and a short token that says why
//	Principal, PrincipalKind   who did it, and what they are, such as "user"
//	AuthSource                 how they signed in, such as "api_key"
//	AuthenticatedBy            summaries of the evidence for that
//	Presenter                  the process that carried the request for them
//	Tenant, Scope              where it was done
//	Resource, ResourceKind     what it was done to
//	RemoteAddr                 where the request came from
//	CorrelationID              shared by the events of one request
//	Policy, Approvers          the authorization decision, and who approved
//	Detail                     everything else, as []slog.Attr
//
// It is the same type as [record.Event], which gives each field's type and limits.
type Event = record.Event

// These are defined, and documented, in package record.
type (
	// An Outcome says how an action ended.
	Outcome = record.Outcome
	// A Party is a process or a credential that took part in a request.
	Party = record.Party
	// A Policy is the authorization decision behind an event.
	Policy = record.Policy
	// A Match is one rule that applied to a request.
	Match = record.Match
	// A Receipt names a record that is signed and durable.
	Receipt = record.Receipt
	// An InvalidError refuses an event for a mistake of its sender.
	InvalidError = record.InvalidError
)

// The outcomes of an action.
const (
	Success = record.Success
	Failure = record.Failure
	Denied  = record.Denied
	Unknown = record.Unknown
)

// Errors to test for with [errors.Is].
var (
	// ErrNotAvailable means that nothing was written. Do not start the
	// operation that was to be audited.
	ErrNotAvailable = store.ErrNotAvailable
	// ErrFailed means that a write was not confirmed, and may yet exist.
	// Send the event again with the same ID.
	ErrFailed = store.ErrFailed
	// ErrLocked means that another writer has the folder open.
	ErrLocked = disk.ErrLocked
	// ErrBroken means that the folder's records, checkpoint and keys do not
	// agree. Keep it as evidence, and see [Options.Predecessor].
	ErrBroken = store.ErrBroken
	// ErrOldCopy means that a sink, a witness or the archive holds signed records of this
	// log that the folder lacks. Open fails with it. If it is found later, every write
	// does, along with [ErrNotAvailable]. The message names the command to go on with.
	ErrOldCopy = oldcopy.Err
)
