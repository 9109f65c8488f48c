package control

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// witnesses are those that checkpoints are being sent to.
type witnesses struct {
	mu     sync.Mutex
	stop   map[string]func() // by key
	closed bool
}

// WitnessAttachment is what a client of witnesses needs of the log.
type WitnessAttachment struct {
	Store  *store.Store
	Files  disk.FS
	Logger *slog.Logger
	// Detach says that the client has stopped.
	Detach func()
}

// AttachWitnesses gives one client the files of the witnesses with these keys.
// Closing the log calls stop first, while it still takes records.
func (l *Log) AttachWitnesses(keys []string, stop func()) (WitnessAttachment, error) {
	w := &l.witnesses
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case l.store == nil:
		return WitnessAttachment{}, engine.ErrDisabled
	case l.Folder() == nil:
		return WitnessAttachment{}, errors.New("a log without a folder cannot have witnesses: it has a new key at every start, and keeps no records to prove its past with")
	case w.closed:
		return WitnessAttachment{}, store.ErrClosed
	case w.stop == nil:
		w.stop = map[string]func(){}
	}
	for _, key := range keys {
		if w.stop[key] != nil {
			return WitnessAttachment{}, fmt.Errorf("the witness %s has a client already; close that one first", key)
		}
	}
	for _, key := range keys {
		w.stop[key] = stop
	}
	return WitnessAttachment{Store: l.store, Files: l.dir, Logger: l.Logger(), Detach: func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		for _, key := range keys {
			delete(w.stop, key)
		}
	}}, nil
}

func (l *Log) stopWitnesses() {
	w := &l.witnesses
	w.mu.Lock()
	w.closed = true
	stops := slices.Collect(maps.Values(w.stop))
	w.mu.Unlock()
	for _, stop := range stops {
		stop()
	}
}

// ForgetWitness stops pruning from waiting for a witness that is no longer
// asked. Neither a running one nor one whose key is in configured can be forgotten.
func (l *Log) ForgetWitness(ctx context.Context, by engine.Actor, nameOrKey string, configured []string) error {
	if l.store == nil {
		return engine.ErrDisabled
	}
	w := &l.witnesses
	w.mu.Lock()
	defer w.mu.Unlock()
	known, err := witnesspos.ReadAll(l.dir, l.ID(), configured)
	if err != nil {
		return err
	}
	known = slices.DeleteFunc(known, func(s witnesspos.Status) bool { return s.Name != nameOrKey && (s.Key == "" || s.Key != nameOrKey) })
	switch {
	case len(known) == 0:
		return refusedf("this log knows no witness called %q; `auditseal status` lists those that it does", nameOrKey)
	case len(known) > 1:
		return refusedf("%d witnesses are called %s; give the key instead, which `auditseal status --json` shows", len(known), nameOrKey)
	case w.stop[known[0].Key] != nil || slices.Contains(configured, known[0].Key):
		return refusedf("the witness %s is in use; first take it out of the configuration", known[0].Name)
	}
	s := known[0]
	if _, err := l.RecordLocal(ctx, by, system.WitnessForgotten{Witness: s.Name, Verifier: s.Key, Size: s.Size, Conflict: s.Conflict}); err != nil {
		return err
	}
	return witnesspos.Forget(l.dir, s)
}
