// Package keys holds a log's two kinds of key. The identity key lasts as long
// as the log and signs checkpoints. Integrity keys sign records, each handing
// over to the next.
//
// Given only log.pub ([Public]), a [History] verifies each rotation and so learns every
// later key. The package does no I/O.
package keys

import (
	"crypto/ed25519"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/util/pasted"
)

// Public is the content of log.pub.
type Public struct {
	Log      string
	Identity note.Verifier
	First    ed25519.PublicKey // integrity key 1
	Lines    [2]string
}

// NewPublic returns the public keys of a new log.
func NewPublic(identity *Identity, first ed25519.PublicKey) (*Public, error) {
	second, err := note.NewEd25519VerifierKey(identity.Name()+"/1", first)
	if err != nil {
		return nil, err
	}
	return ParsePublic([]byte(identity.VerifierKey() + "\n" + second))
}

// ErrNotPublic reports text that is not a log's public keys.
var ErrNotPublic = errors.New("not a log.pub")

// ParsePublic reads log.pub. It tolerates the changes that mail and editors make.
func ParsePublic(text []byte) (*Public, error) {
	public, err := parsePublic(text)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrNotPublic, err)
	}
	return public, nil
}

func parsePublic(text []byte) (*Public, error) {
	lines := strings.Fields(string(pasted.Text(text)))
	if len(lines) != 2 {
		return nil, errors.New("that has two lines, the identity key and integrity key 1")
	}
	var verifiers [2]note.Verifier
	for i, key := range lines {
		var err error
		if verifiers[i], err = note.NewVerifier(key); err != nil {
			return nil, fmt.Errorf("line %d is not a public key: %w", i+1, err)
		}
	}
	log := verifiers[0].Name()
	if verifiers[1].Name() != log+"/1" {
		return nil, fmt.Errorf("line 2 should be the key named %q", log+"/1")
	}
	first, err := keyMaterial(lines[1], 3)
	return &Public{Log: log, Identity: verifiers[0], First: first, Lines: [2]string(lines)}, err
}

// keyMaterial returns the 32 bytes in the last of a note key's parts.
func keyMaterial(key string, parts int) ([]byte, error) {
	pieces := strings.SplitN(key, "+", parts)
	material, err := base64.StdEncoding.DecodeString(pieces[len(pieces)-1])
	if err != nil || len(material) != 1+ed25519.PublicKeySize {
		return nil, errors.New("not an Ed25519 key")
	}
	return material[1:], nil
}

// Text returns the content of log.pub.
func (p *Public) Text() []byte { return []byte(p.Lines[0] + "\n" + p.Lines[1] + "\n") }
