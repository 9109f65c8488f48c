package control

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// ErrUnknownPerson reports that there is no key to destroy.
var ErrUnknownPerson = errors.New("nothing is protected under that name: it is in another tenant, it is erased already, or its values were stored in the clear, which no erasure reaches")

// An Erasure is what came of a request to erase a person.
type Erasure struct {
	Receipt record.Receipt `json:"receipt"`
	// OtherTenants have a person of the same name, who is not erased.
	OtherTenants []string `json:"other_tenants"`
}

// Erase records the erasure of a person, and then destroys their key and name.
func (l *Log) Erase(ctx context.Context, by engine.Actor, subject privacy.Subject) (erasure Erasure, err error) {
	if l.store == nil {
		return erasure, engine.ErrDisabled
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	// Queued events may have made a key, and an earlier erasure may have been left in doubt.
	if err := errors.Join(l.store.Settle(ctx), l.ApplyErasures()); err != nil {
		return erasure, err
	}
	namesakes, err := l.Privacy().Revealer.Find(func(name []byte) bool { return string(name) == subject.Name })
	if err != nil {
		return erasure, err
	}
	var pseudonyms []string
	for _, known := range namesakes {
		if known.Tenant == subject.Tenant {
			pseudonyms = append(pseudonyms, known.Pseudonym)
		} else {
			erasure.OtherTenants = append(erasure.OtherTenants, known.Tenant)
		}
	}
	if quoted := jsonx.AppendString(nil, subject.Name); l.Privacy().Scheme.IsMarker(quoted) { // whose key may be lost
		pseudonyms = []string{subject.Name}
	}
	if pseudonyms == nil {
		return erasure, ErrUnknownPerson
	}
	if err := l.checkNotHeld(ctx, pseudonyms); err != nil {
		return erasure, err
	}
	by.Tenant = subject.Tenant
	if by.Principal == subject.Name {
		by.Principal, by.RemoteAddr = "", "" // or the record would bring the name back
	}
	for _, pseudonym := range pseudonyms {
		defer l.Privacy().People.Retire(l.Privacy().Scheme, pseudonym)()
		if erasure.Receipt, err = l.RecordLocal(ctx, by, system.Erased{Person: pseudonym}); err != nil {
			return erasure, err
		}
		// The journal's copy is what makes the erasure outlive a crash and a backup.
		if err := errors.Join(l.store.Settle(ctx), l.Privacy().People.Destroy(l.Privacy().Scheme, pseudonym)); err != nil {
			return erasure, fmt.Errorf("the erasure is recorded, and the next open will finish it: %w", err)
		}
	}
	return erasure, l.Privacy().Revealer.Refresh()
}

// checkNotHeld fails if a hold covers a record with a value of one of the people.
// It verifies what it reads, or a passing change to a record could get it past a hold.
func (l *Log) checkNotHeld(ctx context.Context, pseudonyms []string) error {
	standing, err := l.holds(ctx)
	if err != nil || len(standing) == 0 {
		return err
	}
	log, _, err := l.store.Snapshot(ctx)
	if err != nil {
		return err
	}
	holds, err := retention.OpenHolds(l.Source(), standing, log.Extent)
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
