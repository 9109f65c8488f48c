package witness_test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// rewrite has five records cosigned and then five more. It returns a folder in
// which the log's own keys have put n others in the place of the later ones.
func rewrite(r *rig, n int) (forged string) {
	r.write(r.dir, logtest.Events(4)...)
	r.cosign()
	forged = r.backup()
	denied := logtest.Events(5)
	denied[0].Outcome = auditseal.Denied
	r.write(r.dir, denied...)
	r.cosign()
	r.write(forged, logtest.Events(n)...)
	return forged
}

func TestAWitnessExposesHistoryRewrittenWithTheLogsOwnKeys(t *testing.T) {
	for name, c := range map[string]struct {
		events                   int
		conflict, code, evidence string
	}{
		"shorter":  {4, "it has cosigned 10 records, and the log has only 9", "truncated", "shorter-9-*"},
		"the same": {5, "the first 10 records are not the ones", "checkpoint_mismatch", "fork-10-*"},
		"longer":   {300, "the first 10 records are not the ones", "checkpoint_mismatch", "unlinked-305-*"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			forged := rewrite(r, c.events)
			logtest.Verify(t, os.DirFS(forged), verify.Options{Key: r.public}, verify.Intact)
			if old := r.verify(forged, nil, verify.Intact, ""); old.Cosignatures[0].Seq != 4 || old.Cosignatures[0].Latest ||
				!strings.Contains(strings.Join(old.NotProven, "\n"), "has cosigned nothing since") {
				t.Errorf("the folder's old cosignature is taken for more than it is: %+v", old)
			}

			log := logtest.Open(t, forged, auditseal.Options{})
			client, before := r.start(log), r.requests.Load()
			logtest.Eventually(t, "the writer has been refused again and again", func() bool { return r.requests.Load() > before+6 })
			if err := client.Close(); err == nil || !strings.Contains(client.Status()[0].Conflict, c.conflict) || r.conflicts.Load() != 1 {
				t.Errorf("Close gives %v, the status is %+v, and OnConflict was called %d times", err, client.Status(), r.conflicts.Load())
			}
			logtest.Check(t, log.Close())
			if saved := witnesspos.Read(os.DirFS(forged), r.id, r.witness.Key); saved.Conflict == "" || saved.Size != 5 {
				t.Errorf("the folder says %+v", saved)
			}

			if report := r.verify(forged, r.latest(), verify.Tampered, c.code); report.Cosignatures != nil {
				t.Errorf("a witness vouches for a forgery: %v", report.Cosignatures)
			}
			if honest := r.verify(r.dir, r.latest(), verify.Intact, "").Cosignatures[0]; honest.Seq != 9 || !honest.Latest || honest.Time.IsZero() {
				t.Errorf("for the true log the witness says %+v", honest)
			}
			refused, _ := filepath.Glob(filepath.Join(r.state, "logs", "*", c.evidence+".refused"))
			if len(refused) != 1 || !bytes.Equal(logtest.Read(t, "", refused[0]), logtest.Read(t, forged, "checkpoint")) {
				t.Errorf("the witness's evidence is %v", refused)
			}
		})
	}
}

func TestAWitnessThatLostItsMemoryCannotReplaceTheFoldersEvidence(t *testing.T) {
	r := newRig(t)
	forged, file := rewrite(r, 8), witnesspos.CheckpointFile(r.witness.Key)
	evidence := logtest.Read(t, r.dir, file)
	logtest.Write(t, forged, file, evidence)
	logtest.Check(t, r.server.Close())
	logtest.Check(t, os.RemoveAll(filepath.Join(r.state, "logs")))
	r.startServer()
	if status, err := r.submit(forged); err == nil || status.Conflict == "" || !bytes.Equal(logtest.Read(t, forged, file), evidence) {
		t.Errorf("the status is %+v", status)
	}
	r.verify(forged, nil, verify.Tampered, "checkpoint_mismatch")
}

func TestOnlyACosignatureClearsAConflict(t *testing.T) {
	r := newRig(t)
	r.answer(respondWith(http.StatusConflict, "99\n"))
	first, _ := r.submit(r.dir)
	r.answer(respondWith(http.StatusBadGateway, ""))
	if then, _ := r.submit(r.dir); first.Conflict == "" || then.Conflict != first.Conflict || !strings.Contains(then.Error, "502") {
		t.Errorf("the status went from %+v to %+v", first, then)
	}
	r.answer(r.server.ServeHTTP)
	r.cosign()
	if saved := witnesspos.Read(os.DirFS(r.dir), r.id, r.witness.Key); saved.Conflict != "" || saved.Error != "" || saved.Size != 1 {
		t.Errorf("the folder says %+v", saved)
	}
}

func TestVerifyTakesOnlyATrueCosignature(t *testing.T) {
	r := newRig(t)
	r.verify(r.dir, nil, verify.Unchecked, "not_witnessed")
	r.cosign()
	file := witnesspos.CheckpointFile(r.witness.Key)
	old := logtest.Read(t, r.dir, file)
	r.write(r.dir, logtest.Events(3)...)
	if open := r.verify(r.dir, old, verify.Intact, "").NotProven; fmt.Sprint(open) != "[the end: seq 1 to 3 came after the newest cosignature]" {
		t.Errorf("not proven: %q", open)
	}
	plain := logtest.Read(t, r.dir, "checkpoint")
	moved := append(bytes.Clone(plain), old[bytes.LastIndex(old, []byte("—")):]...)
	for _, answer := range [][]byte{plain, moved, {}, []byte("<html>")} {
		r.verify(r.dir, answer, verify.Unchecked, "not_witnessed")
		doctored := r.backup()
		logtest.Write(t, doctored, file, answer)
		r.verify(doctored, nil, verify.Tampered, "bad_cosignature")
	}

	logtest.Check(t, os.RemoveAll(filepath.Join(r.dir, witnesspos.Dir)))
	r.verify(r.dir, nil, verify.Unchecked, "not_witnessed")
	opts := verify.Options{Witnesses: []verify.Witness{{Key: r.witness.Key}}, Checkpoints: [][]byte{old}}
	if report := logtest.Verify(t, os.DirFS(r.dir), opts, verify.Intact); len(report.Cosignatures) != 1 {
		t.Errorf("the cosignature on a kept checkpoint does not count: %+v", report)
	}
	_, bundleErr := verify.Bundle(t.Context(), "any.zip", opts)
	_, linesErr := verify.Lines(t.Context(), strings.NewReader(""), "any", opts)
	_, proofErr := verify.Proof(nil, nil, opts)
	for _, err := range []error{bundleErr, linesErr, proofErr} {
		if err == nil || !strings.Contains(err.Error(), "only against the log's folder") {
			t.Errorf("a demand that cannot be met gives %v", err)
		}
	}
}
