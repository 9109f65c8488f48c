package alert

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/util/units"
)

const (
	maxKinds  = 4096
	maxText   = 200
	maxWeight = 1 << 40
	// protectedText replaces an encrypted value, which can be decrypted only in its own record.
	protectedText = "[PROTECTED]"
)

// An evaluator applies the counting rules to records. It serves one goroutine.
type evaluator struct {
	*ruleSet
	protected privacy.Reader
	digest    func([]byte) string
	quotePath func(field.Path) string
	counters  map[key]*counter // by the rule's identity

	// kinds has, for an action and an outcome, the rules that could match.
	// Most records thus cost one look-up, however many rules there are.
	kinds   map[string][]candidate
	scratch []byte
}

// A candidate is a rule that a record's action and outcome do not rule out.
type candidate struct {
	*rule
	counter *counter
	rest    []filter.Filter // the terms that are still to be tested
}

// setRules puts a rule set in force. Rules that are unchanged keep their counters.
func (j *evaluator) setRules(p *ruleSet) {
	previous := j.counters
	j.ruleSet, j.counters, j.kinds = p, map[key]*counter{}, map[string][]candidate{}
	for _, r := range p.rules {
		j.counters[r.id] = previous[r.id]
		if previous[r.id] == nil {
			j.counters[r.id] = &counter{Groups: map[key]*group{}}
		}
	}
}

// candidates returns the rules that could match a record. None matches an alert, so
// that alerts cannot cause alerts.
func (j *evaluator) candidates(stored jsonx.Value) []candidate {
	kind := j.scratch[:0]
	kind = append(kind, '{')
	for name, value := range stored.Members() {
		if string(name) == `"action"` {
			kind = append(append(kind, `"action":`...), value...)
		} else if string(name) == `"outcome"` {
			kind = append(append(kind, `,"outcome":`...), value...)
			break
		}
	}
	kind = append(kind, '}')
	j.scratch = kind
	found, known := j.kinds[string(kind)]
	if known {
		return found
	}
	if jsonx.Value(kind).Get("action").Text() != (system.Alert{}).Action() {
		for _, r := range j.rules {
			if rest := r.narrow(kind); rest != nil {
				found = append(found, candidate{r, j.counters[r.id], rest})
			}
		}
	}
	if len(j.kinds) == maxKinds {
		clear(j.kinds)
	}
	if len(kind) <= 2*maxText {
		j.kinds[string(kind)] = found
	}
	return found
}

// narrow returns the filters that an action and an outcome leave possible, without the terms on these.
func (r *rule) narrow(kind jsonx.Value) (rest []filter.Filter) {
	decided := func(t filter.Term) bool { return len(t.Path) == 1 && (t.Path[0] == "action" || t.Path[0] == "outcome") }
	for _, terms := range r.filters {
		if !slices.ContainsFunc(terms, func(t filter.Term) bool { return decided(t) && !t.Match(kind) }) {
			rest = append(rest, slices.DeleteFunc(slices.Clone(terms), decided))
		}
	}
	return rest
}

// evaluate counts a record, and returns the alerts that it causes. An error says that a rule could not be tested.
func (j *evaluator) evaluate(stored jsonx.Value) (alerts []system.Alert, err error) {
	candidates := j.candidates(stored)
	if len(candidates) == 0 {
		return nil, nil
	}
	e, recent := j.readEvent(stored)
	if !recent {
		return nil, nil
	}
	for _, c := range candidates {
		matches := slices.ContainsFunc(c.rest, func(terms filter.Filter) bool {
			matches, matchErr := j.protected.Match(terms, stored)
			if matchErr != nil {
				err = matchErr
			}
			return matches
		})
		if !matches {
			continue
		}
		if fired, outcome := c.counter.count(&c.Rule, j.groupOf(c.groupBy, stored), e); outcome != silent {
			alerts = append(alerts, j.describe(c.rule, fired, stored, outcome))
		}
	}
	return alerts, err
}

// readEvent returns a record's times and weight. It reports false if the event was
// older than maxDelay when it was recorded.
func (j *evaluator) readEvent(stored []byte) (_ event, recent bool) {
	var ends line.Ends
	var happened, recorded time.Time
	if !ends.Scan(stored) || happened.UnmarshalText(ends.Time) != nil || recorded.UnmarshalText(ends.RecordedAt) != nil {
		return event{}, false
	}
	e := event{seq: ends.Seq, weight: 1, recorded: instantOf(recorded)}
	e.happened = min(instantOf(happened), e.recorded)
	if system.Is[system.AuthFailed](&ends) {
		count, _ := jsonx.Value(stored).Get("detail", "count").Int()
		e.weight = min(max(count, 1), maxWeight)
	}
	return e, e.recorded-e.happened <= micros(j.maxDelay)
}

func isAddress(path field.Path) bool { return len(path) == 1 && path[0] == "remote_addr" }

// withoutPort makes the connections from one host a group.
func withoutPort(address []byte) []byte {
	if parsed, err := netip.ParseAddrPort(string(address)); err == nil {
		return parsed.Addr().Unmap().AppendTo(nil)
	}
	return address
}

// groupOf returns the key of a record's group. It decrypts a protected value, since
// equal values never encrypt alike.
func (j *evaluator) groupOf(path field.Path, stored jsonx.Value) key {
	if path == nil {
		return key{}
	}
	value, secret := path.First(stored), false
	if (value == nil || j.protected.ContainsMarker(value)) && j.protected.ContainsMarker(stored) {
		if revealed, err := j.protected.Keys.Reveal(stored); err == nil {
			value, secret = path.First(revealed), true
		}
	}
	text := value.Bytes()
	if isAddress(path) {
		text = withoutPort(text)
	} else { // the same name in two tenants is two things
		text = bytes.Join([][]byte{stored.Get("tenant"), text}, []byte{0})
	}
	if secret { // the key is saved, and must not confirm a guess
		text = []byte(j.digest(text))
	}
	return keyOf(text)
}

// displayValue returns a value as it is stored, so that an alert tells no more than its record.
func (j *evaluator) displayValue(path field.Path, stored jsonx.Value) string {
	value := path.First(stored)
	switch {
	case j.protected.ContainsMarker(value) && path[0] != "principal": // which is a pseudonym
		return protectedText
	case isAddress(path):
		return truncate(string(withoutPort(value.Bytes())), maxText)
	}
	return truncate(value.Text(), maxText)
}

func truncate(text string, limit int) string {
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "…"
}

// describe builds the alert for the events in fired, of which stored is the last.
func (j *evaluator) describe(r *rule, fired slot, stored jsonx.Value, d decision) system.Alert {
	top := func(name string) string { return j.displayValue(field.Path{name}, stored) }
	alert := system.Alert{
		Rule: r.Name, Count: fired.Count, Window: formatWindow(r.Window), FirstSeq: &fired.First, LastSeq: &fired.Last,
		Last: system.EventSummary{Action: top("action"), Principal: top("principal"), Tenant: top("tenant"), Resource: top("resource")},
	}
	alert.Message = fmt.Sprintf("%q by %q", alert.Last.Action, alert.Last.Principal)
	if alert.Last.Resource != "" {
		alert.Message += fmt.Sprintf(" on %q", alert.Last.Resource)
	}
	if r.groupBy != nil {
		alert.GroupBy, alert.Group = j.quotePath(r.groupBy), j.displayValue(r.groupBy, stored)
	}
	if fired.Count > 1 {
		events := units.Count(fired.Count, "event")
		if alert.Group != "" {
			events += fmt.Sprintf(" with %s %q", alert.GroupBy, alert.Group)
		}
		alert.Message = fmt.Sprintf("%s within %s; the last is %s", events, alert.Window, alert.Message)
	}
	return d.annotate(alert)
}

// annotate adds a note to the alert that exceeds the quota, which is the last for a
// while.
func (d decision) annotate(alert system.Alert) system.Alert {
	alert.Overflow = d == overflowed
	if alert.Overflow {
		alert.Message += fmt.Sprintf("; after %d alerts, this rule holds back more for up to %d minutes", alertsInPeriod, quotaPeriod/time.Minute)
	}
	return alert
}
