package cosign_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"testing"
	"time"

	formats "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/witness/cosign"
)

func TestBothKindsOfKey(t *testing.T) {
	for kind, generate := range map[string]func(string) (string, string, error){
		"Ed25519":   func(name string) (string, string, error) { return note.GenerateKey(rand.Reader, name) },
		"ML-DSA-44": formats.GenerateMLDSAKey,
	} {
		secret, public, err := generate("w")
		logtest.Check(t, err)
		signer, err := formats.NewSignerForCosignatureV1(secret)
		logtest.Check(t, err)
		key, err := cosign.ParseKey(public + "\r\n")
		logtest.Check(t, err)
		signed, err := note.Sign(&note.Note{Text: "log\n7\n" + tree.Hash{}.String() + "\n"}, signer)
		logtest.Check(t, err)
		if c, err := key.Open(signed); err != nil || c.Size != 7 || time.Since(c.Time).Abs() > time.Hour {
			t.Errorf("%s: it opens as size %d at %v: %v", kind, c.Size, c.Time, err)
		}
		if _, err := key.Open(bytes.Replace(signed, []byte("7"), []byte("8"), 1)); !errors.Is(err, cosign.ErrForged) {
			t.Errorf("%s: another size gives %v", kind, err)
		}
	}
}
