package sender

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"time"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/tkeeper"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/util/pasted"
	"github.com/auditseal/auditseal/record"
)

// Settings name the senders whose keys are known.
type Settings struct {
	Senders []Sender
	// Folder keeps their rotations and newest hashes across restarts. Without
	// one those stay in memory. [Checker.Replace] does not change it.
	Folder string
}

// A Sender is a system that signs its lines.
type Sender struct {
	Name string // the subject of its alerts
	Key  Key
	// Submitter, if set, is a caller that may deliver only lines which verify.
	Submitter record.Party
	// Filtered says that it sends only some of its records.
	Filtered bool
	// Wait is how long a line may lack the signature that covers it. The default is ten minutes.
	Wait time.Duration
}

// A Key is the public keys of one sender.
type Key struct {
	identity note.Verifier
	history  *keys.History // nil for a lone identity key
	tkeeper  map[int]ed25519.PublicKey
}

// ParseKey reads a log.pub, a public identity key, or TKeeper's public-keys.json.
// history is the keys.jsonl that goes with a log.pub, or nil.
func ParseKey(text, history []byte) (key Key, err error) {
	text = pasted.Text(text)
	switch words := bytes.Fields(text); {
	case bytes.Contains(text, []byte("PRIVATE+KEY+")):
		return key, errors.New("this is a private key, which must stay with the sender; give its public half")
	case bytes.ContainsRune(text, '{'):
		key.tkeeper, err = tkeeper.ParseKeys(text)
	case len(words) == 1:
		if key.identity, err = note.NewVerifier(string(words[0])); err != nil {
			err = fmt.Errorf("not a log.pub, a public identity key or TKeeper's public-keys.json: %w", err)
		}
	default:
		return parseLogKey(text, history)
	}
	if err == nil && history != nil {
		err = errors.New("key_history goes with a log.pub")
	}
	return key, err
}

func parseLogKey(text, history []byte) (Key, error) {
	public, err := keys.ParsePublic(text)
	if err != nil {
		return Key{}, err
	}
	key := Key{identity: public.Identity, history: &keys.History{Public: public}}
	for rotation := range line.Each(pasted.Text(history)) {
		if err := key.history.Add(rotation); err != nil && len(rotation) > 0 {
			return Key{}, fmt.Errorf("key_history: %w", err)
		}
	}
	return key, nil
}

// Log returns the id of the log whose log.pub the key is, or "".
func (k Key) Log() string {
	if k.history == nil {
		return ""
	}
	return k.history.Log
}
