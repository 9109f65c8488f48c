package control

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
)

// A tokenCache has its own lock, so that a revocation never waits for a pruning.
type tokenCache struct {
	mu     sync.Mutex
	loaded *authz.Tokens
}

// Tokens returns the log's tokens. The result stays current.
func (l *Log) Tokens() (_ *authz.Tokens, err error) {
	if l.store == nil {
		return nil, engine.ErrDisabled
	}
	l.tokens.mu.Lock()
	defer l.tokens.mu.Unlock()
	if l.tokens.loaded == nil {
		tokens, err := authz.ReadTokens(l.dir, l.store.CachedPolicy().Revoked)
		if err != nil {
			return nil, err
		}
		l.tokens.loaded = tokens
	}
	return l.tokens.loaded, nil
}

// CreateToken records a new token, and only then lets it work. A lifetime of 0 has no end.
func (l *Log) CreateToken(ctx context.Context, by engine.Actor, name string, grant authz.Grant, lifetime time.Duration) (string, authz.Token, error) {
	tokens, err := l.Tokens()
	if err != nil {
		return "", authz.Token{}, err
	}
	l.tokens.mu.Lock()
	defer l.tokens.mu.Unlock()
	now := l.Now().UTC().Truncate(time.Second)
	if slices.ContainsFunc(tokens.List(), func(t authz.Token) bool { return t.Name == name && t.State(now) == authz.Active }) {
		return "", authz.Token{}, refusedf("there is a token called %s already; choose another name, or revoke that one", name)
	}
	wanted, created := authz.Token{Name: name, Grant: grant, Created: now}, system.TokenCreated{Name: name, Tenant: grant.Tenant}
	if lifetime > 0 {
		wanted.Expires = l.Now().UTC().Add(lifetime).Truncate(time.Millisecond)
		created.Expires = line.FormatTime(wanted.Expires)
	}
	secret, stored, err := authz.NewToken(wanted)
	if err != nil {
		return "", authz.Token{}, &RefusedError{err.Error()}
	}
	created.ID, created.Allow = stored.ID, authz.Join(grant.Allow)
	if _, err := l.RecordLocal(ctx, by, created); err != nil {
		return "", authz.Token{}, err
	}
	if err := tokens.Add(l.dir, stored); err != nil {
		return "", authz.Token{}, err
	}
	if fleet, _ := l.reachFleet(); fleet != nil {
		_ = fleet.ShareTokens(ctx) // or else as soon as it can be
	}
	return secret, stored.Token, nil
}

// RevokeToken ends the tokens with a name or an id. It does so first, so that a
// failed disk cannot keep a stolen token alive.
func (l *Log) RevokeToken(ctx context.Context, by engine.Actor, nameOrID string) (authz.Token, error) {
	token, err := l.revokeLocal(ctx, by, nameOrID)
	if token.ID == "" {
		return token, err
	}
	fleet, unshared := l.reachFleet()
	if fleet != nil {
		unshared = fleet.ShareTokens(ctx)
	}
	if unshared != nil {
		err = errors.Join(err, refusedf("the token is revoked here, but the other nodes have not been told yet: %v", unshared))
	}
	return token, err
}

// revokeLocal revokes on this node, and returns the last token that had the name or id.
func (l *Log) revokeLocal(ctx context.Context, by engine.Actor, nameOrID string) (last authz.Token, err error) {
	tokens, err := l.Tokens()
	if err != nil {
		return last, err
	}
	l.tokens.mu.Lock()
	defer l.tokens.mu.Unlock()
	for _, token := range tokens.List() { // two nodes may each have made one of that name
		if token.Name != nameOrID && token.ID != nameOrID {
			continue
		}
		err = errors.Join(err, tokens.Revoke(l.dir, token.ID))
		err = errors.Join(err, l.recordRevocation(ctx, by, token))
		last = token
	}
	last.Revoked = true
	switch {
	case last.ID == "":
		err = refusedf("there is no token called %q; `auditseal token list` shows them", nameOrID)
	case err != nil:
		err = fmt.Errorf("the token is refused from now on, but a restart may forget that; revoke it again once the disk works: %w", err)
	}
	return last, err
}

// recordRevocation goes by the policy state, not by the token: an earlier attempt
// may have revoked it, and failed to record that.
func (l *Log) recordRevocation(ctx context.Context, by engine.Actor, token authz.Token) error {
	if token.Revoked { // that attempt's record may still be queued
		if err := l.store.Settle(ctx); err != nil || slices.Contains(l.store.CachedPolicy().Revoked, token.ID) {
			return err
		}
	}
	revoked := system.TokenRevoked{ID: token.ID, Name: token.Name}
	_, err := l.RecordLocal(ctx, by, revoked)
	if err != nil {
		l.store.Notice(revoked)
	}
	return err
}

// AdoptToken lets another node's token work here. That node's log has the record of it.
func (l *Log) AdoptToken(token authz.StoredToken) error {
	tokens, err := l.Tokens()
	if err != nil {
		return err
	}
	l.tokens.mu.Lock()
	defer l.tokens.mu.Unlock()
	return tokens.Adopt(l.dir, token)
}

// AdoptRevocation ends a token that another node has revoked.
func (l *Log) AdoptRevocation(id string) error {
	tokens, err := l.Tokens()
	if err != nil {
		return err
	}
	l.tokens.mu.Lock()
	defer l.tokens.mu.Unlock()
	if !slices.ContainsFunc(tokens.List(), func(t authz.Token) bool { return t.ID == id && !t.Revoked }) {
		return nil
	}
	return tokens.Revoke(l.dir, id)
}

// applyRevocations ends the tokens that the policy state says are revoked, if any are loaded.
func (l *Log) applyRevocations(ids []string) (err error) {
	l.tokens.mu.Lock()
	defer l.tokens.mu.Unlock()
	if l.tokens.loaded == nil {
		return nil
	}
	for _, token := range l.tokens.loaded.List() {
		if !token.Revoked && slices.Contains(ids, token.ID) {
			err = errors.Join(err, l.tokens.loaded.Revoke(l.dir, token.ID))
		}
	}
	return err
}
