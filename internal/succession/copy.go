package succession

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/litter"
)

// kept are the patterns of the files that a predecessor keeps beside its segments (invariant
// 3). Its successor builds the search index anew, and signs it.
var kept = []string{
	folder.PublicKeys, folder.Checkpoint, folder.PolicyHead, string(folder.Keys), string(folder.State), string(folder.Erasures),
	folder.LaterPruning, folder.TreeFile, "sinks/*.json", "witnesses/*", "archive.json", folder.SetAside + "/*", folder.Side + "/*",
	folder.FollowCache, folder.People, digestKeys,
}

const digestKeys = folder.Private + "/digest.keys"

// copyLog copies a log to the folder name in dir. It leaves out the segments that a pruning
// has let go, which a backup may still have: those before firstKept, or before the log's own.
func copyLog(ctx context.Context, dir disk.FS, name string, from fs.FS, firstKept int64) error {
	to := disk.Sub(dir, name)
	if err := disk.MkdirAll(dir, path.Join(name, segment.Dir)); err != nil {
		return err
	}
	if err := copyMatching(to, from, kept...); err != nil {
		return err
	}
	listing, err := segment.List(from)
	if err != nil {
		return err
	}
	if public, err := folder.ReadPublic(to); err == nil {
		history, _ := folder.ReadHistory(to, public) // the keys before any damage still serve
		// A pruning that the journal has, and whose own record the copy lacks, came after the copy.
		if extent, err := segment.Discover(from); err == nil {
			firstKept = max(firstKept, policy.PrunedBefore(to, history, extent.End))
		}
	}
	for i, info := range listing.Segments {
		if i+1 < len(listing.Segments) && listing.Segments[i+1].First <= firstKept || segment.EndOf(from, info) <= firstKept {
			continue
		}
		for form, present := range map[string]bool{info.PlainName(): info.Plain, info.CompressedName(): info.Compressed} {
			if present {
				err = errors.Join(err, ctx.Err(), disk.CopyFile(to, from, form))
			}
		}
		if err != nil {
			return fmt.Errorf("copy %s: %w", info.Name(), err)
		}
	}
	return nil
}

func copyMatching(to disk.FS, from fs.FS, patterns ...string) error {
	for _, pattern := range patterns {
		names, err := fs.Glob(from, pattern)
		if _, statErr := fs.Stat(from, pattern); errors.Is(statErr, fs.ErrPermission) { // which Glob passes over
			return statErr
		}
		for _, name := range names {
			if info, statErr := fs.Stat(from, name); statErr == nil && info.Mode().IsRegular() && !litter.Is(path.Base(name)) {
				err = errors.Join(err, disk.CopyFile(to, from, name))
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// copyEarlier copies the predecessors that the old log had, and checks their records.
func copyEarlier(ctx context.Context, dir disk.FS, from fs.FS, carried *system.Policy, result *Result) error {
	for i := range len(carried.Predecessors) - 1 {
		p := &carried.Predecessors[i]
		name := folder.PredecessorDir(p.Log)
		earlier, err := fs.Sub(from, name)
		if err != nil {
			return err
		}
		to := disk.Sub(dir, name)
		if err := copyLog(ctx, dir, name, earlier, p.Pruned.FirstSeq); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		// The signed state has these two, so the copy need not.
		if err := errors.Join(disk.WriteFile(to, folder.PublicKeys, p.PublicText()), folder.SaveLaterPruning(to, p.Pruned)); err != nil {
			return err
		}
		public, err := folder.ReadPublic(to)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if err := check(ctx, to, public, p, carried, result); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// check verifies the records of a predecessor, and notes those that are lost, and the people
// whose keys are. It destroys the keys of those who are erased.
func check(ctx context.Context, dir disk.FS, public *keys.Public, p *system.Predecessor, carried *system.Policy, result *Result) error {
	log := folder.Snapshot{FS: dir, Extent: folder.ClosedExtent(p)}
	log.History, _ = folder.ReadHistory(dir, public) // the keys before any damage still serve
	scheme, people := privacy.NewScheme(p.Log), map[string]bool{}
	unverified, err := log.Scan(ctx, folder.Range{First: p.Pruned.FirstSeq, End: p.End()}, func(row *folder.Row) error {
		stored := row.Line
		if row.System() { // its detail may quote any text, such as a search for a pseudonym
			stored, _, _ = bytes.Cut(stored, []byte(`,"detail":`))
		}
		for pseudonym := range scheme.Pseudonyms(stored) {
			if !people[string(pseudonym)] { // which saves making the string
				people[string(pseudonym)] = true
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	known := policy.State{Policy: system.Policy{Lost: p.Lost}}
	for _, r := range unverified {
		// A loss on the record also took the signature of the records just before it.
		if rest, isNew := known.Unaccounted(r); isNew && (rest.First != r.First || rest.End == r.End) {
			p.Lost = append(slices.Clip(p.Lost), system.Lost{FirstSeq: r.First, LastSeq: r.End - 1, Cause: "damaged or missing in the copy that was restored"})
			result.Damage = append(result.Damage, fmt.Sprintf("%s of %s cannot be verified", r, p.Log))
		}
	}
	file := privacy.NewPeople(dir)
	_, err = file.ApplyErasures(scheme, carried.Erased)
	if err = errors.Join(err, file.Close()); err != nil {
		return err
	}
	for _, erased := range carried.Erased {
		delete(people, erased)
	}
	revealer := privacy.NewRevealer(dir, p.Log)
	defer revealer.Close()
	revealer.UsePolicy(policy.Empty)
	maps.DeleteFunc(people, func(pseudonym string, _ bool) bool { _, has := revealer.Subject(pseudonym); return has })
	if len(people) > 0 && !p.KeysLost {
		p.KeysLost, result.LostKeys = true, result.LostKeys+len(people)
	}
	return nil
}

// copySecrets gives the successor what it needs of private/: tokens, the keys of digests and of
// followed files, and the exact terms of the holds in force.
func copySecrets(dir disk.FS, from fs.FS, carried *system.Policy) error {
	patterns := []string{folder.Private + "/tokens.json", digestKeys, folder.FollowKeys}
	for _, hold := range carried.Holds {
		patterns = append(patterns, retention.TermsFile(hold.HoldPlaced))
	}
	return copyMatching(dir, from, patterns...)
}
