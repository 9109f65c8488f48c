package server

import (
	"slices"
	"strings"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/authz"
)

// authorize authenticates the caller, and checks its rate, permissions and tenant against the route.
func (x *exchange) authorize(conn connection) error {
	address := auth.Host(x.r.RemoteAddr)
	caller, authErr := x.authenticate(conn, address)
	if authErr != nil {
		x.Failures.Add(address, authErr)
		return errUnauthenticated
	}
	x.caller = caller
	switch {
	case !x.limits.allow(caller.Party):
		return overloaded("this credential sends more requests than the server's rate allows")
	case x.route.needs != nil && !slices.ContainsFunc(x.route.needs, caller.Has):
		return deniedf("this needs the permission %s", strings.ReplaceAll(authz.Join(x.route.needs), ",", " or "))
	case x.route.scope == wholeLog && caller.IsTenantBound():
		return deniedf("this concerns the whole log, and the credential is one tenant's")
	case x.route.scope == allTenants && caller.Tenant != authz.AllTenants:
		return deniedf("this needs a credential for all tenants (--tenant '*')")
	}
	return nil
}

// authenticate uses the first credential that the request has: a token, a session cookie, the Unix
// user, a client certificate. It never falls back from a bad one to the next.
func (x *exchange) authenticate(conn connection, address string) (*auth.Caller, *auth.Error) {
	if secret := x.bearer(); secret != "" {
		return x.Auth.Bearer(x.ctx, secret, address)
	}
	if cookie := x.cookie(); cookie != "" {
		return x.resumeSession(cookie, address)
	}
	if x.fromOtherSite() { // a browser shows its certificate for any page
		return nil, errOtherSite
	}
	if conn.uid != nil {
		return x.Auth.Peer(*conn.uid)
	}
	return x.Auth.Certificate(x.r.TLS, address)
}

// bearer returns the token that the request carries, or "".
func (x *exchange) bearer() string {
	header := x.r.Header
	if scheme, secret, _ := strings.Cut(header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(secret)
	}
	// A token in a URL arrives as basic authentication. Only appends accept it, since browsers remember it.
	if user, password, ok := x.r.BasicAuth(); ok && slices.Contains(x.route.needs, authz.Append) {
		if password == "" {
			return user
		}
		return password
	}
	for _, name := range []string{"X-Jwt-Token", "X-Dev-Token"} {
		if secret := header.Get(name); secret != "" && x.route.tkeeper {
			return secret
		}
	}
	return ""
}
