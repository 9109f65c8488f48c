// Package cosigner is a C2SP witness for other logs. It cosigns a checkpoint only
// if that extends the last one of the same log, which it keeps on disk.
package cosigner

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"

	formats "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/pasted"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/internal/witness/cosign"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

// The names in a witness's folder.
const (
	secretFile = "witness.key"
	publicFile = "witness.pub"
	logsDir    = "logs"
)

// Options configure a [Server].
type Options struct {
	// Name is that of a new key; the default is the host's. If it is set, an existing key must have it.
	Name string
	// Logs are those to accept: each a verifier key that is named after the log, or the content of a log.pub.
	Logs   []string
	Logger *slog.Logger
}

// A Server is the [http.Handler] of a witness.
type Server struct {
	http.Handler
	files  disk.FS
	unlock func() error
	logger *slog.Logger
	signer note.Signer
	key    cosign.Key

	mu   sync.RWMutex
	logs map[string]*logState // by the hash of the origin
}

// Open locks the folder at path, and makes it and the key if they are not there.
func Open(path string, opts Options) (*Server, error) {
	if _, err := parseLogs(opts.Logs); err != nil { // before anything is made
		return nil, err
	}
	dir, err := disk.OpenLocked(path)
	if errors.Is(err, disk.ErrLocked) {
		return nil, fmt.Errorf("%s is in use by %s; two witnesses cannot share a folder", path, cmp.Or(disk.LockHolder(path), "another process"))
	} else if err != nil {
		return nil, err
	}
	n, err := open(dir, opts)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), dir.Close())
	}
	n.unlock = dir.Close
	return n, nil
}

func open(files disk.FS, opts Options) (n *Server, err error) {
	n = &Server{files: files, logger: cmp.Or(opts.Logger, slog.Default())}
	if n.logs, err = parseLogs(opts.Logs); err != nil {
		return nil, err
	}
	if err := n.loadKey(opts.Name); err != nil {
		return nil, err
	}
	for _, l := range n.logs {
		if err := n.load(l); err != nil {
			return nil, err
		}
	}
	n.Handler = n.routes()
	return n, nil
}

// parseLogs returns an empty state for each log, by the hash of its origin. A log may have
// several keys.
func parseLogs(texts []string) (map[string]*logState, error) {
	logs := map[string]*logState{}
	for i, text := range texts {
		key, _, _ := strings.Cut(string(pasted.Text([]byte(text))), "\n")
		verifier, err := note.NewVerifier(key)
		if err != nil {
			return nil, fmt.Errorf("log %d: this is neither a log.pub nor an Ed25519 verifier key, which has the form NAME+HASH+KEY", i+1)
		}
		hash := protocol.OriginHash(verifier.Name())
		if logs[hash] == nil {
			logs[hash] = &logState{origin: verifier.Name(), dir: logsDir + "/" + hash}
		}
		if l := logs[hash]; !slices.ContainsFunc(l.keys, func(v note.Verifier) bool { return v.KeyHash() == verifier.KeyHash() }) {
			l.keys = append(l.keys, verifier)
		}
	}
	return logs, nil
}

func (n *Server) loadKey(name string) error {
	secret, err := fs.ReadFile(n.files, secretFile)
	if errors.Is(err, fs.ErrNotExist) {
		secret, err = n.makeKey(name)
	}
	if err != nil {
		return err
	}
	identity, err := keys.ParseIdentity(secret)
	if err != nil {
		return fmt.Errorf("%s is damaged; restore it", secretFile)
	}
	if name != "" && name != identity.Name() {
		return fmt.Errorf("this witness is called %s, not %s; a name is part of the key, and cannot change", identity.Name(), name)
	}
	if n.signer, err = formats.NewSignerForCosignatureV1(strings.TrimSpace(string(secret))); err != nil {
		return err
	}
	if n.key, err = cosign.ParseKey(identity.VerifierKey()); err != nil {
		return err
	}
	return disk.WriteFile(n.files, publicFile, []byte(n.key.Text+"\n"))
}

// makeKey creates the witness's key. It refuses in a folder that was already in use, where
// the key must have been lost.
func (n *Server) makeKey(name string) ([]byte, error) {
	if isLog, _ := disk.Exists(n.files, folder.PublicKeys); isLog {
		return nil, errors.New("this is a log's folder; a witness needs its own, on another machine")
	}
	if used, err := disk.Exists(n.files, logsDir); used || err != nil {
		return nil, cmp.Or(err, fmt.Errorf("%s is missing; restore it, or start a new witness in another folder", secretFile))
	}
	host, _ := os.Hostname()
	name = cmp.Or(name, host, "witness")
	secret, _, err := note.GenerateKey(rand.Reader, name)
	if err != nil {
		return nil, err
	}
	if _, err := note.NewSigner(secret); err != nil || printable.Text(name) != name {
		return nil, fmt.Errorf("the name %q must be printable, with no space and no plus sign", name)
	}
	return []byte(secret), disk.WriteFile(n.files, secretFile, []byte(secret+"\n"))
}

// Key returns the verifier key that logs and auditors need.
func (n *Server) Key() string { return n.key.Text }

// Logs returns how many logs it accepts.
func (n *Server) Logs() int {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return len(n.logs)
}

func (n *Server) findLog(originHash string) *logState {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.logs[originHash]
}

// Admit accepts one more log, given as in [Options.Logs], unless its origin is known.
func (n *Server) Admit(key string) error {
	logs, err := parseLogs([]string{key})
	n.mu.Lock()
	defer n.mu.Unlock()
	for hash, l := range logs {
		if n.logs[hash] == nil {
			if err = n.load(l); err == nil {
				n.logs[hash] = l
			}
		}
	}
	return err
}

// Close releases the folder. A request that is still under way gets no cosignature after it.
func (n *Server) Close() error {
	n.mu.RLock()
	defer n.mu.RUnlock()
	for _, l := range n.logs {
		l.mu.Lock()
		l.closed = true
		l.mu.Unlock()
	}
	return n.unlock()
}
