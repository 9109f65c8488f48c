package export

import (
	"io/fs"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// Hidden returns the paths that the log has ever protected or digested.
func Hidden(fsys fs.FS) (sensitive.Paths, error) {
	standing, err := folder.ReadPolicy(fsys)
	if err != nil {
		return nil, err
	}
	return sensitive.Parse(standing.EverHidden)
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
