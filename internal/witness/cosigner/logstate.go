package cosigner

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/mod/sumdb/note"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/witness/cosign"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

// A logState is what the witness knows of one log.
type logState struct {
	origin string
	dir    string
	keys   []note.Verifier

	mu     sync.Mutex      // held from comparing with latest until its successor is durable
	latest tree.Checkpoint // cosigned and durable; zero before the first
	closed bool
}

func (l *logState) file() string { return l.dir + "/" + tree.CheckpointFile }

// load reads a log's latest cosigned checkpoint. It syncs the folders first, since a
// process that was killed may not have.
func (n *Server) load(l *logState) error {
	err := cmp.Or(n.files.Mkdir(logsDir), n.files.Mkdir(l.dir), n.files.SyncDir(l.dir), n.files.SyncDir(logsDir), n.files.SyncDir("."))
	if err != nil {
		return err
	}
	signed, err := fs.ReadFile(n.files, l.file())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	held, err := n.key.Open(signed)
	if err != nil || held.Log != l.origin {
		return fmt.Errorf("%s is not this witness's checkpoint of %s; put back the newest that it cosigned, which the log keeps in witnesses/", l.file(), l.origin)
	}
	l.latest = held.Checkpoint
	return nil
}

// A refusal is an error response whose status the protocol specifies.
type refusal struct {
	status int
	text   string
}

func (r *refusal) Error() string { return r.text }

// add checks that a checkpoint extends the latest one, cosigns it, and stores it. It
// returns the cosignature's line only once the checkpoint is durable.
func (n *Server) add(request protocol.Request) (string, error) {
	l, text, offered, err := n.authenticate(request.Checkpoint)
	if err != nil {
		return "", err
	}
	if request.Old > offered.Size {
		return "", &refusal{http.StatusBadRequest, "the old size is larger than the checkpoint's"}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.closed:
		return "", &refusal{http.StatusServiceUnavailable, "the witness is stopping"}
	case request.Old != l.latest.Size:
		if offered.Size < l.latest.Size || offered.Size == l.latest.Size && offered.Root != l.latest.Root {
			n.keepEvidence(l, offered)
		}
		return "", &refusal{http.StatusConflict, strconv.FormatInt(l.latest.Size, 10)}
	case !extends(offered, l.latest, request.Proof):
		n.keepEvidence(l, offered)
		return "", &refusal{http.StatusUnprocessableEntity, "the checkpoint is not proven to extend the one that was last cosigned"}
	}
	signed, err := note.Sign(&note.Note{Text: text}, n.signer)
	if err != nil {
		return "", err
	}
	line := string(signed[len(text)+1:])
	offered.Note = slices.Concat(offered.Note, []byte(line))
	// After a failure the disk may hold either. Both are safe: the new one
	// extends the old, and its cosignature has not left this function.
	if err := disk.WriteFile(n.files, l.file(), offered.Note); err != nil {
		return "", fmt.Errorf("store the checkpoint of %s: %w", l.origin, err)
	}
	l.latest = offered
	return line, nil
}

// authenticate finds a checkpoint's log and verifies the log's signature. The checkpoint
// that it returns keeps only the signatures that verified.
func (n *Server) authenticate(signed []byte) (l *logState, text string, c tree.Checkpoint, err error) {
	if c, err = tree.ParseCheckpoint(string(signed)); err != nil {
		return nil, "", c, &refusal{http.StatusBadRequest, "what follows the proof is not a checkpoint"}
	}
	if l = n.findLog(protocol.OriginHash(c.Log)); l == nil {
		return nil, "", c, &refusal{http.StatusNotFound, "this witness has not been told of that log"}
	}
	opened, err := note.Open(signed, note.VerifierList(l.keys...))
	if err != nil {
		return nil, "", c, &refusal{http.StatusForbidden, "the checkpoint has no valid signature by a key of that log"}
	}
	if strings.Contains(opened.Text, "\n\n") { // a note may have one, but not a checkpoint
		return nil, "", c, &refusal{http.StatusBadRequest, "the checkpoint has an empty extension line"}
	}
	var kept strings.Builder
	kept.WriteString(opened.Text + "\n")
	for _, signature := range opened.Sigs {
		kept.WriteString(cosign.Line(signature))
	}
	c.Note = []byte(kept.String())
	return l, opened.Text, c, nil
}

// extends reports whether proof shows that offered is held with records appended.
func extends(offered, held tree.Checkpoint, proof tlog.TreeProof) bool {
	if held.Size > 0 {
		return tlog.CheckTree(proof, offered.Size, offered.Root, held.Size, held.Root) == nil
	}
	return len(proof) == 0 && (offered.Size > 0 || offered.Root == new(tree.Frontier).Root())
}
