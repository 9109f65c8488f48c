package cosigner

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

// A history is a log's tree. Those of one identity share their first leaf, and differ after it.
type history struct {
	*testing.T
	identity *keys.Identity
	variant  int
}

func newHistory(t *testing.T) history {
	identity, err := keys.NewIdentity("log")
	logtest.Check(t, err)
	return history{T: t, identity: identity}
}

func (h history) fork(variant int) history {
	h.variant = variant
	return h
}

func (h history) request(old, size int64) protocol.Request {
	nodes := &tree.Nodes{Leaf: func(seq int64) (tree.Hash, error) {
		return tlog.RecordHash(fmt.Append(nil, seq, seq*int64(h.variant))), nil
	}}
	edge, err := nodes.Frontier(size)
	logtest.Check(h, err)
	checkpoint, err := tree.SignCheckpoint(&edge, h.identity)
	logtest.Check(h, err)
	request := protocol.Request{Old: old, Checkpoint: checkpoint.Note}
	if 0 < old && old <= size {
		request.Proof, err = tlog.ProveTree(size, old, nodes)
		logtest.Check(h, err)
	}
	return request
}

func (h history) body(old, size int64) string { return string(h.request(old, size).Text()) }

func (h history) options() Options {
	return Options{Name: "w", Logs: []string{h.identity.VerifierKey()}, Logger: logtest.Quiet()}
}

func (h history) server(files disk.FS) *Server {
	n, err := open(files, h.options())
	logtest.Check(h, err)
	return n
}

func post(n *Server, body string) *httptest.ResponseRecorder {
	answer := httptest.NewRecorder()
	n.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/add-checkpoint", bytes.NewBufferString(body)))
	return answer
}

// served returns the size of the latest checkpoint, which must bear both signatures, or -1.
func (h history) served(n *Server) int64 {
	answer := httptest.NewRecorder()
	n.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/"+protocol.OriginHash(h.identity.Name())+"/checkpoint", nil))
	if answer.Code == http.StatusNotFound {
		return -1
	}
	latest, err := n.key.Open(answer.Body.Bytes())
	logtest.Check(h, err)
	_, _, _, err = n.authenticate(answer.Body.Bytes())
	logtest.Check(h, err)
	return latest.Size
}
