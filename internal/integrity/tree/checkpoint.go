package tree

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

// CheckpointFile is where a log folder keeps its newest checkpoint.
const CheckpointFile = "checkpoint"

// A Checkpoint is a signed tree head in the form of C2SP tlog-checkpoint.
type Checkpoint struct {
	Log  string
	Size int64
	Root Hash
	Note []byte // the text with its signatures
}

// Errors of [OpenCheckpoint]. The first is about the file's form, and the
// second means that the log's key did not sign it.
var (
	ErrNotCheckpoint = errors.New("not a checkpoint")
	ErrNotSigned     = errors.New("not signed by the log's identity key")
)

// SignCheckpoint signs the size and the root of f's tree.
func SignCheckpoint(f *Frontier, identity note.Signer) (Checkpoint, error) {
	c := Checkpoint{Log: identity.Name(), Size: f.Size(), Root: f.Root()}
	var err error
	c.Note, err = note.Sign(&note.Note{Text: fmt.Sprintf("%s\n%d\n%s\n", c.Log, c.Size, c.Root)}, identity)
	return c, err
}

// OpenCheckpoint verifies a checkpoint and returns what it says.
func OpenCheckpoint(signed []byte, identity note.Verifier) (Checkpoint, error) {
	opened, err := note.Open(signed, note.VerifierList(identity))
	var unverified *note.UnverifiedNoteError
	var invalid *note.InvalidSignatureError
	switch {
	case errors.As(err, &unverified), errors.As(err, &invalid):
		origin, _, _ := bytes.Cut(signed, []byte("\n"))
		if string(origin) != identity.Name() {
			return Checkpoint{}, fmt.Errorf("%w: it is of the log %q, not of %s", ErrNotSigned, origin, identity.Name())
		}
		return Checkpoint{}, ErrNotSigned
	case err != nil:
		return Checkpoint{}, fmt.Errorf("%w: %w", ErrNotCheckpoint, err)
	}
	c, err := ParseCheckpoint(opened.Text)
	if err == nil && c.Log != identity.Name() {
		err = fmt.Errorf("%w of %s", ErrNotCheckpoint, identity.Name())
	}
	c.Note = signed
	return c, err
}

// ParseCheckpoint reads the text of a checkpoint. It does not verify the signature.
func ParseCheckpoint(text string) (Checkpoint, error) {
	lines := strings.SplitN(text, "\n", 4)
	if len(lines) < 4 {
		return Checkpoint{}, ErrNotCheckpoint
	}
	size, ok := ParseCount(lines[1])
	root, err := tlog.ParseHash(lines[2])
	if !ok || err != nil {
		return Checkpoint{}, ErrNotCheckpoint
	}
	return Checkpoint{Log: lines[0], Size: size, Root: root}, nil
}

// ParseCount reads a decimal number in canonical form: no sign and no leading zeros.
func ParseCount(text string) (int64, bool) {
	n, err := strconv.ParseInt(text, 10, 62)
	return n, err == nil && n >= 0 && strconv.FormatInt(n, 10) == text
}

// CosignatureTime returns the time in a cosignature. It reports false if there is none, or
// if it is after the year 9999.
func CosignatureTime(cosignature note.Signature) (_ time.Time, ok bool) {
	const keyHashSize, year10000 = 4, 253402300800
	raw, err := base64.StdEncoding.DecodeString(cosignature.Base64)
	if err != nil || len(raw) < keyHashSize+8 {
		return time.Time{}, false
	}
	seconds := binary.BigEndian.Uint64(raw[keyHashSize:])
	return time.Unix(int64(seconds), 0).UTC(), seconds < year10000
}
