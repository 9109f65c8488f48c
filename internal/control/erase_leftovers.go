package control

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/util/units"
)

// maxListedSeqs bounds the records that each [Mentions] lists.
const maxListedSeqs = 20

// Leftovers are what an erasure did not reach. They name people, so they go to the caller
// alone, and never into a record or a diagnostic.
type Leftovers struct {
	Spellings []Spelling `json:"spellings,omitempty"`
	Mentions  []Mentions `json:"mentions,omitempty"`
	// Incomplete says why there may be more.
	Incomplete []string `json:"incomplete,omitempty"`
}

// A Spelling is a person who is not erased, and whose name differs from the erased one only
// in letter case, Unicode form or surrounding spaces.
type Spelling struct {
	Principal string `json:"principal"`
	Tenant    string `json:"tenant,omitempty"`
}

// Mentions are the records of one tenant that still hold the name, in the clear or under
// another person's key.
type Mentions struct {
	// Log is the predecessor that has them, or "".
	Log    string `json:"log,omitempty"`
	Tenant string `json:"tenant,omitempty"`
	// System says that they are the log's own records.
	System bool    `json:"system,omitzero"`
	Count  int64   `json:"count"`
	Seqs   []int64 `json:"seqs"` // the first few
}

// Within returns what the holder of one tenant's credential may be told.
func (left Leftovers) Within(tenant string) Leftovers {
	left.Spellings = slices.DeleteFunc(left.Spellings, func(s Spelling) bool { return s.Tenant != tenant })
	left.Mentions = slices.DeleteFunc(left.Mentions, func(m Mentions) bool { return m.Tenant != tenant || m.System && tenant == "" })
	if left.Incomplete != nil {
		left.Incomplete = []string{"not everything could be searched; ask the log's operator why"}
	}
	return left
}

// nameToErase returns the name that an erasure is about, or "" if it is of a pseudonym
// whose name is not known. It must be asked before the key is destroyed.
func (l *Log) nameToErase(subject privacy.Subject) string {
	if l.Privacy().Revealer == nil {
		return ""
	}
	for _, log := range l.History() {
		if pseudonym, ok := log.Protected.PseudonymOf(subject.Name); ok {
			subject, _ = log.Protected.Keys.Subject(pseudonym)
			break
		}
	}
	return subject.Name
}

// findPeople is [privacy.Revealer.Find] in the log and its predecessors.
func (l *Log) findPeople(wanted func(name []byte) bool) (all []privacy.KnownPerson, err error) {
	for _, log := range l.History() {
		found, failure := log.Protected.Keys.Find(wanted)
		all, err = append(all, found...), cmp.Or(err, failure)
	}
	return all, err
}

// hasOtherSpelling reports whether a subject's tenant has a person whose name folds to the same.
func (l *Log) hasOtherSpelling(subject privacy.Subject) bool {
	folded := privacy.Fold(subject.Name)
	others, _ := l.findPeople(func(other []byte) bool { return privacy.Fold(string(other)) == folded }) // it is only a hint
	return slices.ContainsFunc(others, func(other privacy.KnownPerson) bool { return other.Tenant == subject.Tenant })
}

// findLeftovers reads every record for an erased name. It takes no lock, since that may
// take long, and it cannot fail, since the erasure is done.
func (l *Log) findLeftovers(ctx context.Context, name string, byPseudonym bool) (left Leftovers) {
	if name == "" {
		return Leftovers{Incomplete: []string{"the name behind the pseudonym is not known, so it was not searched for"}}
	}
	logs, folded := l.History(), privacy.Fold(name)
	others, failure := l.findPeople(func(other []byte) bool {
		// A pseudonym stands for one key, and the same name may have another.
		return (byPseudonym || string(other) != name) && privacy.Fold(string(other)) == folded
	})
	for _, other := range others {
		if spelling := (Spelling{other.Name, other.Tenant}); !slices.Contains(left.Spellings, spelling) {
			left.Spellings = append(left.Spellings, spelling)
		}
	}
	var unreadable, firstUnreadable int64
	for hit, err := range logs.Find(ctx, search.Request{}) {
		if err != nil {
			failure = cmp.Or(failure, err)
			continue
		}
		log, _ := logs.Named(hit.Log)
		switch log.Protected.Keys.Mentions(hit.Line, name) {
		case privacy.Yes:
			left.addMention(hit, log)
		case privacy.Unsure:
			unreadable++
			if unreadable == 1 {
				firstUnreadable = hit.Seq
			}
		case privacy.No:
		}
	}
	if failure != nil {
		left.Incomplete = append(left.Incomplete, fmt.Sprintf("a part of the log could not be read: %v", failure))
	}
	if unreadable > 0 {
		left.Incomplete = append(left.Incomplete, fmt.Sprintf(
			"a key for %s is missing or damaged in private/people, and may be this person's; `auditseal query seq=%d --reveal` names the first, which can be erased by its pseudonym",
			units.Count(unreadable, "record"), firstUnreadable))
	}
	if fleet, err := l.reachFleet(); fleet != nil || err != nil {
		left.Incomplete = append(left.Incomplete, "the logs of the other nodes were not searched; on each, search for the name with `auditseal query NAME --reveal`")
	}
	return left
}

func (left *Leftovers) addMention(hit search.Hit, log search.Source) {
	predecessor := ""
	if log.Predecessor != nil {
		predecessor = log.Log
	}
	stored := jsonx.Value(hit.Line)
	tenant, isSystem := stored.Get("tenant").Text(), line.IsSystemAction(stored.Get("action").Text())
	at := slices.IndexFunc(left.Mentions, func(m Mentions) bool { return m.Tenant == tenant && m.System == isSystem && m.Log == predecessor })
	if at < 0 {
		at, left.Mentions = len(left.Mentions), append(left.Mentions, Mentions{Log: predecessor, Tenant: tenant, System: isSystem})
	}
	group := &left.Mentions[at]
	group.Count++
	if group.Count <= maxListedSeqs {
		group.Seqs = append(group.Seqs, hit.Seq)
	}
}
