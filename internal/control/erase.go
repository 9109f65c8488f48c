package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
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
	found, err := l.findKeys(subject)
	erasure.OtherTenants = found.otherTenants
	if err != nil {
		return erasure, err
	}
	// The gate may read for long. Events that come meanwhile, which a hold may
	// cover, get a new key, and it sees all that have the old one.
	for _, k := range found.keys {
		defer k.people.Retire(k.log.Protected.Scheme, k.pseudonym)()
	}
	if err := l.store.Settle(ctx); err != nil {
		return erasure, err
	}
	gate.Log.Extent, _ = l.store.Tip()
	for _, log := range l.History() {
		if err := permitErasure(ctx, gate, log, &found); err != nil {
			return erasure, err
		}
	}

	subject = *cmp.Or(found.person, &subject)
	by.Tenant = subject.Tenant
	if by.Principal == subject.Name {
		by.Principal, by.RemoteAddr = "", "" // or the record would bring the name back
	}
	for _, k := range found.keys {
		if erasure.Receipt, err = l.RecordLocal(ctx, by, system.Erased{Person: k.pseudonym}); err != nil {
			return erasure, err
		}
		err := errors.Join(l.store.Settle(ctx), k.people.Destroy(k.log.Protected.Scheme, k.pseudonym))
		if err != nil {
			return erasure, fmt.Errorf("the erasure is recorded, and the next open will finish it: %w", err)
		}
		if err := k.log.Protected.Keys.Refresh(); err != nil {
			return erasure, err
		}
	}
	return erasure, nil
}

// permitErasure asks the gate about a person's keys in one log of the history.
func permitErasure(ctx context.Context, gate *retention.Gate, log search.Source, found *personKeys) error {
	target, place := retention.Target{Person: found.person}, ""
	for _, k := range found.keys {
		if k.log.Log == log.Log {
			target.Pseudonyms = append(target.Pseudonyms, k.pseudonym)
		}
	}
	if log.Predecessor != nil {
		gate, place = predecessorGate(gate, log), " of "+log.Log
	}
	err := gate.Permit(ctx, target)
	refusal, refused := errors.AsType[*retention.KeepError](err)
	switch {
	case refused && refusal.Hold != nil:
		return refusedf("nothing was erased: the hold %s covers this person's record at seq %d%s; it must be lifted first", refusal.Hold.Name, refusal.Seq, place)
	case refused && place != "":
		return refusedf("nothing was erased: in %s, %s", log.Log, refusal.Reason)
	case refused:
		return refusedf("nothing was erased: %s", refusal.Reason)
	case err != nil:
		return fmt.Errorf("nothing was erased, since it is not certain what the holds cover: %w", err)
	}
	return nil
}

// personKeys are all keys of one person, in the log and its predecessors.
type personKeys struct {
	person       *privacy.Subject // nil if only a pseudonym is known
	keys         []personKey
	otherTenants []string // that know the name
}

type personKey struct {
	pseudonym string
	log       search.Source
	people    *privacy.People
}

// findKeys returns all keys of a person.
func (l *Log) findKeys(subject privacy.Subject) (found personKeys, err error) {
	logs, people := l.History(), map[string]*privacy.People{l.ID(): l.Privacy().People}
	for _, p := range l.Predecessors() {
		people[p.Predecessor.Log] = p.People
	}
	for _, log := range logs {
		pseudonym, ok := log.Protected.PseudonymOf(subject.Name)
		if !ok {
			continue
		}
		person, known := log.Protected.Keys.Subject(pseudonym)
		switch {
		case !known: // the key is lost or damaged
			return personKeys{keys: []personKey{{pseudonym, log, people[log.Log]}}}, nil
		case subject.Tenant != "" && subject.Tenant != person.Tenant:
			return personKeys{otherTenants: []string{person.Tenant}}, ErrUnknownPerson
		}
		// Its line may be damaged, so that a search by name would not give this id.
		subject, found.keys = person, []personKey{{pseudonym, log, people[log.Log]}}
		break
	}
	found.person = &subject
	for _, log := range logs {
		namesakes, err := log.Protected.Keys.Find(func(name []byte) bool { return string(name) == subject.Name })
		if err != nil {
			return found, err
		}
		for _, known := range namesakes {
			switch {
			case len(found.keys) > 0 && found.keys[0].pseudonym == known.Pseudonym:
			case known.Tenant == subject.Tenant:
				found.keys = append(found.keys, personKey{known.Pseudonym, log, people[log.Log]})
			case !slices.Contains(found.otherTenants, known.Tenant):
				found.otherTenants = append(found.otherTenants, known.Tenant)
			}
		}
	}
	if found.keys == nil {
		return found, ErrUnknownPerson
	}
	return found, nil
}
