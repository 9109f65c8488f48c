package retention

import (
	"context"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

var holdName = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// CheckHoldName returns an error unless name may name a hold.
func CheckHoldName(name string) error {
	if !holdName().MatchString(name) {
		return fmt.Errorf("%q cannot name a hold; use up to 64 letters, digits, dots, - and _, such as case-2026-17", name)
	}
	return nil
}

// A hold tells which records one legal hold covers.
type hold struct {
	system.Hold
	// terms is empty, and so matches everything, if the exact terms cannot be confirmed.
	terms       filter.Filter
	unconfirmed error
	inBounds    func(*line.Ends) ([]byte, error) // tests the periods and the tenant
	matcher     *privacy.HoldMatcher
}

// openHold prepares a hold for the records of source. Its exact terms are in
// own, the folder of the log that it was placed on.
func openHold(own fs.FS, placed system.Hold, source search.Source, extent segment.Extent) (*hold, error) {
	h := &hold{Hold: placed}
	request, err := HoldBounds(placed)
	if err != nil {
		return nil, fmt.Errorf("hold %s: %w", placed.Name, err)
	}
	h.terms, h.unconfirmed = ReadTerms(own, placed)
	h.inBounds, h.matcher = source.Selector(request, extent), privacy.NewHoldMatcher(source.Protected.Keys, source.FS, h.terms)
	return h, nil
}

// HoldBounds returns a search for a hold's periods and tenant, without its terms.
func HoldBounds(h system.Hold) (search.Request, error) {
	bounds := search.Bounds{Since: h.Since, Until: h.Until, RecordedSince: h.RecordedSince, RecordedUntil: h.RecordedUntil}
	request, err := search.NewRequest("", bounds, time.Time{})
	request.Tenant = h.Tenant
	return request, err
}

func (h *hold) covers(ends *line.Ends) privacy.Answer {
	shown, err := h.inBounds(ends)
	switch {
	case err == nil && shown == nil:
		return privacy.No
	case err != nil || h.unconfirmed != nil:
		return privacy.Unsure
	}
	return h.matcher.Match(ends.Line)
}

// mayCover reports whether the hold could cover a record of a person that cannot
// be read. Any record that uses their key has their tenant and, unless
// protect_by was ever set, their name as its principal.
func (h *hold) mayCover(person privacy.Subject, source search.Source, everProtectBy bool) bool {
	if h.Tenant != nil && *h.Tenant != person.Tenant {
		return false
	}
	known := jsonx.AppendString([]byte(`{"principal":`), person.Name)
	if person.Tenant != "" {
		known = jsonx.AppendString(append(known, `,"tenant":`...), person.Tenant)
	}
	decides := func(t *filter.Term) bool {
		if privacy.NamesStoredForm(*t) { // which the name in the clear does not tell
			return false
		}
		return slices.Equal(t.Path, field.Path{"tenant"}) || !everProtectBy && slices.Equal(t.Path, field.Path{"principal"})
	}
	return privacy.NewHoldMatcher(source.Protected.Keys, source.FS, h.terms).MatchPart(append(known, '}'), decides) != privacy.No
}

// Coverage counts the records that a hold covers now.
type Coverage struct {
	Records int64 `json:"records"`
	// Unsure counts those that are held only because it cannot be told whether they match.
	Unsure int64 `json:"unsure,omitzero"`
	// Unverified counts the damaged or missing records, which the other counts may lack.
	Unverified int64 `json:"unverified,omitzero"`
}

// Count says what one hold covers in the log. It reads what the index cannot rule out or, if that
// fails, every record.
func (g *Gate) Count(ctx context.Context, placed system.Hold) (c Coverage, err error) {
	h, err := openHold(g.Own, placed, g.Source, g.Log.Extent)
	if err != nil {
		return c, err
	}
	count := func(row *folder.Row) error {
		if row.System() && g.Source.Predecessor == nil && (placed.Log != "" || row.Seq >= placed.Seq) { // the hold's own record repeats its terms
			return nil
		}
		switch h.covers(&row.Ends) {
		case privacy.Yes:
			c.Records++
		case privacy.Unsure:
			c.Unsure++
		case privacy.No:
		}
		return nil
	}
	if g.candidates(ctx, h, count) == nil {
		return c, nil
	}
	c = Coverage{}
	unverified, err := g.scanKept(ctx, count)
	for _, r := range unverified {
		c.Unverified += r.End - r.First
	}
	return c, err
}
