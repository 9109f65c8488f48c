package tree

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal/record"
)

// ProofHeader is the first line of a C2SP tlog-proof.
const ProofHeader = "c2sp.org/tlog-proof@v1"

// Errors of [OpenProof] and [Proof.Check].
var (
	ErrNotProof  = errors.New("not a " + ProofHeader + " proof")
	ErrNotInTree = errors.New("the record is not in the checkpoint's tree")
)

// A Proof shows that one record is in a checkpoint's tree.
type Proof struct {
	Seq        int64
	Path       tlog.RecordProof
	Checkpoint Checkpoint
}

// Prove returns the proof, already checked, of the line at seq with the given hash.
func Prove(nodes *Nodes, checkpoint Checkpoint, seq int64, line record.Hash) (Proof, error) {
	path, err := tlog.ProveRecord(checkpoint.Size, seq, nodes)
	if err != nil {
		return Proof{}, err
	}
	proof := Proof{Seq: seq, Path: path, Checkpoint: checkpoint}
	return proof, proof.Check(line)
}

// Check verifies that the line with the given hash is the proof's record.
func (p *Proof) Check(line record.Hash) error {
	if tlog.CheckRecord(p.Path, p.Checkpoint.Size, p.Checkpoint.Root, p.Seq, Leaf(&line)) != nil {
		return ErrNotInTree
	}
	return nil
}

// Text returns the content of a .tlog-proof file.
func (p *Proof) Text() []byte {
	text := fmt.Appendf(nil, "%s\nindex %d\n", ProofHeader, p.Seq)
	for _, hash := range p.Path {
		text = append(append(text, hash.String()...), '\n')
	}
	return append(append(text, '\n'), p.Checkpoint.Note...)
}

// OpenProof reads a .tlog-proof file and verifies it for the line with the given hash.
func OpenProof(text []byte, identity note.Verifier, line record.Hash) (Proof, error) {
	head, signed, _ := bytes.Cut(text, []byte("\n\n"))
	lines := strings.Split(string(head), "\n")
	if len(lines) > 2 && strings.HasPrefix(lines[1], "extra ") {
		lines = append(lines[:1], lines[2:]...)
	}
	if len(lines) < 2 || lines[0] != ProofHeader {
		return Proof{}, ErrNotProof
	}
	index, hasIndex := strings.CutPrefix(lines[1], "index ")
	seq, isCount := ParseCount(index)
	if !hasIndex || !isCount {
		return Proof{}, fmt.Errorf("%w: it has no index line", ErrNotProof)
	}
	proof := Proof{Seq: seq}
	for _, encoded := range lines[2:] {
		hash, err := tlog.ParseHash(encoded)
		if err != nil {
			return Proof{}, fmt.Errorf("%w: %w", ErrNotProof, err)
		}
		proof.Path = append(proof.Path, hash)
	}
	var err error
	if proof.Checkpoint, err = OpenCheckpoint(signed, identity); err != nil {
		return Proof{}, fmt.Errorf("the proof's checkpoint is %w", err)
	}
	return proof, proof.Check(line)
}
