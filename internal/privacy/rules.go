package privacy

import (
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

// Rules say which values are not stored in the clear.
type Rules struct {
	digest, protect sensitive.Paths
	principal       bool // the principal is protected; its path is not in protect
	subjectPath     field.Path
}

// readableKeys must stay in the clear, since ordering, access control and verification
// read them.
var readableKeys = []string{
	"v", "log", "seq", "recorded_at", "hlc", "event_id", "ts", "action", "action_version", "outcome", "tenant",
	"format", "submitter", "sanitized", "nonce", "prev_hash", "key", "sig",
}

var principalPath = sensitive.Paths{{"principal"}}

// NewRules reads the settings digest, protect and protect_by.
func NewRules(digest, protect []string, by string) (r Rules, err error) {
	if r.digest, err = sensitive.Parse(digest, readableKeys...); err != nil {
		return r, fmt.Errorf("digest %w", err)
	}
	if r.protect, err = sensitive.Parse(protect, readableKeys...); err != nil {
		return r, fmt.Errorf("protect %w", err)
	}
	r.principal = r.protect.Covers(principalPath[0])
	r.protect = slices.DeleteFunc(r.protect, func(path field.Path) bool { return principalPath.Covers(path) })
	if by != "" {
		if r.subjectPath, err = field.ParseRecordPath(by); err != nil {
			return r, fmt.Errorf("protect_by %q: %w", by, err)
		}
		if !r.protects() || r.digest.Covers(r.subjectPath) {
			return r, fmt.Errorf("protect_by %q needs paths in protect, and must not be in digest", by)
		}
	}
	return r, nil
}

func (r *Rules) protects() bool { return r.principal || len(r.protect) > 0 }

// HidesOnlyElsewhere reports whether the rules hide some values, and not the one at place.
func (r *Rules) HidesOnlyElsewhere(place ...string) bool {
	return (r.protects() || len(r.digest) > 0) && !r.protect.Covers(place) && !r.digest.Covers(place)
}

// Statement returns the rules as the log records them.
func (r *Rules) Statement() system.PrivacyChanged {
	statement := system.PrivacyChanged{Digest: r.digest.Strings(), Protect: r.protect.Strings(), ProtectBy: r.subjectPath.String()}
	if r.principal {
		statement.Protect = slices.Concat(principalPath, r.protect).Strings()
	}
	return statement
}
