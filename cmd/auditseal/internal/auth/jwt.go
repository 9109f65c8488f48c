package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

const (
	// keySetTTL bounds how long a key that was withdrawn goes on being trusted.
	keySetTTL = 5 * time.Minute
	// minRefetchInterval keeps strangers, who can name any key id, from making the collector flood the
	// provider with fetches.
	minRefetchInterval = 10 * time.Second
	// AnyAudience turns the check of aud off.
	AnyAudience = "*"
)

// Only algorithms with public keys, so that a key set can never serve as a shared secret.
var algorithms = []jose.SignatureAlgorithm{
	jose.EdDSA, jose.ES256, jose.ES384, jose.ES512, jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
}

// JWTSettings say which JWTs are accepted.
type JWTSettings struct {
	// JWKS is a URL or a file.
	JWKS                          string
	Issuer, Audience              string
	PermissionsClaim, TenantClaim string
}

// A JWT checks JSON Web Tokens against a key set.
type JWT struct {
	JWTSettings
	client *http.Client // nil for a file

	set atomic.Pointer[keySet]

	fetchMu   sync.Mutex // guards the rest
	lastFetch time.Time
	fetchErr  error
}

// NewJWT returns a checker. Without a client, JWKS is a file, which is read at once. With one it
// is a URL, which is fetched when a key is first needed.
func NewJWT(settings JWTSettings, client *http.Client) (*JWT, error) {
	settings.PermissionsClaim = cmp.Or(settings.PermissionsClaim, "permissions")
	settings.TenantClaim = cmp.Or(settings.TenantClaim, "tenant")
	j := &JWT{JWTSettings: settings, client: client}
	j.set.Store(new(keySet))
	if client == nil {
		j.refresh(context.Background())
	}
	return j, j.fetchErr
}

// check verifies a JWT's signature and claims, and returns its holder.
func (j *JWT) check(ctx context.Context, text string) (*Caller, error) {
	token, err := jwt.ParseSigned(text, algorithms)
	if err != nil {
		return nil, errors.New("it is malformed, or not signed with a public-key algorithm")
	}
	keys, err := j.keysFor(ctx, token.Headers[0])
	if err != nil {
		return nil, err
	}
	var claims jwt.Claims
	var all jsontext.Value
	if !slices.ContainsFunc(keys, func(key jose.JSONWebKey) bool { return token.Claims(key, &claims, &all) == nil }) {
		return nil, errors.New("its signature is not valid")
	}
	expected := jwt.Expected{Issuer: j.Issuer}
	if j.Audience != AnyAudience {
		expected.AnyAudience = jwt.Audience{j.Audience}
	}
	const leeway = 30 * time.Second
	if err := claims.ValidateWithLeeway(expected, leeway); err != nil {
		return nil, err
	}
	payload, err := jsonx.Compact(nil, all)
	if err != nil || claims.Expiry == nil || claims.Subject == "" {
		return nil, errors.New("it needs exp and sub")
	}
	tenant := payload.Get(j.TenantClaim)
	if tenant != nil && (tenant.Kind() != jsonx.String || tenant.Text() == "") {
		return nil, fmt.Errorf("its claim %s is not one tenant's name", j.TenantClaim)
	}
	return &Caller{
		Party: record.Party{Kind: KindJWT, ID: claims.Subject}, expires: claims.Expiry.Time().Add(leeway),
		Grant: authz.Grant{Allow: permissions(payload.Get(j.PermissionsClaim)), Tenant: tenant.Text()},
	}, nil
}

// permissions reads an array, or a string with spaces as OAuth's scope is.
func permissions(claim jsonx.Value) (allow []authz.Permission) {
	names := claim.Texts()
	if claim.Kind() == jsonx.String {
		names = strings.Fields(claim.Text())
	}
	for _, name := range names {
		switch p := authz.Permission(strings.TrimPrefix(name, "auditseal:")); {
		case name == "tkeeper.audit.log.verify":
			allow = append(allow, authz.Verify)
		case name == "tkeeper.integrity.rotate":
			allow = append(allow, authz.Rotate)
		case slices.Contains(authz.Permissions(), p):
			allow = append(allow, p)
		}
	}
	return allow
}
