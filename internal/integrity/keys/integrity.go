package keys

import (
	"crypto/ed25519"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/mod/sumdb/note"
)

// An Integrity is a private key that signs records.
type Integrity struct {
	Version int
	Created time.Time
	Private ed25519.PrivateKey
}

type integrityFile struct {
	Version int       `json:"version"`
	Created time.Time `json:"created"`
	Seed    []byte    `json:"seed"`
}

// NewIntegrity returns a random key.
func NewIntegrity(version int, now time.Time) *Integrity {
	var seed [ed25519.SeedSize]byte
	rand.Read(seed[:])
	return &Integrity{Version: version, Created: now.UTC(), Private: ed25519.NewKeyFromSeed(seed[:])}
}

// ParseIntegrity reads what [Integrity.Secret] wrote.
func ParseIntegrity(text []byte) (*Integrity, error) {
	var file integrityFile
	if json.Unmarshal(text, &file) != nil || len(file.Seed) != ed25519.SeedSize {
		return nil, errors.New("not an integrity key")
	}
	return &Integrity{Version: file.Version, Created: file.Created, Private: ed25519.NewKeyFromSeed(file.Seed)}, nil
}

// Secret returns the content of the key's file.
func (k *Integrity) Secret() ([]byte, error) {
	return json.Marshal(integrityFile{Version: k.Version, Created: k.Created, Seed: k.Private.Seed()})
}

// Signer returns the key as a signer of notes, named <log>/<version>.
func (k *Integrity) Signer(log string) (note.Signer, error) {
	verifier, err := integrityVerifier(log, k.Version, k.Public())
	return integritySigner{verifier, k.Private}, err
}

type integritySigner struct {
	note.Verifier
	private ed25519.PrivateKey
}

func (s integritySigner) Sign(message []byte) ([]byte, error) {
	return ed25519.Sign(s.private, message), nil
}

func integrityVerifier(log string, version int, key ed25519.PublicKey) (note.Verifier, error) {
	text, err := note.NewEd25519VerifierKey(fmt.Sprint(log, "/", version), key)
	if err != nil {
		return nil, err
	}
	return note.NewVerifier(text)
}

// Public returns the public half.
func (k *Integrity) Public() ed25519.PublicKey { return publicHalf(k.Private) }
