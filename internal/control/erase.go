package control

import (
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

// Erase records the erasure of a person, and then destroys their key and name.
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
	person := &subject
	if pseudonym, ok := l.Privacy().Scheme.PseudonymOf(subject.Name); ok { // whose key may be lost
		pseudonyms, person = []string{pseudonym}, nil
		if known, ok := l.Privacy().Revealer.Subject(pseudonym); ok {
			person = &known
		}
	}
	if pseudonyms == nil {
		return erasure, ErrUnknownPerson
	}
	err = gate.Permit(ctx, retention.Target{Pseudonyms: pseudonyms, Person: person})
	if refusal, refused := errors.AsType[*retention.KeepError](err); refused && refusal.Hold != nil {
		return erasure, refusedf("nothing was erased: the hold %s covers this person's record at seq %d; it must be lifted first", refusal.Hold.Name, refusal.Seq)
	} else if refused {
		return erasure, refusedf("nothing was erased: %s", refusal.Reason)
	} else if err != nil {
		return erasure, fmt.Errorf("nothing was erased, since it is not certain what the holds cover: %w", err)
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
