package witness_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"filippo.io/torchwood"
	"github.com/transparency-dev/tessera"
	"github.com/transparency-dev/tessera/storage/posix"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/witness/cosigner"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

// A tesseraLog publishes a checkpoint only once its witness has cosigned it.
type tesseraLog struct {
	*tessera.Appender
	tessera.LogReader
}

func openTessera(ctx context.Context, t *testing.T, signer note.Signer, w tessera.Witness) (tesseraLog, error) {
	driver, err := posix.New(ctx, posix.Config{Path: t.TempDir()})
	logtest.Check(t, err)
	appender, _, reader, err := tessera.NewAppender(ctx, driver, tessera.NewAppendOptions().
		WithCheckpointSigner(signer).WithCheckpointInterval(100*time.Millisecond).WithBatching(256, 10*time.Millisecond).
		WithWitnesses(tessera.NewWitnessGroup(1, w), nil))
	return tesseraLog{appender, reader}, err
}

// torchwoodsVerifier is a second opinion, since our witness and Tessera share a
// library for cosignatures. Only the private key can give one.
func torchwoodsVerifier(t *testing.T, state string) *torchwood.CosignatureVerifier {
	parts := strings.SplitN(strings.TrimSpace(string(logtest.Read(t, state, "witness.key"))), "+", 5)
	seed, err := base64.StdEncoding.DecodeString(parts[4])
	logtest.Check(t, err)
	signer, err := torchwood.NewCosignatureSigner(parts[2], ed25519.NewKeyFromSeed(seed[1:]))
	logtest.Check(t, err)
	return signer.Verifier()
}

func TestTesserasClientWithOurWitness(t *testing.T) {
	const origin = "example.com/tessera"
	secret, public, err := note.GenerateKey(rand.Reader, origin)
	logtest.Check(t, err)
	signer, err := note.NewSigner(secret)
	logtest.Check(t, err)
	state := t.TempDir()
	ours, err := cosigner.Open(state, cosigner.Options{Name: "example.com/ours", Logs: []string{public}, Logger: logtest.Quiet()})
	logtest.Check(t, err)
	defer ours.Close()
	server := httptest.NewServer(ours)
	defer server.Close()
	address, err := url.Parse(server.URL)
	logtest.Check(t, err)
	w, err := tessera.NewWitness(ours.Key(), address)
	logtest.Check(t, err)
	remote, err := protocol.NewRemote(server.URL, nil)
	logtest.Check(t, err)
	verifier := torchwoodsVerifier(t, state)
	if verifier.String() != ours.Key() {
		t.Fatalf("our key is %s, and torchwood spells it %s", ours.Key(), verifier)
	}

	log, err := openTessera(t.Context(), t, signer, w)
	logtest.Check(t, err)
	size := int64(0)
	for _, entries := range []int{1, 2, 5, 300} {
		for range entries {
			size++
			log.Add(t.Context(), tessera.NewEntry(fmt.Append(nil, "entry ", size)))
		}
		var published []byte
		logtest.Eventually(t, fmt.Sprint("Tessera publishes ", size, " entries"), func() bool {
			published, _ = log.ReadCheckpoint(t.Context()) // there may be none yet
			checkpoint, err := tree.ParseCheckpoint(string(published))
			return err == nil && checkpoint.Size == size
		})
		latest, err := remote.Latest(t.Context(), origin)
		logtest.Check(t, err)
		for _, signed := range [][]byte{published, latest} {
			opened, err := note.Open(signed, note.VerifierList(verifier))
			logtest.Check(t, err)
			if checkpoint, err := torchwood.ParseCheckpoint(opened.Text); err != nil || checkpoint.N != size {
				t.Fatalf("with %d entries the cosigned checkpoint is %q", size, signed)
			}
		}
	}

	if _, err := openTessera(t.Context(), t, signer, w); err == nil {
		t.Error("a log that started again under the same key was cosigned")
	}
	if evidence, _ := filepath.Glob(filepath.Join(state, "logs", "*", "shorter-0-*.refused")); len(evidence) != 1 {
		t.Errorf("the evidence of that is %v", evidence)
	}
}
