package retention

import (
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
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

// TermsFile holds the exact terms of a hold whose record shows them masked.
func TermsFile(name string) string { return fmt.Sprintf("%s/hold-%x.terms", folder.Private, name) }

// HoldRequest returns the search for what a hold covers. It scans, since the
// index is not signed. A hold whose terms are lost covers its whole period.
func HoldRequest(fsys fs.FS, hold folder.Hold) (search.Request, error) {
	text := []byte(hold.Terms)
	if hold.Masked {
		var err error
		if text, err = fs.ReadFile(fsys, TermsFile(hold.Name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return search.Request{}, err
		}
	}
	bounds := search.Bounds{Since: hold.Since, Until: hold.Until, RecordedSince: hold.RecordedSince, RecordedUntil: hold.RecordedUntil}
	request, err := search.NewRequest(string(text), bounds, time.Time{})
	request.Tenant, request.Scan = hold.Tenant, true
	return request, err
}

// Holds tell what is held among lines that the caller reads, and so can verify.
type Holds struct {
	source search.Source
	holds  []folder.Hold
	picks  []func(*line.Ends) ([]byte, error)
}

// OpenHolds prepares holds for the records within extent. They must be closed.
func OpenHolds(source search.Source, holds []folder.Hold, extent segment.Extent) (*Holds, error) {
	h := &Holds{source: source, holds: holds}
	for _, hold := range holds {
		request, err := HoldRequest(source.FS, hold)
		if err != nil {
			return nil, fmt.Errorf("hold %s: %w", hold.Name, err)
		}
		h.picks = append(h.picks, source.Selector(request, extent))
	}
	if keys := source.Protected.Keys; keys != nil && len(holds) > 0 {
		if err := keys.Refresh(); err != nil {
			return nil, errors.Join(err, keys.Close())
		}
	}
	return h, nil
}

// Covering returns the first hold that covers a record, or nil.
func (h *Holds) Covering(ends *line.Ends) (*folder.Hold, error) {
	for i, pick := range h.picks {
		if shown, err := pick(ends); err != nil {
			return nil, fmt.Errorf("hold %s: %w", h.holds[i].Name, err)
		} else if shown != nil {
			return &h.holds[i], nil
		}
	}
	return nil, nil
}

// Close releases the keys that protected values were compared with.
func (h *Holds) Close() error {
	if keys := h.source.Protected.Keys; keys != nil && len(h.holds) > 0 {
		return keys.Close()
	}
	return nil
}
