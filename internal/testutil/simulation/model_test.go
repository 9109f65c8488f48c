package simulation

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// An event is what a caller appended, in the clear.
type event struct{ tenant, person, resource, card string }

func (e event) email() string { return e.person + "@example.com" }

// A term is a search term: a path and the values that it may have, or two terms with an
// operator between them. A step has no spaces, so that is written (a=1)OR(b=2) or (a=1)NOT(b=2).
type term struct {
	path     string
	values   []string
	operator string
	operands []term
}

func parseTerm(text string) term {
	for _, operator := range []string{"OR", "NOT"} {
		if left, right, found := strings.Cut(text, ")"+operator+"("); found {
			return term{operator: operator, operands: []term{parseTerm(left), parseTerm(right)}}
		}
	}
	path, values, _ := strings.Cut(strings.Trim(text, "()"), "=")
	return term{path: path, values: strings.Split(values, ",")}
}

// A stored record has its line, and the fields that the model reads.
type stored struct {
	line      string
	Seq       int    `json:"seq"`
	ID        string `json:"event_id"`
	Action    string `json:"action"`
	Principal string `json:"principal"` // a pseudonym
	Tenant    string `json:"tenant"`
	PrevHash  string `json:"prev_hash"`
	Sig       string `json:"sig"`
	Detail    struct {
		Email    string `json:"email"` // encrypted
		Name     string `json:"name"`
		Reason   string `json:"reason"`
		Person   string `json:"person"`
		ID       string `json:"id"`
		FirstSeq int    `json:"first_seq"`
		LastSeq  int    `json:"last_seq"`
	} `json:"detail"`
}

// The model is every record that the log ever stored, and what follows from them.
// It learns that an operation took effect from its record, and so needs no
// special case for an operation that failed halfway.
type model struct {
	// What was asked of the log, whether or not it happened.
	events map[string]event // by event id
	terms  map[string]term  // of a hold, by its reason, which is unique

	history []stored // by seq
	// givenUp has the records that no longer count, and the seq of the one that said so.
	givenUp map[int]int
	inForce
}

// inForce is a fold of the history.
type inForce struct {
	holds     map[string]term // by name
	erased    map[string]bool // by pseudonym
	revoked   map[string]bool // by token id
	lost      map[int]bool    // by seq; the log has recorded these as lost
	firstKept int
}

func newModel() model {
	m := model{events: map[string]event{}, terms: map[string]term{}, givenUp: map[int]int{}}
	m.rewind(0)
	return m
}

// rewind forgets the records from size on.
func (m *model) rewind(size int) {
	kept := m.history[:size]
	m.history = nil
	m.inForce = inForce{holds: map[string]term{}, erased: map[string]bool{}, revoked: map[string]bool{}, lost: map[int]bool{}}
	for _, r := range kept {
		m.add(r)
	}
}

func (m *model) add(r stored) {
	m.history = append(m.history, r)
	if _, void := m.givenUp[r.Seq]; void {
		return
	}
	switch d := r.Detail; r.Action {
	case "auditseal.hold.placed":
		m.holds[d.Name] = m.terms[d.Reason]
	case "auditseal.hold.lifted":
		delete(m.holds, d.Name)
	case "auditseal.person.erased":
		m.erased[pseudonymIn(d.Person)] = true
	case "auditseal.token.revoked":
		m.revoked[d.ID] = true
	case "auditseal.log.pruned":
		m.firstKept = max(m.firstKept, d.FirstSeq)
	case "auditseal.records.lost":
		for seq := d.FirstSeq; seq <= d.LastSeq; seq++ {
			m.lost[seq] = true
		}
	}
}

// pseudonymIn returns the pseudonym that an encrypted value starts with.
func pseudonymIn(value string) string {
	parts := strings.Split(value, ":")
	return strings.Join(parts[:min(len(parts), 4)], ":")
}

// nextCommit returns the lines that continue the history up to a signature, or nil.
func (m *model) nextCommit(lines map[int][]string) (commit []stored) {
	previous := strings.Repeat("0", 64)
	if n := len(m.history); n > 0 {
		previous = hashOf(m.history[n-1].line)
	}
	for seq := len(m.history); ; seq++ {
		var r stored
		if !slices.ContainsFunc(lines[seq], func(line string) bool {
			r = stored{line: line}
			return json.Unmarshal([]byte(line), &r) == nil && r.Seq == seq && r.PrevHash == previous
		}) {
			return nil
		}
		commit, previous = append(commit, r), hashOf(r.line)
		if r.Sig != "" {
			return commit
		}
	}
}

func hashOf(line string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(line))) }

// matches reports whether a term selects a record. An erased value matches nothing.
func (m *model) matches(t term, r stored) bool {
	e, isEvent := m.events[r.ID]
	readable := isEvent && !m.erased[r.Principal]
	var value string
	switch {
	case t.operator == "OR":
		return m.matches(t.operands[0], r) || m.matches(t.operands[1], r)
	case t.operator == "NOT":
		return m.matches(t.operands[0], r) && !m.matches(t.operands[1], r)
	case t.path == "tenant":
		value = r.Tenant
	case t.path == "resource":
		value = e.resource
	case t.path == "detail.card":
		value = e.card
	case t.path == "principal" && readable:
		value = e.person
	case t.path == "detail.email" && readable:
		value = e.email()
	}
	return slices.Contains(t.values, value)
}

// holdOn returns the name of a hold that covers a record, or "".
func (m *model) holdOn(r stored) (name string) {
	for candidate, t := range m.holds {
		if m.matches(t, r) {
			name = max(name, candidate)
		}
	}
	return name
}

// pseudonyms returns those that a person's events have. Each erasure starts another.
func (m *model) pseudonyms(tenant, person string) (all []string) {
	for _, r := range m.history {
		if e := m.events[r.ID]; e.tenant == tenant && e.person == person && !slices.Contains(all, r.Principal) {
			all = append(all, r.Principal)
		}
	}
	return all
}
