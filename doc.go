// Package auditseal is an audit log that nobody can change unnoticed, and that
// loses no event without a trace.
//
// Most programs need two calls:
//
//	log, err := auditseal.Open("audit", auditseal.Options{})
//	...
//	receipt, err := log.Append(ctx, auditseal.Event{
//		Action: "invoice.void", Outcome: auditseal.Success, Principal: "ana", Resource: "A-17",
//	})
//
// A receipt means that the record is chained to all before it, signed, and
// synced to disk. Callers who append at the same time share one signature and
// one sync.
//
// An [Event] has these fields, of which Action and Outcome are required:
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
// Package query searches a log and package verify checks one. The auditseal
// command does both, on a log that is open or closed.
package auditseal
