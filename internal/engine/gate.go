package engine

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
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
	NotSecret       []string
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
	masker  privacy.Masker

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
	if g.screen, err = secrets.New(config.SecretNames, config.NotSecret...); err != nil {
		return err
	}
	if g.rules, err = privacy.NewRules(config.Digest, config.Protect, config.ProtectBy); err != nil {
		return err
	}
	g.masker, err = privacy.NewMasker(&g.rules, system.Policy{}, nil) // until the folder is open
	return err
}

// openGate loads the parts of the gate that depend on the log's folder.
func (e *Engine) openGate() (err error) {
	e.scheme, e.revealer = privacy.NewScheme(e.ID()), privacy.NewRevealer(e.dir, e.ID())
	e.revealer.UsePolicy(e.store.CachedPolicy)
	e.recorded = e.store.CachedPolicy().Policy
	e.people.Exclude(e.scheme, e.recorded.Erased)
	if e.masker, err = privacy.NewMasker(&e.rules, e.recorded, e.people); err != nil {
		return err
	}
	if e.checker.Load() != nil {
		e.recordCatalogs()
	}
	return e.openDigestKey(e.recorded.Digest.Version)
}

// openDigestKey loads the newest digest key. recorded is the last version that the log
// recorded, or 0.
func (e *Engine) openDigestKey(recorded int) error {
	if extent, _ := e.store.Tip(); extent.End > 1 { // version 1 has no record, and must not be given to a second key either
		recorded = max(recorded, 1)
	}
	key, lost, err := privacy.OpenDigestKey(e.dir, recorded)
	if lost && err == nil {
		e.logger.Warn("auditseal: the newest digest key is gone or damaged, so its digests cannot be matched; copy its line into private/digest.keys from a backup", "version", key.Version-1)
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
		return draft, e.refuse(err, nil)
	}
	if checker := e.checker.Load(); checker != nil && !draft.System {
		var problems []record.Problem
		if draft.BestEffort, problems = checker.Check(draft.Body); problems != nil {
			return line.Draft{}, e.refuse(&record.InvalidError{Problems: problems}, draft.Body)
		}
	}
	e.rules.Digest(&draft, e.digestKey.Load())
	e.screen.RedactDraft(&draft)
	e.masker.Record(&draft)
	if e.store == nil {
		return draft, nil
	}
	if !draft.System {
		e.recordSettingsOnce.Do(e.recordSettings)
	}
	e.scheme.EscapeMarkers(&draft)
	e.rules.TrimSanitized(&draft)
	if err := e.rules.Protect(&draft, e.scheme, e.people); err != nil {
		return draft, fmt.Errorf("%w: %w", store.ErrNotAvailable, err)
	}
	return draft, nil
}

// refuse counts an invalid event, and takes secrets and hidden values out of what its
// error quotes. body is the event, or nil if it could not be encoded.
func (e *Engine) refuse(err error, body jsonx.Value) error {
	e.refused.Add(1)
	if invalid, ok := errors.AsType[*record.InvalidError](err); ok {
		for i, problem := range invalid.Problems {
			screened := record.Problem{Path: e.screen.RedactText(problem.Path), Message: e.screen.RedactText(problem.Message)}
			invalid.Problems[i] = e.masker.Problem(screened, body, e.checker.Load().Mentions)
		}
	}
	return err
}

// rejection describes an event that was refused. Its text is kept, screened,
// only if no rule could have hidden or forbidden a part of it.
func (e *Engine) rejection(text []byte, format string, invalid *record.InvalidError) system.Rejected {
	const maxQuoted = 2048
	cut := func(text string) string { return strings.ToValidUTF8(text[:min(len(text), maxQuoted)], "\uFFFD") }
	rejected := system.Rejected{Cause: cut(e.masker.Cause(invalid)), Format: format, Size: len(text), Digest: e.Digest(text)}
	if e.checker.Load() == nil && !e.masker.Hides() && !secrets.MayHideSecrets(text) {
		rejected.Text = cut(e.screen.RedactText(string(text)))
	}
	return rejected
}

// Screen returns text without the secrets in it.
func (e *Engine) Screen(text string) string { return e.screen.RedactText(text) }

// Quote returns someone else's text as the log may keep it in a record or a diagnostic:
// without secrets, and masked as by [privacy.Masker.Text].
func (e *Engine) Quote(text string) string { return e.masker.Text(e.screen.RedactText(text)) }

// MaskTerms is [privacy.Masker.Terms].
func (e *Engine) MaskTerms(text string, exact filter.Filter, recorded string) string {
	return e.masker.Terms(text, exact, recorded)
}

// QuotePath is [Engine.Quote] for a path in the settings.
func (e *Engine) QuotePath(path field.Path) string {
	return e.Quote(e.masker.Inside(path, e.checker.Load().Mentions).String())
}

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
