package control

import (
	"context"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
)

// RotateKey hands over to a new integrity key in an actor's name, and returns its version.
func (l *Log) RotateKey(ctx context.Context, by engine.Actor) (int, error) {
	if l.store == nil {
		return 0, engine.ErrDisabled
	}
	if by != (engine.Actor{}) { // the hand-over itself is in the log's own name
		if _, err := l.RecordLocal(ctx, by, system.RotationRequested{Retiring: l.store.Stats().KeyVersion}); err != nil {
			return 0, err
		}
	}
	return l.store.RotateKey(ctx)
}

// RotateDigestKey starts a new version of the digest key, and returns it.
func (l *Log) RotateDigestKey(ctx context.Context, by engine.Actor) (int, error) {
	if l.store == nil {
		return 0, engine.ErrDisabled
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	key, err := privacy.AddDigestKey(l.dir, l.DigestVersion())
	if err != nil {
		return 0, err
	}
	l.UseDigestKey(key)
	_, err = l.RecordLocal(ctx, by, system.DigestRotated{Version: key.Version})
	return key.Version, err
}
