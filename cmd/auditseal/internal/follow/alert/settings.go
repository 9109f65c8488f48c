package alert

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/units"
)

// Settings say what a [Watcher] looks for. The zero Settings are the defaults.
type Settings struct {
	// Rules are added to the built-in ones. One with a built-in name changes
	// that rule, in the fields that it sets.
	Rules []Rule
	// MaxDelay is how long after its ts an event may be recorded and still count.
	MaxDelay time.Duration
	// VerifyInterval is the pause between verifications. Negative means never.
	VerifyInterval time.Duration
}

// A Rule fires when Count matching events of one group fall within Window.
type Rule struct {
	Name     string
	Disabled bool
	// Match has lists of terms. An event must meet all the terms of one.
	Match []string
	// GroupBy is a path, each of whose values is counted apart. [Ungrouped] undoes a built-in one.
	GroupBy string
	Count   int64
	Window  time.Duration
}

// Ungrouped is the GroupBy that counts all events together.
const Ungrouped = "none"

const maxWindow = units.Day * 31

var ruleName = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$`)

// A RuleError says which of [Settings.Rules] cannot be used.
type RuleError struct {
	Index int
	Name  string
	Err   error
}

func (e *RuleError) Error() string { return fmt.Sprintf("alert %q: %v", e.Name, e.Err) }
func (e *RuleError) Unwrap() error { return e.Err }

// Check returns a [*RuleError] for the first rule that cannot be used.
func (s Settings) Check() error {
	_, err := s.compile()
	return err
}

// A ruleSet is compiled [Settings]. It is never changed, so goroutines may share it.
type ruleSet struct {
	rules                    []*rule         // those that count events
	enabled                  map[string]Rule // conditions too
	maxDelay, verifyInterval time.Duration
}

// A rule is a counting [Rule] with its filters and path parsed.
type rule struct {
	Rule
	id      key
	filters []filter.Filter
	groupBy field.Path
}

func (s Settings) compile() (*ruleSet, error) {
	p := &ruleSet{enabled: map[string]Rule{}, maxDelay: cmp.Or(s.MaxDelay, 15*time.Minute), verifyInterval: cmp.Or(s.VerifyInterval, time.Hour)}
	builtins := builtins()
	for i, given := range s.Rules {
		err := errors.New("there are two of this name; merge them, or rename one")
		if !slices.ContainsFunc(s.Rules[:i], given.sameName) {
			if given, err = given.withDefaults(builtins); err == nil {
				err = p.add(given)
			}
		}
		if err != nil {
			return nil, &RuleError{i, given.Name, err}
		}
	}
	for _, builtin := range builtins {
		if !slices.ContainsFunc(s.Rules, builtin.sameName) {
			if err := p.add(builtin); err != nil {
				return nil, err
			}
		}
	}
	return p, nil
}

func (r Rule) sameName(other Rule) bool { return r.Name == other.Name }

// withDefaults fills in what r leaves out, from the built-in rule of its name or else the defaults.
func (r Rule) withDefaults(builtins []Rule) (Rule, error) {
	base := Rule{Count: 1, Window: 5 * time.Minute}
	at := slices.IndexFunc(builtins, r.sameName)
	if at >= 0 {
		base = builtins[at]
	}
	switch condition := at >= 0 && base.Match == nil; {
	case !ruleName().MatchString(r.Name):
		return r, errors.New("a rule needs a name of up to 64 letters, digits, dots, dashes and underscores")
	case r.Count < 0:
		return r, errors.New("count must be 1 or more")
	case r.Window != 0 && (r.Window < time.Second || r.Window > maxWindow):
		return r, fmt.Errorf("window must be from 1s to %s", units.FormatDuration(maxWindow))
	case condition && (r.Match != nil || r.GroupBy != ""):
		return r, errors.New("this rule watches no events, so it takes no match or group_by")
	case condition && base.Window == 0 && (r.Count != 0 || r.Window != 0):
		return r, errors.New("this rule can only be enabled or disabled")
	case r.Match != nil && len(r.Match) == 0:
		return r, errors.New("match is an empty list; to turn the rule off, write enable = false")
	case at < 0 && r.Match == nil:
		return r, fmt.Errorf("a new rule needs match; %s", hint(r.Name, builtins))
	}
	if r.Match == nil {
		r.Match = base.Match
	}
	r.GroupBy, r.Count, r.Window = cmp.Or(r.GroupBy, base.GroupBy), cmp.Or(r.Count, base.Count), cmp.Or(r.Window, base.Window)
	if r.GroupBy == Ungrouped {
		r.GroupBy = ""
	}
	return r, nil
}

func hint(name string, builtins []Rule) string {
	var names []string
	for _, builtin := range builtins {
		names = append(names, builtin.Name)
	}
	if near := field.Nearest(name, names); near != "" {
		return "did you mean the built-in " + near + "?"
	}
	return "the built-in ones are " + strings.Join(names, ", ")
}

func (p *ruleSet) add(given Rule) (err error) {
	r := &rule{Rule: given, id: given.identity()}
	for _, text := range given.Match {
		terms, err := filter.Parse(text)
		if err == nil && len(terms) == 0 {
			err = errors.New("it has no terms; write action=* for every event")
		}
		if err != nil {
			return fmt.Errorf("match: %w", err)
		}
		r.filters = append(r.filters, terms)
	}
	if given.GroupBy != "" {
		if r.groupBy, err = field.ParseRecordPath(given.GroupBy); err != nil {
			return fmt.Errorf("group_by: %w", err)
		}
	}
	if given.Disabled {
		return nil
	}
	p.enabled[given.Name] = given
	if r.filters != nil {
		p.rules = append(p.rules, r)
	}
	return nil
}

// identity hashes all that defines a rule. A rule keeps its episodes across a reload
// or a restart only if this stays the same.
func (r *Rule) identity() key {
	return keyOf(fmt.Appendf(nil, "%q %q %q %d %d", r.Name, r.Match, r.GroupBy, r.Count, r.Window))
}

// formatWindow writes a window as a person would: 5m, not 5m0s.
func formatWindow(window time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(units.FormatDuration(window))
}
