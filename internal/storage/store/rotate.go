package store

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

const integrityPattern = "integrity-%d.key"

func integrityFile(version int) string {
	return path.Join(folder.Private, fmt.Sprintf(integrityPattern, version))
}

// RotateKey hands over to a new integrity key, and returns its version.
func (s *Store) RotateKey(ctx context.Context) (version int, err error) {
	err = s.exclusively(ctx, func(w *writer) error {
		select {
		case <-s.stop: // the last checkpoint may be written already
			return ErrClosed
		default:
		}
		w.commitPending()
		if err := w.prepare(); err != nil {
			return fmt.Errorf("%w: %w", ErrNotAvailable, err)
		}
		if err := w.rotate(); err != nil {
			return fmt.Errorf("%w: %w", ErrFailed, err)
		}
		version = w.key.Version
		return nil
	})
	return version, err
}

// SigningKey returns the integrity key in force.
func (s *Store) SigningKey() *keys.Integrity { return s.signing.Load() }

// Keys returns the public keys of every record up to [Store.Extent]. It never waits.
func (s *Store) Keys() *keys.History { return s.keys.Load() }

// Identity returns the identity key.
func (s *Store) Identity() *keys.Identity { return s.identity }

// rotateIfDue rotates a key that is too old. A failure does not stop the log,
// since the old key still signs.
func (w *writer) rotateIfDue() {
	if !w.due(w.key.Created, w.opts.RotateKey) {
		return
	}
	err := w.rotate()
	if err != nil && !w.rotationFails {
		w.opts.Logger.Error("auditseal: cannot rotate the key", "error", err)
	}
	w.rotationFails = err != nil
}

// rotate needs a settled writer. It keeps invariant 6 by its order: the new key,
// then the record that names it, and then settle, which extends keys.jsonl before
// it destroys the old key.
func (w *writer) rotate() error {
	w.nextKey = keys.NewIntegrity(w.key.Version+1, w.opts.Now())
	if err := w.saveKey(w.nextKey); err != nil {
		return err
	}
	w.growTree()
	rotated := system.Rotated{Version: w.nextKey.Version, PublicKey: w.nextKey.Public(), Root: w.frontier.Root()}
	if err := w.writeSystemRecord(rotated); err != nil {
		return err
	}
	return w.settle()
}

func (w *writer) saveKey(key *keys.Integrity) error {
	secret, err := key.Secret()
	if err != nil {
		return err
	}
	return disk.WriteFile(w.fsys, integrityFile(key.Version), secret)
}

// applyRotation switches to the next key, once its rotation record is durable.
func (w *writer) applyRotation(rotation []byte) {
	if err := w.history.Add(rotation); err != nil {
		panic(fmt.Errorf("the writer's own rotation record does not verify: %w", err))
	}
	w.retired = append(w.retired, w.key.Version)
	w.useKey(w.nextKey)
	w.publishHistory()
}

// publishHistory gives readers a view of the history that later rotations do not
// change.
func (w *writer) publishHistory() {
	w.keys.Store(&keys.History{Public: w.public, Handovers: slices.Clip(w.history.Handovers)})
}

func (w *writer) useKey(key *keys.Integrity) {
	w.key, w.nextKey = key, nil
	w.counters.keyVersion.Store(int64(key.Version))
	w.signing.Store(key)
}

func (w *writer) destroyRetiredKeys() error {
	for len(w.retired) > 0 {
		if err := disk.RemoveDurably(w.fsys, integrityFile(w.retired[0])); err != nil {
			return err
		}
		w.retired = w.retired[1:]
	}
	return nil
}

// loadKey reads the key in force. Older ones are retired. So is the next one:
// no record names it, so it is left from a rotation that never happened.
func (w *writer) loadKey() error {
	version := w.history.Current()
	secret, err := fs.ReadFile(w.fsys, integrityFile(version))
	if errors.Is(err, fs.ErrNotExist) {
		return brokenf("the signing key %s is missing, or %s has lost the later rotations; restore it", integrityFile(version), folder.Keys)
	}
	if err != nil {
		return err
	}
	key, err := keys.ParseIntegrity(secret)
	if err != nil || key.Version != version || !key.Public().Equal(w.history.Key(version)) {
		return brokenf("%s is not the key that the log names as version %d", integrityFile(version), version)
	}
	w.useKey(key)
	entries, err := fs.ReadDir(w.fsys, folder.Private)
	for _, entry := range entries {
		var other int
		if _, err := fmt.Sscanf(entry.Name(), integrityPattern, &other); err == nil && other != version && other <= version+1 {
			w.retired = append(w.retired, other)
		}
	}
	return err
}
