package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/succession"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/internal/util/units"
)

// isRestoring reports whether the folder holds what an interrupted restore left.
func (a *app) isRestoring() bool { return folder.IsRestoring(os.DirFS(a.dir)) }

// checkApart fails if making the successor could remove its source, or removing a backup would
// take the successor with it. Other nesting is allowed, since a log may be at the top of its volume.
func (a *app) checkApart(from string) error {
	source, dir := folder.Resolve(from), folder.Resolve(a.dir)
	if inside, err := filepath.Rel(dir, source); err == nil {
		if name, _, _ := strings.Cut(inside, string(filepath.Separator)); succession.Replaces(name) {
			return fmt.Errorf("%s is in a part of %s that the new log takes over; move it out, or name another folder with --dir", from, a.dir)
		}
	}
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if dir == source && folder.IsBackup(os.DirFS(source)) {
			return fmt.Errorf("%s is inside the backup, and would be moved or deleted with it; name a folder outside it with --dir", a.dir)
		}
	}
	return nil
}

// succeed makes the folder a successor of the log or copy at the path from, and says what it took over.
func (a *app) succeed(ctx context.Context, settings auditseal.Options, from string, opts succession.Options) error {
	if holder := disk.LockHolder(from); holder != "" {
		return fmt.Errorf("%s is being written by %s; stop that first, so that the history goes on in one place", from, holder)
	}
	err := a.checkApart(from)
	if err != nil {
		return err
	}
	if opts.From, err = a.openBackup(from, opts.From); err != nil {
		return err
	}
	opts.Store = store.Options{Name: settings.Name, SignEach: settings.SignEachRecord, Logger: settings.Logger, Now: time.Now}
	if settings.IdentityKey != nil {
		endorser, err := keys.ParseIdentity(settings.IdentityKey)
		if err != nil {
			return fmt.Errorf("the identity key is %w", err)
		}
		opts.Store.Lineage = func() (store.Lineage, error) { return store.Lineage{Endorser: endorser}, nil }
	}
	dir, err := disk.OpenLocked(a.dir)
	if err != nil {
		return err
	}
	result, err := succession.Create(ctx, dir, opts)
	if err = errors.Join(err, dir.Close()); errors.Is(err, succession.ErrDamaged) {
		a.sayCopyDamage(result)
		a.sayf("Nothing was restored. Give another copy of those records with --from, or accept the loss with --partial.")
		return exitPartial
	} else if err != nil {
		return a.explainNoLog(from, err)
	}
	a.saySuccession(result, from)
	if known := oldcopy.ReadFinding(opts.From); known != nil && opts.Later == nil {
		a.sayf("Warning: %s is an old copy: %s. To take in those records, with their holds and erasures, restore again to a new folder with --from.", from, printable.Text(known.Found))
	}
	if folder.IsBackup(opts.From) {
		a.sayf("Back up the new log to a new folder, or move %s aside first: a backup takes only the log that it has.", from)
	}
	settings.Retention, settings.Sinks = auditseal.Retention{}, nil // until the operator has placed the later holds again
	return a.withOpenLog(settings, func(log *control.Log) error {
		log.AwaitPolicy(ctx)
		return nil
	})
}

func (a *app) sayCopyDamage(r *succession.Result) {
	for _, damage := range r.Damage {
		a.sayf("Damaged: %s.", damage)
	}
	if r.Doubt != "" {
		a.sayf("It is not certain which holds and erasures were in force: %s.", r.Doubt)
	}
}

func (a *app) saySuccession(r *succession.Result, from string) {
	p := &r.Predecessor
	a.sayf("Created the log %s in %s. It continues %s, whose %s it keeps.", r.Log, a.dir, p.Log, seqRange(r.FirstSeq, p.Seq))
	a.sayf("%s reaches up to %s (seq %d).", from, r.CopyThrough.Format(time.RFC3339), r.CopySeq)
	for _, mended := range r.Mended {
		a.sayf("Mended %s, which was damaged or missing there.", mended)
	}
	for _, later := range r.Later {
		a.sayf("Took %s from %s.", units.Count(later.Taken, "later record"), later.Name)
		if later.Left > 0 {
			a.sayf("Left out %s of it, since no unbroken chain leads from seq %d to a signature.", units.Count(later.Left, "line"), p.Seq)
		}
		if later.Problem != "" {
			a.sayf("Warning: %s: %s.", later.Name, later.Problem)
		}
	}
	if p.ReachedSeq > p.Seq {
		a.sayf("The log had reached at least seq %d, so later records are missing.", p.ReachedSeq)
	}
	a.sayf("In force: %s, %s and %s.", units.Count(len(r.Policy.Holds), "hold"), units.Count(len(r.Policy.Erased), "erasure"), units.Count(len(r.Policy.Revoked), "revocation"))
	through, _ := time.Parse(time.RFC3339Nano, p.Through) // it is from a signed record
	a.sayf("Later holds, erasures and revocations are not in it: repeat any from after %s, before you serve or prune.", through.Format(time.RFC3339))
	a.sayCopyDamage(r)
	if r.Damage != nil {
		a.sayf("That loss is recorded, and verify reports it.")
	}
	if r.Doubt != "" {
		a.sayf("So the hold %s covers everything. Place the missing holds and repeat the erasures, and then lift it.", succession.DoubtHold)
	}
	if r.LostKeys > 0 {
		a.sayf("Warning: the copy lacks %s, so those people's protected values cannot be searched or revealed.", units.Count(r.LostKeys, "key"))
	}
	if r.Endorsed {
		a.sayf("The log.pub that you kept verifies the whole history. Witnesses need the new one, %s.", filepath.Join(a.dir, folder.PublicKeys))
	} else {
		a.sayf("Warning: the copy has no identity key in %s/, so the old log cannot endorse the new one. Keep a copy of %s elsewhere.", folder.Private, filepath.Join(a.dir, folder.PublicKeys))
	}
}
