// Package cosign verifies C2SP tlog-cosignatures on checkpoints.
//
// A cosignature is a witness's statement that the checkpoint is consistent with every
// earlier one that it has seen of that log.
package cosign

import (
	"errors"
	"fmt"
	"strings"
	"time"

	formats "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/util/pasted"
)

// A Key is a witness's public key.
type Key struct {
	note.Verifier
	// Text is the verifier key, in canonical form.
	Text string
}

// ParseKey reads a verifier key for Ed25519 or ML-DSA-44 cosignatures. Some
// witnesses publish theirs as a plain Ed25519 key, which will do too.
func ParseKey(text string) (Key, error) {
	text = pasted.Line(text)
	if converted, err := formats.VKeyToCosignatureV1(text); err == nil {
		text = converted
	}
	verifier, err := formats.NewVerifierForCosignatureV1(text)
	switch {
	case strings.HasPrefix(text, "PRIVATE+KEY+"):
		return Key{}, errors.New("this is a private key; give the witness's public one")
	case err != nil:
		return Key{}, errors.New("this is not a witness's verifier key, which has the form NAME+HASH+KEY")
	case !strings.HasPrefix(text, fmt.Sprintf("%s+%08x+", verifier.Name(), verifier.KeyHash())):
		return Key{}, errors.New("the parts of this verifier key do not agree; copy it again")
	}
	return Key{Verifier: verifier, Text: text}, nil
}

// A Checkpoint has been cosigned.
type Checkpoint struct {
	tree.Checkpoint
	// Time is when the witness had seen no larger tree.
	Time      time.Time
	Signature note.Signature
}

// Errors of [Key.Open].
var (
	ErrNotCosigned = errors.New("not cosigned with the witness's key")
	ErrForged      = errors.New("cosigned in the witness's name, but not validly")
)

// Open verifies the witness's cosignature on a checkpoint, and no other signature.
func (k Key) Open(signed []byte) (Checkpoint, error) {
	opened, err := note.Open(signed, note.VerifierList(k))
	if _, absent := errors.AsType[*note.UnverifiedNoteError](err); absent {
		return Checkpoint{}, ErrNotCosigned
	} else if _, invalid := errors.AsType[*note.InvalidSignatureError](err); invalid {
		return Checkpoint{}, ErrForged
	} else if err != nil {
		return Checkpoint{}, fmt.Errorf("%w: %w", tree.ErrNotCheckpoint, err)
	}
	at, ok := tree.CosignatureTime(opened.Sigs[0])
	if !ok {
		return Checkpoint{}, ErrForged
	}
	checkpoint, err := tree.ParseCheckpoint(opened.Text)
	checkpoint.Note = signed
	return Checkpoint{Checkpoint: checkpoint, Time: at, Signature: opened.Sigs[0]}, err
}

// Line returns a signature as it stands in a note.
func Line(signature note.Signature) string {
	return "— " + signature.Name + " " + signature.Base64 + "\n"
}
