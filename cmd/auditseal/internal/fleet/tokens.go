package fleet

import (
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/util/backoff"
)

// sharedTokens know which of a node's tokens and revocations are in the bucket.
type sharedTokens struct {
	local *authz.Tokens

	mu       sync.Mutex
	inBucket map[string]bool // by key

	// arrived wait until the bucket is read to its end, since a revocation may follow. Node.reading guards them.
	arrived []authz.StoredToken
}

func (s *sharedTokens) has(key string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.inBucket[key]
}

func (s *sharedTokens) note(key string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inBucket == nil {
		s.inBucket = map[string]bool{}
	}
	s.inBucket[key] = true
}

func (s *sharedTokens) reset() {
	s.mu.Lock()
	defer s.mu.Unlock()
	clear(s.inBucket)
}

// handleTokenEntry applies a revocation at once, and keeps a token for
// adoptArrived.
func (n *Node) handleTokenEntry(key string, value []byte) {
	var token authz.StoredToken
	described := json.Unmarshal(value, &token) == nil
	if id, ok := strings.CutPrefix(key, revokedKey); ok {
		n.shared.note(key)
		n.warnUnstored(n.log.AdoptRevocation(id))
		token.Revoked = true
		if described && token.ID == id { // so that this node can tell a new bucket
			n.warnUnstored(n.log.AdoptToken(token))
		}
	} else if described && key == tokenKey+token.ID {
		n.shared.note(key)
		n.shared.arrived = append(n.shared.arrived, token)
	}
}

// adoptArrived stores the tokens that have arrived, as revoked if the bucket says
// so (invariant 6).
func (n *Node) adoptArrived() {
	for _, token := range n.shared.arrived {
		token.Revoked = token.Revoked || n.shared.has(revokedKey+token.ID)
		n.warnUnstored(n.log.AdoptToken(token))
	}
	n.shared.arrived = nil
}

func (n *Node) warnUnstored(err error) {
	if err != nil {
		n.log.Logger().Warn("auditseal: cannot store what the fleet says of a token; it holds until a restart, and is then read again", "error", err)
	}
}

// ShareTokens implements [control.Fleet].
func (n *Node) ShareTokens(ctx context.Context) error {
	share := func(key string, token *authz.StoredToken) error {
		if n.shared.has(key) {
			return nil
		}
		err := n.broker.call(ctx, func(ctx context.Context, found *stores) error { return put(ctx, found, key, token) })
		if err == nil {
			n.shared.note(key)
		}
		return err
	}
	for _, token := range n.shared.local.Stored() {
		if token.Revoked {
			if err := share(revokedKey+token.ID, &token); err != nil {
				return err
			}
		} else if err := share(tokenKey+token.ID, &token); err != nil {
			return err
		}
	}
	return nil
}

// ClaimFirstToken reports whether this is the one node that makes the fleet's
// first token. It waits for the cluster until ctx ends.
func (n *Node) ClaimFirstToken(ctx context.Context) (claimed bool, err error) {
	for failures := 1; ; failures++ {
		if err = n.readBucket(ctx); err == nil && len(n.shared.local.Stored()) > 0 {
			return false, nil
		} else if err == nil {
			err = n.broker.call(ctx, func(ctx context.Context, found *stores) error {
				_, err := found.bucket.Create(ctx, firstTokenKey, []byte(n.log.ID()))
				claimed = err == nil
				if errors.Is(err, jetstream.ErrKeyExists) {
					entry, err := found.bucket.Get(ctx, firstTokenKey) // an earlier attempt may have got through
					claimed = err == nil && string(entry.Value()) == n.log.ID()
					return err
				}
				return err
			})
		}
		if err == nil || !backoff.Sleep(ctx, pollBackoff.Pause(failures)) {
			return claimed, err
		}
	}
}
