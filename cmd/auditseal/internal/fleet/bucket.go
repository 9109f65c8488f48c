package fleet

import (
	"context"
	"errors"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/internal/integrity/keys"
)

// The starts of the keys in the bucket. None holds a secret, or anything about a person.
const (
	memberKey     = "log."     // and a log's id: a member
	tokenKey      = "token."   // and a token's id: its description and hash
	revokedKey    = "revoked." // and a token's id. It is a key of its own, so that nothing can undo it (invariant 6).
	firstTokenKey = "first-token"
)

// A member is one log of the fleet.
type member struct {
	Node string   `json:"node"`
	Keys []string `json:"keys"` // the lines of its log.pub
	// The stream has been given the records from First up to Size, at least.
	First int64 `json:"first_seq,omitzero"`
	Size  int64 `json:"size"`
	// Predecessor is the log that it has taken over from, which is closed.
	Predecessor string `json:"predecessor,omitempty"`

	public  *keys.Public
	removed bool
}

// parseMember checks the names in an entry too, since a log's id becomes a
// folder's name.
func parseMember(log string, value []byte) (*member, error) {
	m := new(member)
	err := json.Unmarshal(value, m)
	if err == nil {
		m.public, err = keys.ParsePublic([]byte(strings.Join(m.Keys, "\n")))
	}
	if err == nil && (m.public.Log != log || !validName().MatchString(log) || !validNode().MatchString(m.Node)) {
		err = errors.New("its id, its keys and its node's name do not fit")
	}
	return m, err
}

// put stores a value in the bucket as JSON.
func put[T any](ctx context.Context, found *stores, key string, value T) error {
	text, err := json.Marshal(value)
	if err == nil {
		_, err = found.bucket.Put(ctx, key, text)
	}
	return err
}

// readBucket gives take each key that has changed since a position.
func (b *broker) readBucket(ctx context.Context, at *position, take func(key string, value []byte)) error {
	prefix := "$KV." + b.Name + "."
	for {
		var message *jetstream.RawStreamMsg
		err := b.call(ctx, func(ctx context.Context, found *stores) (err error) {
			message, err = nextMessage(ctx, found.changes, prefix+">", at)
			return err
		})
		if message == nil {
			return err
		}
		take(strings.TrimPrefix(message.Subject, prefix), message.Data)
	}
}
