package server

import (
	"errors"
	"net/http"
	"runtime/debug"
	"strings"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/viewer"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/system"
)

// A scope says which credentials may use a route, apart from their permissions.
type scope int

const (
	anyCaller  scope = iota // the handler confines each to its tenant
	wholeLog                // it acts on the whole log, so a tenant's credential is denied
	allTenants              // it can show or change any tenant's data
	public                  // it needs no credential
)

// A route is an endpoint, and the checks that come before its handler.
type route struct {
	pattern string
	// needs has the permissions of which the caller must have one.
	needs []authz.Permission
	scope scope
	// reads says that a request takes one of the readers' slots.
	reads      bool
	parameters []string
	// anyParameters accepts unknown query parameters, since other systems add their own.
	anyParameters bool
	// tkeeper says that the route takes TKeeper's token headers, and gives errors in its form.
	tkeeper bool
	// otlp says that the route gives errors as OTLP does.
	otlp  bool
	serve func(*exchange) error
}

func (s *Server) routes() []route {
	need := func(permissions ...authz.Permission) []authz.Permission { return permissions }
	selecting := func(more ...string) []string {
		return append([]string{"q", "since", "until", "recorded_since", "recorded_until", "reveal"}, more...)
	}
	metrics := allTenants
	if s.settings.OpenMetrics {
		metrics = public
	}
	return []route{
		{pattern: "POST /v1/events", needs: need(authz.Append), anyParameters: true, serve: postEvents},
		{pattern: "POST /v1/logs", needs: need(authz.Append), otlp: true, anyParameters: true, serve: postLogs},
		{pattern: "POST /v1/import", needs: need(authz.Append), serve: postImport},
		{pattern: "GET /v1/events", needs: need(authz.Read), reads: true, parameters: selecting("timezone", "archive", "progress", "limit", "cursor", "order"), serve: getEvents},
		{pattern: "GET /v1/events/{seq}", needs: need(authz.Read), reads: true, parameters: []string{"log", "reveal"}, serve: getEvent},
		{pattern: "GET /v1/counts", needs: need(authz.Read), reads: true, parameters: selecting("archive", "progress", "by", "then_by", "first_last", "new_since", "timezone", "bucket", "top"), serve: getCounts},
		{pattern: "GET /v1/progress/{name}", needs: need(authz.Read), serve: getProgress},
		{pattern: "GET /v1/stream", needs: need(authz.Read), parameters: selecting("timezone", "after"), serve: getStream},
		{pattern: "GET /v1/export", needs: need(authz.Export), reads: true, parameters: selecting("archive", "format", "log", "redact", "scan", "timezone"), serve: getExport},
		{pattern: "GET /v1/checkpoint", needs: need(authz.Read, authz.Verify), parameters: []string{"log"}, serve: getCheckpoint},
		{pattern: "GET /v1/proof/{seq}", needs: need(authz.Read, authz.Verify), reads: true, parameters: []string{"log"}, serve: getProof},
		{pattern: "POST /v1/verify", needs: need(authz.Verify), reads: true, serve: postVerify},
		{pattern: "GET /v1/me", serve: getMe},
		{pattern: "GET /v1/status", needs: need(authz.Read, authz.Admin), scope: allTenants, serve: getStatus},

		{pattern: "GET /v1/session", scope: public, serve: getSession},
		{pattern: "POST /v1/session", serve: postSession},
		{pattern: "DELETE /v1/session", scope: public, serve: deleteSession},

		{pattern: "GET /v1/tokens", needs: need(authz.Admin), scope: allTenants, serve: getTokens},
		{pattern: "POST /v1/tokens", needs: need(authz.Admin), scope: allTenants, serve: postToken},
		{pattern: "DELETE /v1/tokens/{name}", needs: need(authz.Admin), scope: allTenants, serve: deleteToken},
		{pattern: "POST /v1/erasures", needs: need(authz.Admin), serve: postErasure},
		{pattern: "POST /v1/holds", needs: need(authz.Admin), scope: allTenants, serve: postHold},
		{pattern: "DELETE /v1/holds/{name}", needs: need(authz.Admin), scope: allTenants, parameters: []string{"reason"}, serve: deleteHold},
		{pattern: "POST /v1/keys/rotate", needs: need(authz.Rotate), scope: wholeLog, serve: postRotation},

		{pattern: "POST /v1/keeper/audit/verify", needs: need(authz.Verify), tkeeper: true, anyParameters: true, serve: tkeeperVerify},
		{pattern: "POST /v1/keeper/audit/verify/batch", needs: need(authz.Verify), tkeeper: true, anyParameters: true, serve: tkeeperVerifyBatch},
		{pattern: "POST /v1/keeper/integrity/rotate", needs: need(authz.Rotate), scope: wholeLog, tkeeper: true, anyParameters: true, serve: tkeeperRotate},
		{pattern: "GET /v1/integrity/publicKey", tkeeper: true, anyParameters: true, serve: tkeeperPublicKey},
		{pattern: "GET /admin/audit", needs: need(authz.Export), reads: true, anyParameters: true, serve: reddbAudit},
		{pattern: "GET /v1/admin/audit", needs: need(authz.Export), reads: true, anyParameters: true, serve: stigmemAudit},

		{pattern: "POST /witness/add-checkpoint", scope: public, anyParameters: true, serve: serveWitness},
		{pattern: "GET /witness/{origin}/checkpoint", scope: public, anyParameters: true, serve: serveWitness},

		{pattern: "GET /healthz", scope: public, anyParameters: true, serve: getHealth},
		{pattern: "GET /readyz", scope: public, anyParameters: true, serve: getReadiness},
		{pattern: "GET /metrics", needs: need(authz.Read), scope: metrics, anyParameters: true, serve: getMetrics},
	}
}

// handler routes requests, and answers in the API's own JSON for an unknown path or method.
func (s *Server) handler() http.Handler {
	mux, methods := http.NewServeMux(), map[string][]string{}
	for _, route := range s.routes() {
		mux.Handle(route.pattern, s.serveRoute(&route))
		method, path, _ := strings.Cut(route.pattern, " ")
		methods[path] = append(methods[path], method)
	}
	for path, allowed := range methods {
		mux.Handle(path, s.serveRoute(&route{pattern: "other", scope: public, anyParameters: true, serve: func(x *exchange) error {
			x.w.Header().Set("Allow", strings.Join(allowed, ", "))
			return failf(http.StatusMethodNotAllowed, "METHOD_NOT_ALLOWED", "%s takes %s", path, strings.Join(allowed, " and "))
		}}))
	}
	for _, pattern := range viewer.Patterns() {
		mux.Handle(pattern, s.serveRoute(&route{pattern: "viewer", scope: public, anyParameters: true, serve: getPage}))
	}
	mux.Handle("/", s.serveRoute(&route{pattern: "other", scope: public, anyParameters: true, serve: func(*exchange) error {
		return notFoundf("there is no such route; events go to POST /v1/events")
	}}))
	return mux
}

// serveRoute wraps a route with metrics, error responses and recovery from panics.
func (s *Server) serveRoute(route *route) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		x, start := &exchange{Server: s, route: route, w: w, r: r, ctx: r.Context()}, time.Now()
		defer func() {
			s.limits.reserved.Add(-x.reserved)
			if x.endProgress != nil {
				x.endProgress()
			}
			s.Metrics.ObserveRequest(route.pattern, x.status, time.Since(start))
			if cause := recover(); cause != nil {
				if err, ok := cause.(error); !ok || !errors.Is(err, http.ErrAbortHandler) {
					s.Log.Logger().Error("auditseal: a request ended in a panic", "cause", cause, "stack", string(debug.Stack()))
				}
				panic(http.ErrAbortHandler)
			}
		}()
		err := x.run()
		if err != nil && x.status != 0 {
			panic(http.ErrAbortHandler) // so that the client cannot take a partial response for a whole one
		} else if err != nil {
			x.fail(s.toAPIError(err))
		}
	}
}

// run applies the route's checks and limits, and then calls its handler.
func (x *exchange) run() error {
	conn, _ := x.ctx.Value(connectionKey{}).(connection)
	if conn.overLimit {
		x.w.Header().Set("Connection", "close")
		return overloaded("the server has too many connections")
	}
	if x.route.scope != public {
		if err := x.authorize(conn); err != nil {
			return err
		}
	}
	if err := x.readQuery(); err != nil {
		return err
	}
	if x.route.reads {
		release, err := x.acquireSlot(x.limits.readers)
		if err != nil {
			return err
		}
		defer release()
	}
	return x.route.serve(x)
}

// fail sends an error response. A denial is also recorded in the log.
func (x *exchange) fail(f *apiError) {
	x.Metrics.Refused(strings.ToLower(f.Code))
	switch f.status {
	case http.StatusForbidden:
		_ = x.record(system.Denied{Route: x.route.pattern, Cause: f.Message}) // it is denied either way
	case http.StatusUnauthorized:
		x.w.Header().Set("WWW-Authenticate", `Bearer realm="auditseal"`)
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		x.w.Header().Set("Retry-After", "1")
	}
	// A caller that has gone needs no answer.
	switch {
	case x.route.tkeeper:
		_ = sendJSON(x, f.status, tkeeperError{Code: f.Code})
	case x.route.otlp:
		_ = x.failOTLP(f)
	default:
		_ = sendJSON(x, f.status, f)
	}
}
