// Package protocol has the messages of the C2SP tlog-witness protocol, and its HTTP
// client. It verifies nothing: package cosign checks what a witness returns, and package
// cosigner is the server.
package protocol

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal/internal/integrity/tree"
)

const (
	// SizeType is the content type of a 409 whose body is the witness's tree size.
	SizeType = "text/x.tlog.size"
	// MaxBody leaves room for sixteen post-quantum signatures.
	MaxBody = 128 << 10

	maxProof = 63
)

// OriginHash names a log in the path of its latest checkpoint.
func OriginHash(origin string) string {
	sum := sha256.Sum256([]byte(origin))
	return hex.EncodeToString(sum[:])
}

// A Request asks for a cosignature on a checkpoint that extends the tree of size Old.
type Request struct {
	Old        int64
	Proof      tlog.TreeProof
	Checkpoint []byte
}

// Text returns the body of add-checkpoint.
func (r Request) Text() []byte {
	text := fmt.Appendf(nil, "old %d\n", r.Old)
	for _, hash := range r.Proof {
		text = fmt.Appendf(text, "%s\n", hash)
	}
	return append(append(text, '\n'), r.Checkpoint...)
}

// ParseRequest reads the body of add-checkpoint, and leaves the checkpoint unopened.
func ParseRequest(body []byte) (Request, error) {
	head, checkpoint, whole := bytes.Cut(body, []byte("\n\n"))
	lines := strings.Split(string(head), "\n")
	size, hasOld := strings.CutPrefix(lines[0], "old ")
	old, isCount := tree.ParseCount(size)
	switch {
	case !hasOld || !isCount:
		return Request{}, errors.New(`line 1 must be "old" and a tree size`)
	case !whole:
		return Request{}, errors.New("an empty line and a checkpoint must follow the proof")
	case len(lines[1:]) > maxProof:
		return Request{}, fmt.Errorf("a proof has at most %d lines", maxProof)
	}
	r := Request{Old: old, Checkpoint: checkpoint}
	for i, encoded := range lines[1:] {
		hash, err := tlog.ParseHash(encoded)
		if err != nil {
			return Request{}, fmt.Errorf("line %d is not a hash in base64", i+2)
		}
		r.Proof = append(r.Proof, hash)
	}
	return r, nil
}
