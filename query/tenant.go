package query

import (
	"errors"
	"fmt"
)

// ForTenant returns a reader that finds and counts only one tenant's records, whatever a query
// says. A query for another tenant is an error. So is an empty tenant, which in a [Query] would
// mean all of them.
func (r *Reader) ForTenant(tenant string) (*Reader, error) {
	if tenant == "" {
		return nil, errors.New("the tenant is empty; name the one whose records the reader may show")
	}
	if r.tenant != "" && r.tenant != tenant {
		return nil, r.errOtherTenant(tenant)
	}
	bound := *r
	bound.tenant = tenant
	return &bound, nil
}

func (r *Reader) errOtherTenant(other string) error {
	return fmt.Errorf("this reader is bound to the tenant %q, and cannot search %q", r.tenant, other)
}
