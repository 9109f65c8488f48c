// Package audithttp records each request to an [http.Handler] in an audit log,
// embedded or remote.
//
//	http.ListenAndServe(address, audithttp.Middleware(audit, audithttp.Options{})(mux))
//
// The principal is anonymous until the application calls [Authenticated]. No
// header is trusted. A handler adds to the event with [Amend].
//
// # Failing closed
//
// While the log is not ready, a request gets 503 and its handler does not run.
// Otherwise the response is held until its record has a receipt, and is replaced
// with 500 if there is none. The handler has run by then: where an operation must
// be on record before it starts, the handler calls the log's Do as well.
//
// A response that is flushed, hijacked or longer than 64 KiB is recorded at that
// moment, before any of it leaves. If the handler afterwards panics, amends the
// event or reads more of the body, a second record follows the first.
package audithttp

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"net/http"

	"github.com/auditseal/auditseal"
)

// A Log stores events. An *auditseal.Log is one, and so is a *client.Client.
type Log interface {
	Ready(ctx context.Context) error
	Append(ctx context.Context, event auditseal.Event) (auditseal.Receipt, error)
}

// Options configure the middleware. The zero value is safe.
type Options struct {
	// Action is that of each event. The default is "http.request".
	Action string
	// CorrelationHeader names the header that brings a correlation id, and that
	// returns it. The default is X-Request-Id. An id that is missing, longer than
	// 128 bytes or not plain letters, digits and punctuation is replaced with a new one.
	CorrelationHeader string
	// MaxBody is how much of a request's body is kept in memory for its digest,
	// which covers what the handler has read, up to this bound. The default is
	// 1 MiB. If it is negative, there is no digest.
	MaxBody int
	// Describe may change each event before the handler runs: to name the
	// tenant, say, or the address that a trusted proxy passed on.
	Describe func(r *http.Request, event *auditseal.Event)
	// KeepResponse sends the handler's response even if its record gets no
	// receipt. The response still waits, and a log that is not ready still gives 503.
	KeepResponse bool
	// Logger is told of each request that is refused or not recorded.
	// The default is [slog.Default].
	Logger *slog.Logger
}

type middleware struct {
	Options
	log Log
}

// Middleware returns a function that wraps a handler, so that its requests are recorded in log.
func Middleware(log Log, opts Options) func(http.Handler) http.Handler {
	m := &middleware{Options: opts, log: log}
	m.Action = cmp.Or(m.Action, "http.request")
	m.CorrelationHeader = cmp.Or(m.CorrelationHeader, "X-Request-Id")
	m.MaxBody = cmp.Or(m.MaxBody, 1<<20)
	m.Logger = cmp.Or(m.Logger, slog.Default())
	// A client without a key would refuse each digest, after the handler has run.
	if remote, ok := log.(interface{ Digest([]byte) (string, error) }); ok && m.MaxBody > 0 {
		if _, err := remote.Digest(nil); err != nil {
			m.Logger.Warn("audithttp: requests are recorded without a digest of their body", "error", err)
			m.MaxBody = -1
		}
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { m.serve(next, w, r) })
	}
}

func (m *middleware) serve(next http.Handler, w http.ResponseWriter, r *http.Request) {
	x := m.begin(r)
	w.Header().Set(m.CorrelationHeader, x.event.CorrelationID)
	if err := m.log.Ready(context.WithoutCancel(r.Context())); err != nil {
		x.report("audithttp: a request was refused, since the audit log is not ready", err)
		w.Header().Set("Retry-After", "1")
		refuse(w, http.StatusServiceUnavailable, `{"error":"AUDIT_NOT_AVAILABLE","message":"The request cannot be audited now, so it was not carried out."}`)
		return
	}
	inner := r.WithContext(context.WithValue(r.Context(), exchangeKey{}, x))
	if r.Body != nil && r.Body != http.NoBody {
		x.body = &body{ReadCloser: r.Body, declared: r.ContentLength, limit: m.MaxBody}
		inner.Body = x.body
	}
	held, returned := &heldResponse{ResponseWriter: w, exchange: x, outerHeader: w.Header().Clone()}, false
	defer func() { // without recover, so that a panic goes on with its stack
		held.finish(returned)
		if form := inner.MultipartForm; form != nil && form != r.MultipartForm {
			_ = form.RemoveAll() // the server does this only for the request that it made
		}
	}()
	if m.Describe != nil {
		x.amend(func(event *auditseal.Event) { m.Describe(r, event) })
	}
	next.ServeHTTP(held.writer(), inner)
	returned = true
}

func refuse(w http.ResponseWriter, status int, text string) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	_, _ = w.Write([]byte(text + "\n")) // there is nobody else to tell
}

func replaceHeader(header, with http.Header) {
	clear(header)
	maps.Copy(header, with)
}

type (
	exchangeKey struct{}
	identityKey struct{}
	identity    struct{ principal, source string }
)

// Authenticated says who made a request. Call it once the application has
// checked the credential, with the Basic user name or the JWT's sub, and a source
// such as "password" or "oauth".
//
// It works inside the middleware and outside it. Outside, pass on the request that it returns.
func Authenticated(r *http.Request, principal, source string) *http.Request {
	who := identity{principal, source}
	if x, ok := r.Context().Value(exchangeKey{}).(*exchange); ok {
		x.amend(func(event *auditseal.Event) { event.Principal, event.AuthSource = who.principal, who.source })
	}
	return r.WithContext(context.WithValue(r.Context(), identityKey{}, who))
}

// Amend calls change at once with the event of the request that ctx belongs to.
// It may set any field, and must not keep the event or call this package. An
// outcome that it sets wins over the status, and its detail comes after the
// middleware's. Outside the middleware Amend does nothing, and returns false.
//
// If the log refuses the amended event, the request is recorded without the
// changes, apart from its principal, tenant, address and outcome.
func Amend(ctx context.Context, change func(event *auditseal.Event)) bool {
	x, ok := ctx.Value(exchangeKey{}).(*exchange)
	if ok {
		x.amend(change)
	}
	return ok
}

// CorrelationID returns that of the request that ctx belongs to, for other
// events to share. Outside the middleware it returns "".
func CorrelationID(ctx context.Context) string {
	x, ok := ctx.Value(exchangeKey{}).(*exchange)
	if !ok {
		return ""
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	return x.event.CorrelationID
}
