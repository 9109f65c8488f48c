package store

import (
	"errors"
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

const (
	identityFile = folder.Private + "/identity.key"
	// publicCopy anchors the key history where only a key holder can change it.
	publicCopy = folder.Private + "/" + folder.PublicKeys
)

// Lineage ties a new log to an earlier one.
type Lineage struct {
	Predecessor system.Link
	Endorser    *keys.Identity
	// Policy, if not nil, is in force from the start. The last of its Predecessors is
	// Predecessor, and is given the endorsement.
	Policy *system.Policy
	// Clock is that of the predecessor's last record. Logs are merged by their clocks, so the new one starts after it.
	Clock hlc.Time
}

// ReadIdentity reads a folder's private identity key.
func ReadIdentity(fsys fs.FS) (*keys.Identity, error) {
	secret, err := fs.ReadFile(fsys, identityFile)
	if err != nil {
		return nil, err
	}
	identity, err := keys.ParseIdentity(secret)
	if err != nil {
		return nil, brokenf("%s is %w", identityFile, err)
	}
	return identity, nil
}

// create starts a new log. It writes log.pub last (invariant 8), so an interrupted
// create can safely be started over.
func (w *writer) create() (err error) {
	if w.identity, err = keys.NewIdentity(w.opts.Name); err != nil {
		return err
	}
	w.useKey(keys.NewIntegrity(1, w.opts.Now()))
	if w.public, err = keys.NewPublic(w.identity, w.key.Public()); err != nil {
		return err
	}
	w.history, w.digests = &keys.History{Public: w.public}, new(policy.Digests)
	w.policy.state.Store(policy.Empty())
	created, carried, err := w.firstRecords()
	if err != nil {
		return err
	}
	return inOrder(
		w.clearUnfinished,
		w.prepareFolders,
		w.loadJournals,
		func() error { return disk.WriteFile(w.fsys, identityFile, w.identity.Secret()) },
		func() error { return w.saveKey(w.key) },
		func() error { return disk.WriteFile(w.fsys, publicCopy, w.public.Text()) },
		func() error { return w.writeSystemRecord(created) },
		func() error {
			if carried == nil {
				return nil
			}
			return w.restate(*carried)
		},
		w.renewCheckpoint,
		func() error { return disk.WriteFile(w.fsys, folder.PublicKeys, w.public.Text()) },
	)
}

// firstRecords returns the content of seq 0: the log's keys, and its predecessor if
// it has one. It also returns any policy state that the log takes over.
func (w *writer) firstRecords() (created system.Created, carried *system.Policy, err error) {
	var lineage Lineage
	if w.opts.Lineage != nil {
		lineage, err = w.opts.Lineage()
	}
	created = system.Created{Keys: w.public.Lines[:], Predecessor: lineage.Predecessor}
	if err == nil && lineage.Endorser != nil {
		created.Endorsement, err = lineage.Endorser.Endorse(created)
	}
	w.clock = lineage.Clock
	if carried = lineage.Policy; carried != nil {
		carried.Predecessors[len(carried.Predecessors)-1].Endorsement = created.Endorsement
	}
	return created, carried, err
}

// inOrder runs steps until one fails.
func inOrder(steps ...func() error) error {
	for _, step := range steps {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) renewCheckpoint() error {
	head, err := w.head()
	if err != nil {
		return err
	}
	return w.saveCheckpoint(&head)
}

// clearUnfinished removes what an interrupted create left. It refuses a folder
// with any sign of a log that was in use.
func (w *writer) clearUnfinished() error {
	inUse := brokenf("%s is missing; if only that file was lost, copy it back from %s", folder.PublicKeys, publicCopy)
	listing, err := segment.List(w.fsys)
	if err != nil {
		return err
	}
	zero := segment.Info{Plain: true}
	if len(listing.Segments) > 1 || len(listing.Segments) == 1 && listing.Segments[0] != zero {
		return inUse
	}
	if public, err := fs.ReadFile(w.fsys, publicCopy); err == nil {
		if public, err := keys.ParsePublic(public); err == nil {
			if checkpoint, err := folder.ReadCheckpoint(w.fsys, public); err == nil && checkpoint.Size > 1 {
				return inUse
			}
		}
	}
	for _, name := range []string{string(folder.Keys), string(folder.State), string(folder.Erasures), folder.PolicyHead, folder.People} {
		if exists, err := disk.Exists(w.fsys, name); exists {
			return inUse
		} else if err != nil {
			return err
		}
	}
	data, err := fs.ReadFile(w.fsys, zero.PlainName())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	for stored := range line.Each(data) {
		if len(stored)+1 < len(data) {
			return inUse
		}
	}
	return disk.RemoveDurably(w.fsys, zero.PlainName())
}

// prepareFolders creates the subfolders, removes partial files, and syncs. A
// process that was killed may have left entries that this one can see, but that a
// power cut would still lose.
func (w *writer) prepareFolders() error {
	for _, dir := range []string{folder.Private, segment.Dir} {
		if err := w.fsys.Mkdir(dir); err != nil {
			return err
		}
	}
	return inOrder(
		func() error { return disk.RemovePartial(w.fsys, ".") },
		func() error { return disk.RemovePartial(w.fsys, folder.Private) },
		func() error { return w.fsys.SyncDir(".") },
		func() error { return w.fsys.SyncDir(folder.Private) },
		func() error { return w.fsys.SyncDir(segment.Dir) },
	)
}
