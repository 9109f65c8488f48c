package export

import (
	"context"
	"io/fs"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/policy"
)

// Hidden returns the paths that a log has ever protected or digested, as far as
// its journal says. For a log that is open, the writer's policy state knows better.
func Hidden(fsys fs.FS) (sensitive.Paths, error) {
	if hidden, err := sensitive.Parse(policy.Peek(fsys).EverHidden); err == nil {
		return hidden, nil
	}
	state, err := policy.Read(context.Background(), fsys) // the journal is damaged
	if err != nil {
		return nil, err
	}
	return sensitive.Parse(state.EverHidden)
}

func (e *Part) selection() system.Selection {
	protected := e.source.Protected
	if e.request.Redact.Covers([]string{"principal"}) {
		protected.Keys = nil // not even as a pseudonym
	}
	selection := Describe(e.request.Request, protected, slices.Concat(e.request.Redact, e.hidden))
	if masked := privacy.Masked; selection.Tenant != nil && e.request.Redact.Covers([]string{"tenant"}) {
		selection.Tenant = &masked
	}
	return selection
}

// redactions returns the paths to redact, without the names inside a hidden value.
func (e *Part) redactions() []string {
	paths := slices.Clone(e.request.Redact)
	for i, path := range paths {
		if e.hidden.Covers(path) {
			paths[i] = privacy.MaskPath(path, e.hidden)
		}
	}
	return paths.Strings()
}

// Describe returns a request as it may be written down, given the paths whose values are hidden.
func Describe(r search.Request, protected privacy.Reader, hidden sensitive.Paths) system.Selection {
	spell := func(t time.Time) string {
		if t.IsZero() {
			return ""
		}
		return line.FormatTime(t)
	}
	return system.Selection{
		Terms: protected.Mask(r.Filter, r.Tenant, hidden).String(), Tenant: r.Tenant,
		Since: spell(r.Happened.Since), Until: spell(r.Happened.Until),
		RecordedSince: spell(r.Recorded.Since), RecordedUntil: spell(r.Recorded.Until),
	}
}
