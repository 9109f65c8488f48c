package auditseal

import (
	"context"
	"log/slog"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
)

// ErrUnknownPerson means that [Log.Erase] found no key to destroy.
var ErrUnknownPerson = control.ErrUnknownPerson

// Digest returns an attribute for [Event.Detail] that stores only a keyed
// digest of value, such as a request body. Whoever has the log's keys can tell
// whether a candidate was the value, and nobody can read it.
//
// The value does not count towards the size of the event. It must not change
// before the call that takes the event returns.
func Digest(key string, value []byte) slog.Attr {
	return slog.Any(key, line.Digested(func() []byte { return value }))
}

// RotateDigestKey starts a new version of the digest key, and returns it.
// Digests of earlier versions can still be matched.
func (l *Log) RotateDigestKey(ctx context.Context) (int, error) {
	return l.core().RotateDigestKey(ctx, engine.Actor{})
}

// Erase makes the protected values of one person unreadable for good, in this
// log and in every copy of its records. It returns the receipt of the record
// that says so. No stored line changes, so every checkpoint and proof holds.
//
// It fails if a legal hold covers one of their records.
//
// The person is a name within a tenant; "" is no tenant, not all of them.
func (l *Log) Erase(ctx context.Context, name, tenant string) (Receipt, error) {
	erasure, err := l.core().Erase(ctx, engine.Actor{}, privacy.Subject{Tenant: tenant, Name: name})
	return erasure.Receipt, err
}
