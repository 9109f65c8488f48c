package engine

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// A RefusedError turns down a request that the log's state does not allow.
type RefusedError struct{ Reason string }

func (e *RefusedError) Error() string { return e.Reason }

func refusedf(format string, args ...any) error { return &RefusedError{fmt.Sprintf(format, args...)} }

// Describe returns a search as the log may record it. The searcher may read
// that record, so it turns a name into a pseudonym only if their source can.
func (e *Engine) Describe(source search.Source, r search.Request) (system.Selection, error) {
	hidden, err := export.Hidden(e.dir)
	if err != nil {
		return system.Selection{}, err
	}
	logs, _ := e.Logs() // a mirror that cannot be read is reported by the search
	for _, mirror := range logs[1:] {
		theirs, _ := export.Hidden(mirror.FS)
		hidden = append(hidden, theirs...)
	}
	now := e.rules.Statement()
	configured, err := sensitive.Parse(slices.Concat(now.Protect, now.Digest))
	selection := export.Describe(r, source.Protected, slices.Concat(hidden, configured))
	selection.Terms = e.screen.RedactText(selection.Terms)
	return selection, err
}

func (e *Engine) holds(ctx context.Context) ([]folder.Hold, error) {
	if e.store == nil {
		return nil, ErrDisabled
	}
	if err := e.store.Settle(ctx); err != nil {
		return nil, err
	}
	standing, err := folder.VerifyStanding(e.dir)
	return standing.Holds, err
}

// PlaceHold stops pruning and erasure for the records that r selects, now or later.
func (e *Engine) PlaceHold(ctx context.Context, by Actor, name, reason string, r search.Request) (record.Receipt, error) {
	if err := retention.CheckHoldName(name); err != nil {
		return record.Receipt{}, &RefusedError{err.Error()}
	}
	e.administering.Lock()
	defer e.administering.Unlock()
	holds, err := e.holds(ctx)
	if err != nil {
		return record.Receipt{}, err
	}
	if slices.ContainsFunc(holds, func(h folder.Hold) bool { return h.Name == name }) {
		return record.Receipt{}, refusedf("there is a hold called %s already; choose another name", name)
	}
	placed := system.HoldPlaced{Name: name, Reason: reason}
	if placed.Selection, err = e.Describe(e.Source(), r); err != nil {
		return record.Receipt{}, err
	}
	if exact := r.Filter.String(); exact != placed.Terms {
		placed.Masked = true
		if err := disk.WriteFile(e.dir, retention.TermsFile(name), []byte(exact)); err != nil {
			return record.Receipt{}, err
		}
	}
	return e.recordIn(ctx, e.store, by, placed)
}

// LiftHold ends a hold.
func (e *Engine) LiftHold(ctx context.Context, by Actor, name, reason string) (record.Receipt, error) {
	e.administering.Lock()
	defer e.administering.Unlock()
	holds, err := e.holds(ctx)
	if err != nil {
		return record.Receipt{}, err
	}
	if !slices.ContainsFunc(holds, func(h folder.Hold) bool { return h.Name == name }) {
		return record.Receipt{}, refusedf("there is no hold called %q; `auditseal hold list` shows those in force", name)
	}
	receipt, err := e.recordIn(ctx, e.store, by, system.HoldLifted{Name: name, Reason: reason})
	if err != nil {
		return receipt, err
	}
	return receipt, disk.RemoveDurably(e.dir, retention.TermsFile(name))
}

// checkNotHeld fails if a hold covers a record with a value of one of the people.
// It verifies what it reads, or a passing change to a record could get it past a hold.
func (e *Engine) checkNotHeld(ctx context.Context, pseudonyms []string) error {
	standing, err := e.holds(ctx)
	if err != nil || len(standing) == 0 {
		return err
	}
	log, _, err := e.store.Snapshot(ctx)
	if err != nil {
		return err
	}
	holds, err := retention.OpenHolds(e.Source(), standing, log.Extent)
	if err != nil {
		return err
	}
	defer holds.Close()
	_, err = log.WalkKept(ctx, log.Checkpoint.Size, func(row *folder.Row) error {
		if !slices.ContainsFunc(pseudonyms, func(p string) bool { return bytes.Contains(row.Line, []byte(p)) }) {
			return nil
		}
		hold, err := holds.Covering(&row.Ends)
		if hold != nil {
			return refusedf("nothing was erased: the hold %s covers this person's record at seq %d; it must be lifted first", hold.Name, row.Seq)
		}
		return err
	})
	if _, held := errors.AsType[*RefusedError](err); err == nil || held {
		return err
	}
	return fmt.Errorf("nothing was erased, since it is not certain what the holds cover: %w", err)
}
