package config

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os/user"
	"strconv"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/util/netaddr"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
)

// Server is the [server] section.
type Server struct {
	Listen         Names      `toml:"listen"`
	AllowPlaintext bool       `toml:"allow_plaintext"`
	TLS            *ServerTLS `toml:"tls"`
	MaxBody        Size       `toml:"max_body"`
	HeaderTimeout  Duration   `toml:"header_timeout"`
	MaxConnections uint32     `toml:"max_connections"`
	Rate           uint32     `toml:"rate"`
	OpenMetrics    *bool      `toml:"open_metrics"`
}

// Addresses returns listen with its paths resolved.
func (c *Config) Addresses() (addresses []string) {
	for _, address := range c.Server.Listen {
		addresses = append(addresses, c.socketAddress(address))
	}
	return addresses
}

// Access is one [[access]]: a credential that is not one of the log's tokens.
type Access struct {
	Certificate string             `toml:"certificate"`
	User        string             `toml:"user"`
	Token       Secret             `toml:"token"`
	Name        string             `toml:"name"`
	Allow       []authz.Permission `toml:"allow"`
	Tenant      *string            `toml:"tenant"`
}

// JWT is the [jwt] section.
type JWT struct {
	JWKS             string     `toml:"jwks"`
	Issuer           string     `toml:"issuer"`
	Audience         string     `toml:"audience"`
	PermissionsClaim string     `toml:"permissions_claim"`
	TenantClaim      string     `toml:"tenant_claim"`
	TLS              *ClientTLS `toml:"tls"`
}

// Credentials returns the credentials that [[access]] and [jwt] define.
func (c *Config) Credentials() (settings auth.Settings, err error) {
	for i := range c.Access {
		rule, err := c.rule(&c.Access[i])
		if err != nil {
			return settings, fmt.Errorf("[[access]] number %d: %w", i+1, err)
		}
		settings.Rules = append(settings.Rules, rule)
	}
	if c.JWT != nil {
		if settings.JWT, err = c.jwt(c.JWT); err != nil {
			return settings, fmt.Errorf("[jwt]: %w", err)
		}
	}
	return settings, nil
}

// rule checks one [[access]], which must name exactly one kind of credential.
func (c *Config) rule(a *Access) (rule auth.Rule, err error) {
	rule = auth.Rule{Name: a.Name, Certificate: a.Certificate, Grant: authz.Grant{Allow: a.Allow}}
	if a.Tenant != nil {
		if rule.Tenant = *a.Tenant; rule.Tenant == "" {
			return rule, errors.New(`tenant is empty; name one, or "*" for all, or leave it out`)
		}
	}
	switch kinds := [3]bool{a.Certificate != "", a.User != "", a.Token.IsSet()}; {
	case (a.Name != "") != kinds[2]:
		return rule, errors.New("a token needs a name, which its records carry, and nothing else takes one")
	case kinds == [3]bool{true, false, false}:
	case kinds == [3]bool{false, true, false}:
		uid, err := lookupUser(a.User)
		if err != nil {
			return rule, err
		}
		rule.UID, rule.Name = &uid, unixsocket.UserName(uid)
	case kinds == [3]bool{false, false, true}:
		const minLength = 20
		secret, err := c.ReadSecret("token", a.Token)
		if err != nil {
			return rule, err
		}
		rule.Token = sha256.Sum256([]byte(secret))
		if len(secret) < minLength {
			return rule, fmt.Errorf("the token could be guessed; give it at least %d random characters", minLength)
		}
	default:
		return rule, errors.New("give exactly one of certificate, user and token")
	}
	return rule, rule.Check()
}

func lookupUser(name string) (int, error) {
	if uid, err := strconv.Atoi(name); err == nil && uid >= 0 {
		return uid, nil
	}
	known, err := user.Lookup(name)
	if err != nil {
		return 0, fmt.Errorf("there is no user %q here; give the number instead", name)
	}
	return strconv.Atoi(known.Uid)
}

func (c *Config) jwt(j *JWT) (*auth.JWT, error) {
	if j.JWKS == "" || j.Audience == "" {
		return nil, errors.New(`jwks and audience are both needed; audience = "*" accepts JWTs that were made for any service`)
	}
	settings := auth.JWTSettings{JWKS: j.JWKS, Issuer: j.Issuer, Audience: j.Audience, PermissionsClaim: j.PermissionsClaim, TenantClaim: j.TenantClaim}
	location, err := url.Parse(j.JWKS)
	if err != nil || location.Host == "" {
		settings.JWKS = c.Path(j.JWKS)
		return auth.NewJWT(settings, nil)
	}
	if location.Scheme != "https" && (location.Scheme != "http" || !netaddr.IsLoopback(location.Hostname())) {
		return nil, errors.New("jwks must be a file or an https URL, since whoever changes it on the way can make tokens")
	}
	trust, err := c.ClientTLS(j.TLS)
	if err != nil {
		return nil, err
	}
	return auth.NewJWT(settings, &http.Client{
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: trust, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	})
}
