package policy

import (
	"crypto/sha256"
	"io/fs"
	"math"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// Journals are the journals that cache policy records, in the order of [Digests].
var Journals = [...]folder.Journal{folder.State, folder.Erasures}

// A Digest commits to the first lines of a journal.
type Digest struct {
	Lines int `json:"lines"`
	// Hash is zero for no lines, and then the SHA-256 of the previous Hash and the next line.
	Hash record.Hash `json:"hash"`
}

// Digests has one for each of [Journals].
type Digests [len(Journals)]Digest

func (d *Digest) add(stored []byte) {
	d.Lines, d.Hash = d.Lines+1, sha256.Sum256(slices.Concat(d.Hash[:], stored))
}

// journalOf returns the place in [Journals] of the one that keeps a record, or -1.
func journalOf(ends *line.Ends) int {
	if !ends.System() {
		return -1
	}
	return slices.Index(Journals[:], folder.JournalFor(ends.Action()))
}

// IsRecord reports whether a line is one that the policy state follows from.
func IsRecord(ends *line.Ends) bool { return journalOf(ends) >= 0 }

// Add takes in the next record, for which [IsRecord] must hold.
func (d *Digests) Add(ends *line.Ends) { d[journalOf(ends)].add(ends.Line) }

// A Head says what the journals held when the log had Size records.
type Head struct {
	Size     int64       `json:"size"`
	Last     record.Hash `json:"last_hash"`
	Journals Digests     `json:"journals"`
	// Subtrees are the tree's frontier at Size. With them a writer can go on even
	// if neither the tree file nor the old records can be read.
	Subtrees [][32]byte `json:"subtrees"`
}

// headLabel starts the signed text, so that it cannot pass for a checkpoint.
const headLabel = "auditseal policy head 1\n"

// Sign returns the content of the file [folder.PolicyHead]: a signed note.
func (h *Head) Sign(identity note.Signer) ([]byte, error) {
	text, err := json.Marshal(h)
	if err != nil {
		return nil, err
	}
	return note.Sign(&note.Note{Text: headLabel + string(text) + "\n"}, identity)
}

// ReadHead returns a folder's head, or nil if it has none that the log signed.
func ReadHead(fsys fs.FS, public *keys.Public) *Head {
	signed, _ := fs.ReadFile(fsys, folder.PolicyHead) // what cannot be read does not open
	opened, err := note.Open(signed, note.VerifierList(public.Identity))
	if err != nil {
		return nil
	}
	var head Head
	if text, ok := strings.CutPrefix(opened.Text, headLabel); !ok || json.Unmarshal([]byte(text), &head) != nil || head.Size < 1 {
		return nil
	}
	return &head
}

// Frontier returns the tree at the head.
func (h *Head) Frontier() (tree.Frontier, error) { return tree.NewFrontier(h.Size, h.Subtrees) }

// MatchesJournals reports whether a folder's journals start with the lines that the head commits to.
func (h *Head) MatchesJournals(fsys fs.FS) bool {
	found, err := readJournals(fsys, math.MaxInt64)
	return err == nil && found.match(h) == allMatch
}

// belongsTo reports whether the records pass through the head. One from a copy
// of the log that went its own way is signed too, but says nothing about these.
func (h *Head) belongsTo(log *folder.Snapshot) bool {
	if h == nil || h.Size > log.Extent.End {
		return false
	}
	cursor := segment.NewCursor(log.FS)
	defer cursor.Close()
	if last, err := cursor.Line(h.Size-1, log.Extent); err == nil && sha256.Sum256(last) == h.Last {
		return true
	}
	var ends line.Ends
	next, err := cursor.Line(h.Size, log.Extent)
	return err == nil && ends.Scan(next) && ends.Follows(&h.Last)
}
