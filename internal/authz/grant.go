// Package authz says what a credential may do, and keeps a log's tokens.
//
// The collector authenticates each request, and checks the resulting [Grant].
package authz

import (
	"fmt"
	"slices"
	"strings"
)

// A Permission allows one kind of request. None implies another.
type Permission string

// The permissions.
const (
	Append Permission = "append"
	Read   Permission = "read"
	Reveal Permission = "reveal"
	Export Permission = "export"
	Verify Permission = "verify"
	Rotate Permission = "rotate"
	Admin  Permission = "admin"
)

// Permissions returns all there are.
func Permissions() []Permission {
	return []Permission{Append, Read, Reveal, Export, Verify, Rotate, Admin}
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Permission) UnmarshalText(text []byte) error {
	*p = Permission(strings.TrimSpace(string(text)))
	return p.check()
}

func (p Permission) check() error {
	if !slices.Contains(Permissions(), p) {
		return fmt.Errorf("%q is not a permission; they are %s", string(p), Join(Permissions()))
	}
	return nil
}

// Join lists permissions as --allow takes them.
func Join(permissions []Permission) string {
	texts := make([]string, len(permissions))
	for i, p := range permissions {
		texts[i] = string(p)
	}
	return strings.Join(texts, ",")
}

// AllTenants is the grant of every tenant's records.
const AllTenants = "*"

// A Grant is what a credential may do.
type Grant struct {
	Allow []Permission `json:"allow"`
	// Tenant is one tenant, or [AllTenants]. With "" the holder may write for
	// any tenant, but sees only records that have none.
	Tenant string `json:"tenant,omitempty"`
}

// Has reports whether the grant includes p.
func (g *Grant) Has(p Permission) bool { return slices.Contains(g.Allow, p) }

// IsTenantBound reports whether the grant is limited to one named tenant.
func (g *Grant) IsTenantBound() bool { return g.Tenant != "" && g.Tenant != AllTenants }

// Check returns an error if the grant is empty or has an unknown permission.
func (g *Grant) Check() error {
	if len(g.Allow) == 0 {
		return fmt.Errorf("it allows nothing; choose from %s", Join(Permissions()))
	}
	for _, p := range g.Allow {
		if err := p.check(); err != nil {
			return err
		}
	}
	return nil
}
