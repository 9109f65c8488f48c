package store

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// ErrBroken reports a folder that the writer will not add to, since its next
// signature would cover records that it cannot verify.
var ErrBroken = errors.New("the log cannot be continued")

func brokenf(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrBroken, fmt.Errorf(format, args...))
}

// open reads the keys, the checkpoint and the end of the log: at most one
// segment and what follows the checkpoint, however long the log is.
func (w *writer) open() error {
	if folder.IsBackup(w.fsys) {
		return errors.New("this folder is a backup, and is never written to; make a working log from it with `auditseal restore`")
	}
	exists, err := disk.Exists(w.fsys, folder.PublicKeys)
	if err != nil {
		return err
	}
	if !exists {
		return w.create()
	}
	var t tail
	err = inOrder(
		w.loadIdentity,
		w.loadHistory,
		w.loadJournals,
		func() error { return t.scan(w) },
		w.loadKey,
		func() error { return w.loadTree(&t) },
		func() error { return w.checkCopy(&t) },
		// Invariant 7: the folder changes only from here on.
		w.prepareFolders,
		func() error { return w.resume(&t) },
		w.peekPolicy,
		func() error { return w.recordRepairs(&t) },
	)
	if segment.IsDamage(err) && !errors.Is(err, ErrBroken) {
		return brokenf("%w", err)
	}
	return err
}

// loadIdentity reads the identity key and the checkpoint, and checks that they and
// log.pub belong together.
func (w *writer) loadIdentity() (err error) {
	if w.public, err = folder.ReadPublic(w.fsys); err != nil {
		return brokenf("%w", err)
	}
	w.identity, err = ReadIdentity(w.fsys)
	if errors.Is(err, fs.ErrNotExist) {
		return brokenf("%s is missing, so this copy can be read and verified, but not written", identityFile)
	}
	if err != nil {
		return err
	}
	anchor, err := fs.ReadFile(w.fsys, publicCopy)
	if err != nil {
		return err
	}
	if own, err := keys.ParsePublic(anchor); err != nil || own.Lines != w.public.Lines || own.Lines[0] != w.identity.VerifierKey() {
		return brokenf("%s does not match the keys in %s/", folder.PublicKeys, folder.Private)
	}
	checkpoint, err := folder.ReadCheckpoint(w.fsys, w.public)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return brokenf("the file %s is missing, so nothing shows that the records are whole", folder.Checkpoint)
	case errors.Is(err, tree.ErrNotSigned), errors.Is(err, tree.ErrNotCheckpoint):
		return brokenf("%w", err)
	}
	w.checkpoints.newest = checkpoint
	return err
}

func (w *writer) loadHistory() (err error) {
	w.history, err = folder.ReadHistory(w.fsys, w.public)
	if bad := new(*folder.JournalError); errors.As(err, bad) {
		return brokenf("%w", err)
	}
	return err
}

// loadTree rebuilds the tree at the checkpoint. It accepts the stored hashes only
// if, together with the checkpoint's last line, they reproduce the signed root.
// That verifies the line too, and through its hash the chain before it.
func (w *writer) loadTree(t *tail) error {
	checkpoint := w.checkpoints.newest
	hashes, err := folder.OpenTree(w.fsys, t.extent)
	if err != nil {
		return err
	}
	defer hashes.Close()
	err = hashes.WithFallback(func(nodes *tree.Nodes) (err error) {
		if w.frontier, err = nodes.Frontier(checkpoint.Size - 1); err != nil {
			return err
		}
		w.frontier.Finished = nodes.Computed
		w.frontier.Push(tree.Leaf(&t.hashes[0]))
		if w.frontier.Root() != checkpoint.Root {
			return folder.ErrMismatch
		}
		return nil
	})
	w.unhashed = t.hashes[1:]
	damaged := errors.Is(err, folder.ErrMismatch) || errors.Is(err, tree.ErrPruned) || errors.As(err, new(*segment.PrunedError))
	switch {
	case (damaged || segment.IsDamage(err)) && w.loadTreeFromHead(t, &hashes.Nodes):
		w.opts.Logger.Warn("auditseal: older records are damaged or missing; writing goes on, and `auditseal repair` shows which")
		return nil
	case damaged:
		return brokenf("%w", folder.ErrMismatch)
	}
	return err
}

// loadTreeFromHead takes the tree from the policy head, for a log whose older
// records cannot give it. It reports whether the head fits the end of the log.
func (w *writer) loadTreeFromHead(t *tail, nodes *tree.Nodes) bool {
	if t.policyHead == nil {
		return false
	}
	checkpoint := w.checkpoints.newest
	frontier, err := t.policyHead.Frontier()
	if err != nil {
		return false
	}
	if past := frontier.Size() - checkpoint.Size; past >= 0 {
		if t.hashes[past] != t.policyHead.Last || past == 0 && frontier.Root() != checkpoint.Root {
			return false
		}
		w.unhashed = t.hashes[past+1:]
	} else {
		since := tree.Nodes{Base: frontier, First: frontier.Size(), Leaf: nodes.Leaf}
		if frontier, err = since.Frontier(checkpoint.Size - 1); err != nil {
			return false
		}
		frontier.Push(tree.Leaf(&t.hashes[0]))
		if frontier.Root() != checkpoint.Root {
			return false
		}
	}
	// With these in the tree file, later records can be proved, and pruned.
	frontier.Finished = frontier.StoredNodes()
	w.frontier = frontier
	return true
}

// peekPolicy gives the store a policy state to start with, once the journals have all that recovery found.
func (w *writer) peekPolicy() error {
	err := w.extendJournals()
	w.policy.state.Store(policy.PeekSigned(w.fsys, w.history))
	return err
}

// resume continues the chain from the last signed record, and opens the active
// segment.
func (w *writer) resume(t *tail) error {
	w.next, w.last, w.clock = t.extent.End, t.hashes[len(t.hashes)-1], t.clock
	w.progress.publish(t.extent, w.last)
	if err := folder.SaveNodes(w.fsys, w.frontier.Finished); err == nil {
		w.frontier.Finished = nil
	}
	if t.lastSegment.Compressed {
		w.compressor.closeBefore(w.next)
		return w.checkWritable()
	}
	a := &activeSegment{first: t.lastSegment.First, started: t.started}
	if a.first == t.extent.Segment {
		a.size = t.extent.Bytes
	}
	if a.started.IsZero() {
		a.started = w.opts.Now()
	}
	var err error
	if a.file, err = w.fsys.OpenWrite(a.name()); err != nil {
		return err
	}
	w.active = a
	w.compressor.closeBefore(a.first)
	return w.repairActive(t.covered)
}

// checkWritable makes a folder that refuses new segments fail at start-up.
func (w *writer) checkWritable() error {
	name := segment.Info{First: w.next}.PlainName()
	file, err := w.fsys.OpenWrite(name)
	if err != nil {
		return err
	}
	return errors.Join(file.Close(), w.fsys.Remove(name))
}
