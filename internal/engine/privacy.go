package engine

import (
	"context"
	"errors"
	"fmt"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/record"
)

// An Actor is who asked for something that the log records about itself.
// The zero Actor is the log.
type Actor struct {
	Principal, Kind, AuthSource, RemoteAddr, Tenant string
}

// Entry returns the system record of what the actor did.
func (a Actor) Entry(detail system.Detail) line.Entry {
	entry := system.Entry(detail)
	if a.Principal != "" {
		entry.Principal, entry.PrincipalKind, entry.AuthSource = a.Principal, a.Kind, a.AuthSource
	}
	entry.RemoteAddr, entry.Tenant = a.RemoteAddr, a.Tenant
	return entry
}

// Record appends a system record, and waits for all who must confirm it.
func (e *Engine) Record(ctx context.Context, by Actor, detail system.Detail) (record.Receipt, error) {
	entry := by.Entry(detail)
	return e.Append(ctx, &entry)
}

func (e *Engine) useDigestKey(key *privacy.DigestKey, err error) error {
	if err == nil {
		e.digestKey.Store(key)
	}
	return err
}

// Digest returns the tagged digest of body under the newest key.
func (e *Engine) Digest(body []byte) string { return e.digestKey.Load().Digest(body) }

// RotateDigestKey starts a new version of the digest key, and returns it.
func (e *Engine) RotateDigestKey(ctx context.Context, by Actor) (int, error) {
	if e.store == nil {
		return 0, ErrDisabled
	}
	e.administering.Lock()
	defer e.administering.Unlock()
	key, err := privacy.AddDigestKey(e.dir, 0)
	if err != nil {
		return 0, err
	}
	e.digestKey.Store(key)
	_, err = e.recordIn(ctx, e.store, by, system.DigestRotated{Version: key.Version})
	return key.Version, err
}

// revealOrKeep lets the store compare an event with a record that holds protected values.
func (e *Engine) revealOrKeep(stored []byte) []byte {
	if revealed, err := e.revealer.Reveal(stored); err == nil {
		return revealed
	}
	return stored
}

func (e *Engine) applyErasures() error {
	destroyed, err := e.people.ApplyErasures()
	if destroyed > 0 {
		e.logger.Warn("auditseal: the keys of erased people were present, and have been destroyed again", "people", destroyed)
	}
	return err
}

// ErrUnknownPerson reports that there is no key to destroy.
var ErrUnknownPerson = errors.New("nothing is protected under that name: it is in another tenant, it is erased already, or its values were stored in the clear, which no erasure reaches")

// An Erasure is what came of a request to erase a person.
type Erasure struct {
	Receipt record.Receipt `json:"receipt"`
	// OtherTenants have a person of the same name, who is not erased.
	OtherTenants []string `json:"other_tenants"`
}

// Erase records the erasure of a person, and then destroys their key and name.
func (e *Engine) Erase(ctx context.Context, by Actor, subject privacy.Subject) (erasure Erasure, err error) {
	if e.store == nil {
		return erasure, ErrDisabled
	}
	e.administering.Lock()
	defer e.administering.Unlock()
	// Queued events may have made a key, and an earlier erasure may have been left in doubt.
	if err := errors.Join(e.store.Settle(ctx), e.applyErasures()); err != nil {
		return erasure, err
	}
	namesakes, err := e.revealer.Find(func(name []byte) bool { return string(name) == subject.Name })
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
	if quoted := jsonx.AppendString(nil, subject.Name); e.scheme.IsMarker(quoted) { // whose key may be lost
		pseudonyms = []string{subject.Name}
	}
	if pseudonyms == nil {
		return erasure, ErrUnknownPerson
	}
	if err := e.checkNotHeld(ctx, pseudonyms); err != nil {
		return erasure, err
	}
	by.Tenant = subject.Tenant
	if by.Principal == subject.Name {
		by.Principal, by.RemoteAddr = "", "" // or the record would bring the name back
	}
	for _, pseudonym := range pseudonyms {
		defer e.people.Retire(e.scheme, pseudonym)()
		if erasure.Receipt, err = e.recordIn(ctx, e.store, by, system.Erased{Person: pseudonym}); err != nil {
			return erasure, err
		}
		// The journal's copy is what makes the erasure outlive a crash and a backup.
		if err := errors.Join(e.store.Settle(ctx), e.people.Destroy(e.scheme, pseudonym)); err != nil {
			return erasure, fmt.Errorf("the erasure is recorded, and the next open will finish it: %w", err)
		}
	}
	return erasure, e.revealer.Refresh()
}
