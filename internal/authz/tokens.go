package authz

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

// TokenPrefix starts every access token, so that a leaked one can be recognised.
const TokenPrefix = "asl_"

const tokensFile = folder.Private + "/tokens.json"

// A Token describes a bearer token. It holds nothing from which to make one.
type Token struct {
	// ID is the part of the token that is no secret.
	ID      string `json:"id"`
	Name    string `json:"name"`
	Grant   `json:",inline"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"`
	Revoked bool      `json:"revoked,omitzero"`
}

// State is active, revoked or expired.
func (t *Token) State(now time.Time) string {
	switch {
	case t.Revoked:
		return "revoked"
	case !t.Expires.IsZero() && !now.Before(t.Expires):
		return "expired"
	}
	return Active
}

// Active is the state of a token that works.
const Active = "active"

// A StoredToken is a token with its hash. The token is 130 random bits, so a plain hash will do.
type StoredToken struct {
	Token `json:",inline"`
	Hash  record.Hash `json:"sha256"`
}

var validName = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$`)

// NewToken returns a token's secret text, and what is stored of it.
func NewToken(t Token) (secret string, _ StoredToken, err error) {
	if !validName().MatchString(t.Name) {
		return "", StoredToken{}, fmt.Errorf("the name %q must be 1 to 64 letters, digits, and . _ @ -", t.Name)
	}
	var id [4]byte
	rand.Read(id[:])
	t.ID = fmt.Sprintf("%x", id)
	secret = TokenPrefix + t.ID + "_" + rand.Text()
	return secret, StoredToken{t, sha256.Sum256([]byte(secret))}, t.Check()
}

// Tokens are a log's tokens. Any goroutine may look them up, and one at a time change them.
type Tokens struct {
	current atomic.Pointer[tokenSet]
}

type tokenSet struct {
	all    []StoredToken
	byHash map[record.Hash]*Token
}

// ReadTokens reads a folder's tokens. The journal has the last word on which
// are revoked, since private/ may have come back from a backup.
func ReadTokens(fsys fs.FS) (*Tokens, error) {
	var all []StoredToken
	text, err := fs.ReadFile(fsys, tokensFile)
	if err == nil {
		if err = json.Unmarshal(text, &all); err != nil {
			return nil, fmt.Errorf("%s is damaged; restore it, or remove it and create the tokens again: %w", tokensFile, err)
		}
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	policy, err := folder.ReadPolicy(fsys)
	for i := range all {
		all[i].Revoked = all[i].Revoked || slices.Contains(policy.Revoked, all[i].ID)
	}
	t := new(Tokens)
	t.publish(all)
	return t, err
}

// publish makes all the set that lookups see. It must not be modified afterwards, since
// readers take no lock.
func (t *Tokens) publish(all []StoredToken) {
	set := &tokenSet{all: all, byHash: make(map[record.Hash]*Token, len(all))}
	for i := range all {
		set.byHash[all[i].Hash] = &all[i].Token
	}
	t.current.Store(set)
}

// Lookup returns the token with a hash, in whatever state, or nil.
func (t *Tokens) Lookup(hash record.Hash) *Token { return t.current.Load().byHash[hash] }

// List returns all tokens, oldest first.
func (t *Tokens) List() []Token {
	all := t.current.Load().all
	list := make([]Token, len(all))
	for i := range all {
		list[i] = all[i].Token
	}
	return list
}

// Stored returns all tokens with their hashes. They must not be changed.
func (t *Tokens) Stored() []StoredToken { return t.current.Load().all }

// Adopt adds a token that another node created, unless it is already known. Unlike with
// Add, the token works even if it cannot be stored here.
func (t *Tokens) Adopt(fsys disk.FS, token StoredToken) error {
	all := t.Stored()
	if slices.ContainsFunc(all, func(known StoredToken) bool { return known.ID == token.ID || known.Hash == token.Hash }) {
		return nil
	}
	all = append(slices.Clone(all), token)
	t.publish(all)
	return save(fsys, all)
}

// Add stores a token, which works from then on.
func (t *Tokens) Add(fsys disk.FS, token StoredToken) error {
	all := append(slices.Clone(t.current.Load().all), token)
	err := save(fsys, all)
	if err == nil {
		t.publish(all)
	}
	return err
}

// Revoke disables a token at once, even if the change cannot be stored.
func (t *Tokens) Revoke(fsys disk.FS, id string) error {
	all := slices.Clone(t.current.Load().all)
	for i := range all {
		all[i].Revoked = all[i].Revoked || all[i].ID == id
	}
	t.publish(all)
	return save(fsys, all)
}

func save(fsys disk.FS, all []StoredToken) error {
	text, err := json.Marshal(all, jsontext.WithIndent("  "))
	if err != nil {
		return err
	}
	return disk.WriteFile(fsys, tokensFile, append(text, '\n'))
}
