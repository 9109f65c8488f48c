package store

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
)

// headInterval is how many checkpoints' time may pass before a growing log
// gets a new policy head. A reader verifies the records since the last one.
const headInterval = 4

// A policyKeeper holds the store's policy state. See package policy for its rules.
type policyKeeper struct {
	checking sync.Mutex // held through Store.Policy
	state    atomic.Pointer[policy.State]
	headSize int64 // of the head on disk, under checkpoints.mu
}

// writerPolicy is the part of it that belongs to the writer.
type writerPolicy struct {
	// digests is nil until the state is confirmed. From then on the writer sees
	// every policy record, so its memory outranks any file.
	digests *policy.Digests
	// While Store.Policy reads the folder, recent collects the new policy records.
	collecting bool
	recent     [][]byte
}

// CachedPolicy returns the policy state as of the last commit, and never waits.
// Until [Store.Policy] has confirmed it, it is what the journals say, with a Doubt.
func (s *Store) CachedPolicy() *policy.State { return s.policy.state.Load() }

// Policy returns the policy state, after checking the journals and rebuilding
// any that is wrong. That may take one pass over the log, during which
// writing goes on.
func (s *Store) Policy(ctx context.Context) (*policy.State, error) {
	return s.checkPolicy(ctx, false)
}

// AcceptPolicy is [Store.Policy], except that it settles a doubt: what is known
// becomes the state, and is restated.
func (s *Store) AcceptPolicy(ctx context.Context) (*policy.State, error) {
	return s.checkPolicy(ctx, true)
}

func (s *Store) checkPolicy(ctx context.Context, acceptDoubt bool) (*policy.State, error) {
	s.policy.checking.Lock()
	defer s.policy.checking.Unlock()
	log, head := folder.Snapshot{FS: s.fsys}, (*policy.Head)(nil)
	err := s.exclusively(ctx, func(w *writer) error {
		w.commitPending()
		if err := w.settle(); err != nil { // a commit in doubt may hold a policy record
			return fmt.Errorf("%w: %w", ErrNotAvailable, err)
		}
		log.Extent, log.History, head = s.progress.current(), s.Keys(), w.policyHead()
		w.collecting, w.recent = true, nil
		return nil
	})
	if err != nil {
		return nil, err
	}
	if head == nil {
		head = policy.ReadHead(s.fsys, s.public)
	}
	loaded, loadErr := policy.Load(ctx, &log, head)
	err = s.exclusively(context.WithoutCancel(ctx), func(w *writer) error {
		defer func() { w.collecting, w.recent = false, nil }()
		if err := cmp.Or(loadErr, w.settle()); err != nil {
			return err
		}
		return w.adoptPolicy(loaded, acceptDoubt)
	})
	if err != nil {
		return nil, fmt.Errorf("check the policy state: %w", err)
	}
	s.savePolicyHead()
	return s.CachedPolicy(), nil
}

// adoptPolicy makes a loaded state the writer's, and brings the journals in line with it.
func (w *writer) adoptPolicy(loaded *policy.Loaded, acceptDoubt bool) error {
	w.addRecent(loaded)
	if w.digests == nil {
		state := *loaded.State
		if acceptDoubt {
			state.Doubt, state.ErasuresUnsure = nil, false
		}
		w.policy.state.Store(&state)
		if state.Doubt != nil {
			return nil // a rebuilt journal would hide the doubt from the next check
		}
	}
	// The record comes before the journals change, for the same reason.
	if loaded.Restate || loaded.State.Doubt != nil {
		if err := w.restate(w.CachedPolicy().Policy); err != nil {
			return err
		}
		w.addRecent(loaded)
	}
	for name, content := range loaded.Stale() {
		if err := w.replaceJournal(name, content); err != nil {
			return fmt.Errorf("rebuild %s: %w", name, err)
		}
	}
	w.digests = new(loaded.Digests())
	return w.prepare()
}

func (w *writer) addRecent(loaded *policy.Loaded) {
	var ends line.Ends
	for _, stored := range w.recent {
		ends.Scan(stored)
		loaded.Add(&ends)
	}
	w.recent = nil
}

// replaceJournal keeps what the file held, as evidence, and queues a record of the change.
func (w *writer) replaceJournal(name folder.Journal, content []byte) error {
	old, err := fs.ReadFile(w.fsys, string(name))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if !bytes.HasPrefix(content, old) {
		hash := sha256.Sum256(old)
		if err := w.saveAside(fmt.Sprintf("%s/%s-%x.bin", folder.SetAside, name, hash[:6]), old); err != nil {
			return err
		}
	}
	if err := disk.WriteFile(w.fsys, string(name), content); err != nil {
		return err
	}
	*w.journals[name] = journal{size: int64(len(content))}
	w.opts.Logger.Warn("auditseal: a journal was missing, damaged or out of date; it has been rebuilt from the records", "file", name)
	w.notices = append(w.notices, system.Restored{File: string(name)})
	return nil
}

// Restate records the policy state, after edit has changed a copy of it. It
// fails unless the state is confirmed.
func (s *Store) Restate(ctx context.Context, edit func(*system.Policy)) error {
	return s.exclusively(ctx, func(w *writer) error {
		if err := cmp.Or(w.CachedPolicy().Doubt, w.prepare()); err != nil {
			return err
		}
		edited := w.CachedPolicy().Policy
		edited.Holds = slices.Clone(edited.Holds)
		edit(&edited)
		return w.restate(edited)
	})
}

// restate writes the record directly, not as a notice, since no other policy
// record may come between reading the state and restating it.
func (w *writer) restate(state system.Policy) error {
	return inOrder(func() error { return w.writeSystemRecord(state) }, w.settle)
}

// applyPolicyRecord takes a durable policy record into the state in memory.
func (w *writer) applyPolicyRecord(ends *line.Ends) {
	w.policy.state.Store(w.CachedPolicy().With(ends))
	if w.digests != nil {
		w.digests.Add(ends)
	}
	if w.collecting {
		w.recent = append(w.recent, bytes.Clone(ends.Line))
	}
}

// policyHead returns the head at the last commit, or nil if the state is not confirmed.
func (w *writer) policyHead() *policy.Head {
	if w.digests == nil {
		return nil
	}
	w.growTree()
	return &policy.Head{Size: w.next, Last: w.last, Journals: *w.digests, Subtrees: w.frontier.Subtrees()}
}

// savePolicyHead only logs a failure: an older head costs readers time, and nothing else.
func (s *Store) savePolicyHead() {
	s.checkpoints.mu.Lock()
	defer s.checkpoints.mu.Unlock()
	if s.policy.headSize == s.progress.current().End {
		return
	}
	var head *policy.Head
	err := s.exclusively(context.Background(), func(w *writer) error {
		head = w.policyHead()
		return w.extendJournals()
	})
	if err != nil || head == nil {
		return // the writer reports its own failures
	}
	signed, err := head.Sign(s.identity)
	if err == nil {
		err = disk.WriteFile(s.fsys, folder.PolicyHead, signed)
	}
	if err != nil {
		s.opts.Logger.Debug("auditseal: cannot save "+folder.PolicyHead, "error", err)
		return
	}
	s.policy.headSize = head.Size
}
