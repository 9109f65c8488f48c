package keys

import (
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/pasted"
)

// An Identity is a private key that signs notes.
type Identity struct {
	note.Signer
	secret      string
	verifierKey string
	verifier    note.Verifier
}

var validName = lazy.Regexp(`^[A-Za-z0-9_-]{1,64}$`)

// CheckName returns an error unless name may start a log id.
func CheckName(name string) error {
	if !validName().MatchString(name) {
		return fmt.Errorf("the log name %q must be 1 to 64 of A-Z, a-z, 0-9, _ and -", name)
	}
	return nil
}

// NewIdentity generates a log id that starts with name, and its key.
func NewIdentity(name string) (*Identity, error) {
	if err := CheckName(name); err != nil {
		return nil, err
	}
	var suffix [6]byte
	rand.Read(suffix[:])
	secret, _, err := note.GenerateKey(rand.Reader, fmt.Sprintf("%s-%x", name, suffix))
	if err != nil {
		return nil, err
	}
	return ParseIdentity([]byte(secret))
}

// ParseIdentity reads a key in the signer form of package note.
func ParseIdentity(text []byte) (*Identity, error) {
	secret := pasted.Line(string(text))
	signer, err := note.NewSigner(secret)
	if err != nil {
		return nil, errors.New("not an identity key, which starts with PRIVATE+KEY+")
	}
	seed, err := keyMaterial(secret, 5)
	if err != nil {
		return nil, err
	}
	id := &Identity{Signer: signer, secret: secret}
	if id.verifierKey, err = note.NewEd25519VerifierKey(signer.Name(), publicHalf(ed25519.NewKeyFromSeed(seed))); err == nil {
		id.verifier, err = note.NewVerifier(id.verifierKey)
	}
	return id, err
}

// Secret returns the key as [ParseIdentity] reads it.
func (id *Identity) Secret() []byte { return []byte(id.secret + "\n") }

// VerifierKey returns the public half, in the verifier form of package note.
func (id *Identity) VerifierKey() string { return id.verifierKey }

// Verifier returns the public half.
func (id *Identity) Verifier() note.Verifier { return id.verifier }

// Endorse signs the keys and the predecessor of a new log.
func (id *Identity) Endorse(created system.Created) (string, error) {
	signed, err := note.Sign(&note.Note{Text: endorsedText(created)}, id)
	return string(signed), err
}

// Endorsed reports whether one of endorsers signed the endorsement in a log's record 0.
func Endorsed(created system.Created, endorsers ...note.Verifier) bool {
	opened, err := note.Open([]byte(created.Endorsement), note.VerifierList(endorsers...))
	return err == nil && opened.Text == endorsedText(created)
}

// LeadsTo follows the endorsements from a kept key, through a log's predecessors, to the keys of
// that log. It returns the predecessors from the kept one on, or nil if there is no such way.
func LeadsTo(kept *Public, predecessors []system.Predecessor, next []string) []system.Predecessor {
	for i, p := range slices.Backward(predecessors) {
		public, err := ParsePublic(p.PublicText())
		if err != nil || !Endorsed(system.Created{Keys: next, Predecessor: p.Link, Endorsement: p.Endorsement}, public.Identity) {
			return nil
		}
		if public.Lines == kept.Lines {
			return predecessors[i:]
		}
		next = p.Keys
	}
	return nil
}

// endorsedText is what an endorsement signs. The same key signs checkpoints, but this text
// cannot pass for one, since its second line is not a number.
func endorsedText(created system.Created) string {
	text := "auditseal endorsement v1\n" + strings.Join(created.Keys, "\n") + "\n"
	if link := created.Predecessor; link.Log != "" {
		text += fmt.Sprintf("after %s %d %s\n", link.Log, link.Seq, link.Hash)
	}
	return text
}

func publicHalf(key ed25519.PrivateKey) ed25519.PublicKey {
	return ed25519.PublicKey(key[ed25519.SeedSize:])
}
