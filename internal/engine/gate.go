package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/privacy/secrets"
	"github.com/auditseal/auditseal/internal/schema"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// GateConfig says what may enter the log, and in which form.
type GateConfig struct {
	Catalogs        []*catalog.Catalog
	SecretNames     []string
	Digest, Protect []string
	ProtectBy       string
}

// The gate is what every event passes before it is stored: catalogs, digests, the removal of
// secrets, and encryption.
type gate struct {
	checker atomic.Pointer[schema.Checker] // nil without catalogs
	screen  *secrets.Screen
	rules   privacy.Rules
	scheme  privacy.Scheme

	people    *privacy.People
	revealer  *privacy.Revealer
	digestKey atomic.Pointer[privacy.DigestKey]
	// recorded is what the log last said about the gate's settings, under recordedMu.
	recordedMu         sync.Mutex
	recorded           system.Policy
	recordSettingsOnce sync.Once
}

func (g *gate) configure(config GateConfig) (err error) {
	if len(config.Catalogs) > 0 {
		checker, err := schema.New(config.Catalogs...)
		if err != nil {
			return err
		}
		g.checker.Store(checker)
	}
	if g.screen, err = secrets.New(config.SecretNames); err != nil {
		return err
	}
	g.rules, err = privacy.NewRules(config.Digest, config.Protect, config.ProtectBy)
	return err
}

// openGate loads the parts of the gate that depend on the log's folder.
func (e *Engine) openGate() (err error) {
	e.scheme, e.revealer = privacy.NewScheme(e.ID()), privacy.NewRevealer(e.dir, e.ID())
	e.revealer.UsePolicy(e.store.CachedPolicy)
	e.recorded = e.store.CachedPolicy().Policy
	if e.checker.Load() != nil {
		e.recordCatalogs()
	}
	key, lost, err := privacy.OpenDigestKey(e.dir, e.recorded.Digest.Version)
	if lost && err == nil {
		e.logger.Warn("auditseal: the newest digest key is gone, so its digests cannot be matched; is private/ from an older backup?", "version", key.Version-1)
		e.store.Notice(system.DigestRotated{Version: key.Version})
	}
	e.UseDigestKey(key)
	return err
}

// recordCatalogs queues a record of the catalogs in force, if they differ from the last
// recorded.
func (e *Engine) recordCatalogs() {
	var now system.CatalogChanged
	if checker := e.checker.Load(); checker != nil {
		now = system.CatalogChanged{Hash: checker.Hash(), Catalogs: checker.Names()}
	}
	if now.Hash != e.recorded.Catalog.Hash {
		e.recorded.Catalog = now
		e.store.Notice(now)
	}
}

// recordSettings records the gate's settings ahead of the first event, if they are
// new. A command that only administers the log thus changes nothing.
func (e *Engine) recordSettings() {
	e.recordedMu.Lock()
	defer e.recordedMu.Unlock()
	e.recordCatalogs()
	now, before := e.rules.Statement(), e.store.CachedPolicy().Privacy
	if slices.Equal(now.Protect, before.Protect) && slices.Equal(now.Digest, before.Digest) && now.ProtectBy == before.ProtectBy {
		return
	}
	e.store.Notice(now)
	for _, path := range slices.Concat(before.Protect, before.Digest) {
		if !slices.Contains(now.Protect, path) && !slices.Contains(now.Digest, path) {
			e.logger.Warn("auditseal: a path that was protected or digested is now stored in the clear; is the configuration missing?", "path", path)
		}
	}
}

// admit is the one gate that every event passes. With an error that is not
// the event's fault, the draft still says whether it was best-effort.
func (e *Engine) admit(enc *line.Encoder, entry *line.Entry) (line.Draft, error) {
	limits := e.limits
	if entry.System { // which must not depend on how small the events are kept
		limits = line.Limits{}.OrDefault()
	}
	draft, err := enc.Encode(entry, limits, e.now())
	if err != nil {
		return draft, e.Refuse(err)
	}
	if checker := e.checker.Load(); checker != nil && !draft.System {
		var problems []record.Problem
		if draft.BestEffort, problems = checker.Check(draft.Body); problems != nil {
			return line.Draft{}, e.Refuse(&record.InvalidError{Problems: problems})
		}
	}
	e.rules.Digest(&draft, e.digestKey.Load())
	e.screen.RedactDraft(&draft)
	if e.store == nil {
		return draft, nil
	}
	if !draft.System {
		e.recordSettingsOnce.Do(e.recordSettings)
	}
	e.scheme.EscapeMarkers(&draft)
	if err := e.rules.Protect(&draft, e.scheme, e.people); err != nil {
		return draft, fmt.Errorf("%w: %w", store.ErrNotAvailable, err)
	}
	return draft, nil
}

// Refuse counts an invalid event, and screens what its error quotes.
func (e *Engine) Refuse(err error) error {
	e.refused.Add(1)
	if invalid, ok := errors.AsType[*record.InvalidError](err); ok {
		for i, problem := range invalid.Problems {
			invalid.Problems[i] = record.Problem{Path: e.screen.RedactText(problem.Path), Message: e.screen.RedactText(problem.Message)}
		}
	}
	return err
}

// Rejection describes an event that was refused. Its text is kept, screened,
// only if no rule could have hidden or forbidden a part of it.
func (e *Engine) Rejection(text []byte, format, cause string) system.Rejected {
	const longest = 2048
	cut := func(text string) string { return strings.ToValidUTF8(text[:min(len(text), longest)], "\uFFFD") }
	rejected := system.Rejected{Cause: cut(cause), Format: format, Size: len(text), Digest: e.Digest(text)}
	if rules := e.rules.Statement(); e.checker.Load() == nil && len(rules.Protect)+len(rules.Digest) == 0 && !secrets.MayHideSecrets(text) {
		rejected.Text = cut(e.screen.RedactText(string(text)))
	}
	return rejected
}

// Screen returns text without the secrets in it.
func (e *Engine) Screen(text string) string { return e.screen.RedactText(text) }

// PrepareCatalogs checks catalogs, and returns a function that puts them in force.
func (e *Engine) PrepareCatalogs(catalogs []*catalog.Catalog) (apply func(), err error) {
	var checker *schema.Checker
	if len(catalogs) > 0 {
		checker, err = schema.New(catalogs...)
	}
	return func() {
		e.recordedMu.Lock()
		defer e.recordedMu.Unlock()
		e.checker.Store(checker)
		e.recordCatalogs()
	}, err
}
