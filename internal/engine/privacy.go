package engine

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
)

// Privacy is the parts of an open log that protect and reveal people's values.
type Privacy struct {
	Rules    *privacy.Rules
	Scheme   privacy.Scheme
	People   *privacy.People
	Revealer *privacy.Revealer
}

// Privacy returns those parts.
func (e *Engine) Privacy() Privacy { return Privacy{&e.rules, e.scheme, e.people, e.revealer} }

// UseDigestKey makes later digests with key.
func (e *Engine) UseDigestKey(key *privacy.DigestKey) { e.digestKey.Store(key) }

// DigestVersion returns the version of the key in use.
func (e *Engine) DigestVersion() int { return e.digestKey.Load().Version }

// Digest returns the tagged digest of body under the newest key.
func (e *Engine) Digest(body []byte) string { return e.digestKey.Load().Digest(body) }

// revealOrKeep lets the store compare an event with a record that holds protected values.
func (e *Engine) revealOrKeep(stored []byte) []byte {
	if revealed, err := e.revealer.Reveal(stored); err == nil {
		return revealed
	}
	return stored
}

// ApplyErasures destroys the keys of the erased people that are still, or again, present.
func (e *Engine) ApplyErasures(pseudonyms []string) error {
	destroyed, err := e.people.ApplyErasures(e.scheme, pseudonyms)
	for _, p := range e.Predecessors() {
		more, failure := p.People.ApplyErasures(p.Revealer.Scheme, pseudonyms)
		destroyed, err = destroyed+more, errors.Join(err, failure)
	}
	if destroyed > 0 {
		e.logger.Warn("auditseal: the keys of erased people were present, and have been destroyed again", "people", destroyed)
	}
	return err
}

// eraseInBrokenLog applies the erasures of a log that can take no more records,
// since they hold there too. The failure to open it is the error to report.
func (e *Engine) eraseInBrokenLog() {
	public, err := folder.ReadPublic(e.dir)
	if err != nil {
		return
	}
	if state, err := policy.Read(context.Background(), e.dir); err == nil {
		e.scheme = privacy.NewScheme(public.Log)
		_ = e.ApplyErasures(state.Erased)
	}
}
