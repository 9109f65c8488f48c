package verify

import (
	"bytes"
	"crypto/sha256"
	"errors"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/util/pasted"
)

// Proof verifies one stored line against a C2SP tlog-proof. It needs [Options.Key].
func Proof(stored, proof []byte, opts Options) (*Report, error) {
	if len(opts.Witnesses) > 0 {
		return nil, errOnlyFolders
	}
	if opts.Key == nil {
		return nil, errNoKey
	}
	public, err := parseKey(opts.Key)
	if err != nil {
		return nil, err
	}
	r := &Report{Log: public.Log, Records: 1}
	proof, text := pasted.Text(proof), jsontext.Value(bytes.TrimSpace(pasted.Text(stored)))
	opened, err := tree.OpenProof(proof, public.Identity, sha256.Sum256(text))
	// Compact removes only the white space between tokens, which a viewer or jq adds.
	if errors.Is(err, tree.ErrNotInTree) && text.Compact() == nil {
		if opened, err = tree.OpenProof(proof, public.Identity, sha256.Sum256(text)); err == nil {
			r.note("the line was indented, and was checked without that white space")
		}
	}
	switch {
	case errors.Is(err, tree.ErrNotInTree):
		r.add(Finding{Code: "altered", Seqs: seqs(opened.Seq, opened.Seq), Message: "the line is not the record that the proof is about"})
	case errors.Is(err, tree.ErrNotSigned):
		r.add(Finding{Code: "bad_checkpoint", Message: err.Error()})
	case err != nil:
		return nil, err
	default:
		r.Seqs = seqs(opened.Seq, opened.Seq)
		r.proved("the line is record %d of the %d in a checkpoint that the log's identity key signed", opened.Seq, opened.Checkpoint.Size)
		r.notProved("that whoever holds that key did not make up the checkpoint; compare it with one kept elsewhere, or ask for a bundle")
	}
	return r.finish(), nil
}
