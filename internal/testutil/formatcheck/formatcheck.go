// Package formatcheck checks a cleanly closed log against
// docs/reference/storage-format.md. It imports nothing of auditseal's, so it
// notices when the writer and the verifier drift from that page together.
package formatcheck

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"math/bits"
	"slices"
	"strings"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"
)

// Log returns the first way in which a log departs from the format, or nil.
func Log(fsys fs.FS) error {
	text, err := fs.ReadFile(fsys, "log.pub")
	if err != nil {
		return err
	}
	public := strings.Fields(string(text))
	if len(public) != 2 {
		return errors.New("log.pub does not hold two keys")
	}
	identity, identityErr := note.NewVerifier(public[0])
	first, firstErr := note.NewVerifier(public[1])
	if err := errors.Join(identityErr, firstErr); err != nil {
		return fmt.Errorf("log.pub: %w", err)
	}
	if first.Name() != identity.Name()+"/1" {
		return fmt.Errorf("log.pub: the second key is named %s", first.Name())
	}
	c := &chain{log: identity.Name(), public: public, verifiers: []func(message, sig []byte) bool{first.Verify}}
	records, err := readSegments(fsys)
	if err == nil {
		err = c.readRotations(fsys)
	}
	if err == nil {
		err = c.start(records)
	}
	if err != nil {
		return err
	}
	for _, r := range records {
		if err := c.add(r); err != nil {
			return fmt.Errorf("seq %d: %w", c.next, err)
		}
	}
	if text, err = fs.ReadFile(fsys, "checkpoint"); err != nil {
		return err
	}
	checkpoint, err := note.Open(text, note.VerifierList(identity))
	if err != nil {
		return fmt.Errorf("checkpoint: %w", err)
	}
	if want := fmt.Sprintf("%s\n%d\n%s\n", c.log, c.next, c.root()); !strings.HasPrefix(checkpoint.Text, want) {
		return fmt.Errorf("checkpoint: it says %q, and the records give %q", checkpoint.Text, want)
	}
	return nil
}

// A chain is what the records so far require of the next.
type chain struct {
	log       string
	public    []string
	rotations []record                         // the lines of keys.jsonl
	verifiers []func(message, sig []byte) bool // by key version, from 1

	next          int64
	previous, hlc string
	subtrees      []tlog.Hash // the perfect subtrees over the records so far, largest first
}

type details struct {
	Keys      []string
	Version   int
	PublicKey []byte `json:"public_key"`
	Root      tlog.Hash
	FirstSeq  int64  `json:"first_seq"`
	PrevHash  string `json:"prev_hash"`
	Subtrees  []tlog.Hash
}

// system returns the detail of a system record of one kind.
func (r record) system(kind string) (d details, ok bool) {
	ok = r.Action == "auditseal."+kind && json.Unmarshal(r.Detail, &d) == nil
	return d, ok
}

func (c *chain) readRotations(fsys fs.FS) error {
	text, err := fs.ReadFile(fsys, "keys.jsonl")
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	rotations, err := parseLines(text)
	if err != nil {
		return fmt.Errorf("keys.jsonl: %w", err)
	}
	for i, r := range rotations {
		d, ok := r.system("key.rotated")
		if !ok || d.Version != i+2 || len(d.PublicKey) != ed25519.PublicKeySize || !c.isSigned(r) {
			return fmt.Errorf("keys.jsonl: line %d does not hand over to key %d", i+1, i+2)
		}
		c.rotations = append(c.rotations, r)
		c.verifiers = append(c.verifiers, func(message, sig []byte) bool { return ed25519.Verify(d.PublicKey, message, sig) })
	}
	return nil
}

// isSigned reports whether r has a good signature of the key in force at its seq.
func (c *chain) isSigned(r record) bool {
	retired := 0
	for retired < len(c.rotations) && c.rotations[retired].Seq < r.Seq {
		retired++
	}
	end := bytes.LastIndex(r.line, []byte(`,"sig":"`))
	return end > 0 && r.Key == retired+1 && c.verifiers[retired](r.line[:end], r.Sig)
}

// start takes up the chain from record 0, or from the record of the last pruning.
func (c *chain) start(records []record) error {
	if c.next = records[0].Seq; c.next == 0 {
		c.previous = strings.Repeat("0", 64)
		if d, ok := records[0].system("log.created"); !ok || !slices.Equal(d.Keys, c.public) {
			return errors.New("record 0 does not hold the keys of log.pub")
		}
		return nil
	}
	for _, r := range records {
		if d, ok := r.system("log.pruned"); ok && d.FirstSeq == c.next && len(d.Subtrees) == bits.OnesCount64(uint64(c.next)) {
			c.previous, c.subtrees = d.PrevHash, d.Subtrees
			return nil
		}
	}
	return fmt.Errorf("no pruning record accounts for the records before %d", c.next)
}

func (c *chain) add(r record) error {
	switch {
	case r.Log != c.log || r.Seq != c.next:
		return fmt.Errorf("found seq %d of %s", r.Seq, r.Log)
	case r.PrevHash != c.previous:
		return errors.New("prev_hash is not the hash of the line before")
	case r.HLC <= c.hlc:
		return errors.New("hlc does not rise")
	case r.Sig != nil && !c.isSigned(r):
		return errors.New("the signature is wrong")
	}
	if d, ok := r.system("key.rotated"); ok {
		copied := slices.ContainsFunc(c.rotations, func(other record) bool { return bytes.Equal(other.line, r.line) })
		if !copied || d.Root.String() != c.root() {
			return errors.New("the rotation has the wrong root, or is not in keys.jsonl")
		}
	}
	hash := sha256.Sum256(r.line)
	node := tlog.RecordHash(hash[:])
	for range bits.TrailingZeros64(uint64(c.next + 1)) { // each carry joins two subtrees of one size
		last := len(c.subtrees) - 1
		node, c.subtrees = tlog.NodeHash(c.subtrees[last], node), c.subtrees[:last]
	}
	c.next, c.previous, c.hlc, c.subtrees = c.next+1, hex.EncodeToString(hash[:]), r.HLC, append(c.subtrees, node)
	return nil
}

// root returns the tree's root in base64.
func (c *chain) root() string {
	root := c.subtrees[len(c.subtrees)-1]
	for _, left := range slices.Backward(c.subtrees[:len(c.subtrees)-1]) {
		root = tlog.NodeHash(left, root)
	}
	return root.String()
}
