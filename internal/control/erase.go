package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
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

// Erase records the erasure of a person, and then destroys their keys and name.
// subject.Name may also be their pseudonym, or one of their encrypted values.
func (l *Log) Erase(ctx context.Context, by engine.Actor, subject privacy.Subject) (erasure Erasure, err error) {
	if l.store == nil {
		return erasure, engine.ErrDisabled
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	// Queued events may have made a key, and an earlier erasure may have been left in doubt.
	if err := l.store.Settle(ctx); err != nil {
		return erasure, err
	}
	gate, err := l.gate(ctx)
	if err != nil {
		return erasure, err
	}
	target, otherTenants, err := l.findKeys(subject)
	erasure.OtherTenants = otherTenants
	if err != nil {
		return erasure, err
	}
	// The gate may read for long. Events that come meanwhile, which a hold may
	// cover, get a new key, and it sees all that have the old one.
	people, scheme := l.Privacy().People, l.Privacy().Scheme
	for _, pseudonym := range target.Pseudonyms {
		defer people.Retire(scheme, pseudonym)()
	}
	if err := l.store.Settle(ctx); err != nil {
		return erasure, err
	}
	gate.Log.Extent, _ = l.store.Tip()
	err = gate.Permit(ctx, target)
	refusal, refused := errors.AsType[*retention.KeepError](err)
	switch {
	case refused && refusal.Hold != nil:
		return erasure, refusedf("nothing was erased: the hold %s covers this person's record at seq %d; it must be lifted first", refusal.Hold.Name, refusal.Seq)
	case refused:
		return erasure, refusedf("nothing was erased: %s", refusal.Reason)
	case err != nil:
		return erasure, fmt.Errorf("nothing was erased, since it is not certain what the holds cover: %w", err)
	}

	subject = *cmp.Or(target.Person, &subject)
	by.Tenant = subject.Tenant
	if by.Principal == subject.Name {
		by.Principal, by.RemoteAddr = "", "" // or the record would bring the name back
	}
	for _, pseudonym := range target.Pseudonyms {
		if erasure.Receipt, err = l.RecordLocal(ctx, by, system.Erased{Person: pseudonym}); err != nil {
			return erasure, err
		}
		if err := errors.Join(l.store.Settle(ctx), people.Destroy(scheme, pseudonym)); err != nil {
			return erasure, fmt.Errorf("the erasure is recorded, and the next open will finish it: %w", err)
		}
	}
	return erasure, l.Privacy().Revealer.Refresh()
}

// findKeys returns all keys of a person, and the other tenants that know their name.
func (l *Log) findKeys(subject privacy.Subject) (target retention.Target, otherTenants []string, err error) {
	keys := l.Privacy().Revealer
	if pseudonym, ok := keys.PseudonymOf(subject.Name); ok {
		person, known := keys.Subject(pseudonym)
		switch {
		case !known: // the key is lost or damaged
			return retention.Target{Pseudonyms: []string{pseudonym}}, nil, nil
		case subject.Tenant != "" && subject.Tenant != person.Tenant:
			return target, []string{person.Tenant}, ErrUnknownPerson
		}
		subject = person
	}
	namesakes, err := keys.Find(func(name []byte) bool { return string(name) == subject.Name })
	for _, known := range namesakes {
		if known.Tenant == subject.Tenant {
			target.Pseudonyms = append(target.Pseudonyms, known.Pseudonym)
		} else {
			otherTenants = append(otherTenants, known.Tenant)
		}
	}
	if err == nil && target.Pseudonyms == nil {
		err = ErrUnknownPerson
	}
	target.Person = &subject
	return target, otherTenants, err
}
