package engine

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
)

// keyring has its own lock, so that a revocation never waits for a pruning.
type keyring struct {
	mu     sync.Mutex
	tokens *authz.Tokens
}

// Tokens returns the log's tokens. The result stays current.
func (e *Engine) Tokens() (_ *authz.Tokens, err error) {
	if e.store == nil {
		return nil, ErrDisabled
	}
	e.keyring.mu.Lock()
	defer e.keyring.mu.Unlock()
	if e.keyring.tokens == nil {
		tokens, err := authz.ReadTokens(e.dir)
		if err != nil {
			return nil, err
		}
		e.keyring.tokens = tokens
	}
	return e.keyring.tokens, nil
}

// CreateToken records a new token, and only then lets it work. A lifetime of 0 has no end.
func (e *Engine) CreateToken(ctx context.Context, by Actor, name string, grant authz.Grant, lifetime time.Duration) (string, authz.Token, error) {
	tokens, err := e.Tokens()
	if err != nil {
		return "", authz.Token{}, err
	}
	e.keyring.mu.Lock()
	defer e.keyring.mu.Unlock()
	now := e.now().UTC().Truncate(time.Second)
	if slices.ContainsFunc(tokens.List(), func(t authz.Token) bool { return t.Name == name && t.State(now) == authz.Active }) {
		return "", authz.Token{}, refusedf("there is a token called %s already; choose another name, or revoke that one", name)
	}
	wanted, created := authz.Token{Name: name, Grant: grant, Created: now}, system.TokenCreated{Name: name, Tenant: grant.Tenant}
	if lifetime > 0 {
		wanted.Expires = e.now().UTC().Add(lifetime).Truncate(time.Millisecond)
		created.Expires = line.FormatTime(wanted.Expires)
	}
	secret, stored, err := authz.NewToken(wanted)
	if err != nil {
		return "", authz.Token{}, &RefusedError{err.Error()}
	}
	created.ID, created.Allow = stored.ID, authz.Join(grant.Allow)
	if _, err := e.recordIn(ctx, e.store, by, created); err != nil {
		return "", authz.Token{}, err
	}
	if err := tokens.Add(e.dir, stored); err != nil {
		return "", authz.Token{}, err
	}
	if fleet, _ := e.reachFleet(); fleet != nil {
		_ = fleet.ShareTokens(ctx) // or else as soon as it can be
	}
	return secret, stored.Token, nil
}

// RevokeToken ends the tokens with a name or an id. It does so first, so that a
// failed disk cannot keep a stolen token alive.
func (e *Engine) RevokeToken(ctx context.Context, by Actor, nameOrID string) (authz.Token, error) {
	token, err := e.revokeHere(ctx, by, nameOrID)
	if token.ID == "" {
		return token, err
	}
	fleet, unshared := e.reachFleet()
	if fleet != nil {
		unshared = fleet.ShareTokens(ctx)
	}
	if unshared != nil {
		err = errors.Join(err, refusedf("the token is revoked here, but the other nodes have not been told yet: %v", unshared))
	}
	return token, err
}

func (e *Engine) revokeHere(ctx context.Context, by Actor, nameOrID string) (last authz.Token, err error) {
	tokens, err := e.Tokens()
	if err != nil {
		return last, err
	}
	e.keyring.mu.Lock()
	defer e.keyring.mu.Unlock()
	for _, token := range tokens.List() { // two nodes may each have made one of that name
		if token.Name != nameOrID && token.ID != nameOrID {
			continue
		}
		err = errors.Join(err, tokens.Revoke(e.dir, token.ID))
		if revoked := (system.TokenRevoked{ID: token.ID, Name: token.Name}); !token.Revoked {
			if _, failure := e.recordIn(ctx, e.store, by, revoked); failure != nil {
				e.store.Notice(revoked)
				err = errors.Join(err, failure)
			}
		}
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

// AdoptToken lets another node's token work here. That node's log has the record of it.
func (e *Engine) AdoptToken(token authz.StoredToken) error {
	tokens, err := e.Tokens()
	if err != nil {
		return err
	}
	e.keyring.mu.Lock()
	defer e.keyring.mu.Unlock()
	return tokens.Adopt(e.dir, token)
}

// AdoptRevocation ends a token that another node has revoked.
func (e *Engine) AdoptRevocation(id string) error {
	tokens, err := e.Tokens()
	if err != nil {
		return err
	}
	e.keyring.mu.Lock()
	defer e.keyring.mu.Unlock()
	if !slices.ContainsFunc(tokens.List(), func(t authz.Token) bool { return t.ID == id && !t.Revoked }) {
		return nil
	}
	return tokens.Revoke(e.dir, id)
}
