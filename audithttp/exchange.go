package audithttp

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

// maxText bounds each field that the client controls, so that no request is too large to
// record.
const maxText = 2048

var plainID = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9._:/+=-]{0,127}$`)

// An exchange is what is known about one request.
type exchange struct {
	*middleware
	ctx          context.Context
	method, path string
	body         *body           // nil if there is none
	original     auditseal.Event // before the application changed it

	mu      sync.Mutex
	event   auditseal.Event
	amended bool // since the last record

	// Of the first record, once there is one:
	firstID  string
	bodyRead int64
}

// A responseState is how far a response has got.
type responseState struct {
	status             int // 0 if the handler has given none
	hijacked, panicked bool
}

func (m *middleware) begin(r *http.Request) *exchange {
	x := &exchange{middleware: m, ctx: r.Context(), method: truncate(r.Method), path: truncate(r.URL.EscapedPath())}
	who, _ := r.Context().Value(identityKey{}).(identity)
	x.original = auditseal.Event{
		Time: time.Now(), Action: m.Action, Principal: who.principal, AuthSource: who.source,
		Resource: x.path, RemoteAddr: truncate(r.RemoteAddr), CorrelationID: r.Header.Get(m.CorrelationHeader),
	}
	if host, _, err := net.SplitHostPort(x.original.RemoteAddr); err == nil {
		x.original.RemoteAddr = host
	}
	if !plainID().MatchString(x.original.CorrelationID) {
		x.original.CorrelationID = ulid.Make().String()
	}
	x.event = x.original
	return x
}

func truncate(text string) string {
	if len(text) > maxText {
		return text[:maxText] + "…"
	}
	return text
}

func (x *exchange) amend(change func(*auditseal.Event)) {
	x.mu.Lock()
	defer x.mu.Unlock()
	x.amended = true
	change(&x.event)
}

// outdated reports whether the event was amended, or more of the body read, since the last
// record.
func (x *exchange) outdated() bool {
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.amended || x.body != nil && x.body.count() != x.bodyRead
}

// record appends the event as it stands, and waits for the receipt even if the client has gone.
func (x *exchange) record(end responseState) error {
	facts := x.requestDetail(end)
	x.mu.Lock()
	event := x.event
	event.Detail, x.amended = slices.Concat(facts, event.Detail), false
	x.mu.Unlock()
	if x.firstID != "" {
		event.ID, event.Time = "", time.Time{}
	}
	outcome, reason := end.outcome()
	if event.Outcome == "" || end.panicked {
		event.Outcome, event.Reason = outcome, cmp.Or(reason, event.Reason)
	}

	ctx := context.WithoutCancel(x.ctx)
	receipt, err := x.log.Append(ctx, event)
	if _, invalid := errors.AsType[*auditseal.InvalidError](err); invalid {
		x.report("audithttp: the audit log refused a request's event", err)
		plain := x.original
		plain.Principal, plain.AuthSource, plain.Tenant = truncate(event.Principal), truncate(event.AuthSource), truncate(event.Tenant)
		plain.RemoteAddr = truncate(event.RemoteAddr)
		plain.Outcome, plain.Reason = outcome, reason
		if event.Outcome.Valid() {
			plain.Outcome = event.Outcome
		}
		plain.Detail = slices.Concat(facts, []slog.Attr{slog.Bool("amendment_refused", true)})
		receipt, err = x.log.Append(ctx, plain)
	}
	x.firstID = cmp.Or(x.firstID, receipt.EventID)
	if err != nil {
		x.report("audithttp: a request was handled, and its record is not confirmed", err)
	}
	return err
}

// requestDetail returns the middleware's own part of the event's detail.
func (x *exchange) requestDetail(end responseState) []slog.Attr {
	facts := []slog.Attr{slog.String("method", x.method), slog.String("path", x.path)}
	if end.status != 0 {
		facts = append(facts, slog.Int("status", end.status))
	}
	if x.body != nil {
		var described slog.Attr
		described, x.bodyRead = x.body.describe()
		facts = append(facts, described)
	}
	if x.ctx.Err() != nil {
		facts = append(facts, slog.Bool("cancelled", true))
	}
	if x.firstID != "" {
		facts = append(facts, slog.String("follows", x.firstID))
	}
	return facts
}

// outcome derives the event's outcome and reason from the response.
func (end responseState) outcome() (outcome auditseal.Outcome, reason string) {
	switch status := end.status; {
	case end.panicked:
		return auditseal.Failure, "panic"
	case status == 0 && end.hijacked:
		return auditseal.Unknown, "hijacked"
	case status == 0:
		return auditseal.Unknown, "cancelled"
	case status == http.StatusUnauthorized, status == http.StatusForbidden, status == http.StatusProxyAuthRequired:
		return auditseal.Denied, ""
	case status >= http.StatusBadRequest:
		return auditseal.Failure, ""
	}
	return auditseal.Success, ""
}

func (x *exchange) report(message string, err error) {
	x.Logger.ErrorContext(x.ctx, message, "correlation_id", x.original.CorrelationID, "error", err)
}
