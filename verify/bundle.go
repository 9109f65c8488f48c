package verify

import (
	"archive/zip"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// Bundle verifies the export bundle in the zip file at path. It is intact only if every
// program would unpack it to the same files.
// For one that holds several logs, the key is that of the node that exported it.
// The key of one of the log's predecessors serves too.
// It uses [Options.Key], [Options.Checkpoints] and [Options.RequireSignature].
func Bundle(ctx context.Context, path string, opts Options) (*Report, error) {
	if len(opts.Witnesses) > 0 {
		return nil, errOnlyFolders
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	archive, err := zip.NewReader(file, info.Size())
	if err != nil {
		return nil, fmt.Errorf("%s is not a whole zip file: %w", path, err)
	}
	c := newBundleCheck(ctx, io.NewSectionReader(file, 0, info.Size()), archive, opts)
	if !slices.ContainsFunc(archive.File, func(f *zip.File) bool {
		return strings.HasSuffix(f.Name, bundle.ManifestFile) || f.Name == bundle.Records
	}) {
		return nil, fmt.Errorf("%s is not an export bundle: it has no %s", path, bundle.ManifestFile)
	}
	if err := c.run(); err != nil && !errors.Is(err, errReported) {
		return nil, err
	}
	return c.report.finish(), nil
}

// errReported ends a check that cannot go on after a finding.
var errReported = errors.New("see the report")

// A bundleCheck verifies one zip file: the bundle of one log, or a nested one that
// holds a bundle for each of several.
type bundleCheck struct {
	ctx     context.Context
	opts    Options
	entries map[string]*zip.File
	report  Report
	file    *io.SectionReader
	archive *zip.Reader
	outer   *bundleCheck // of the nested bundle that holds this one, or nil

	endorsedBy string // the log of the kept key, if that is a predecessor
	history    *keys.History
	checkpoint tree.Checkpoint
	manifest   bundle.Manifest
	// roots has the root of the rows' tree at the size of each checkpoint to compare, if the rows and proofs give it.
	roots  map[int64]*tree.Hash
	signed bool // the manifest has both its signatures
}

func newBundleCheck(ctx context.Context, file *io.SectionReader, archive *zip.Reader, opts Options) *bundleCheck {
	c := &bundleCheck{ctx: ctx, opts: opts, file: file, archive: archive, entries: map[string]*zip.File{}}
	c.listEntries(archive)
	return c
}

func (c *bundleCheck) fail(code, file, message string) {
	c.report.add(Finding{Code: code, File: file, Message: message})
}

// stop reports a finding after which the check cannot go on.
func (c *bundleCheck) stop(code, file string, err error) error {
	c.fail(code, file, err.Error())
	return errReported
}

func (c *bundleCheck) open(name string) (io.ReadCloser, error) {
	if c.entries[name] == nil {
		return nil, c.stop("missing", name, errors.New("the bundle lacks this file"))
	}
	file, err := c.entries[name].Open()
	if err != nil {
		return nil, c.stop("corrupt_file", name, err)
	}
	return file, nil
}

func (c *bundleCheck) read(name string) ([]byte, error) {
	const maxSize = 64 << 20
	file, err := c.open(name)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxSize))
	if err != nil {
		return nil, c.stop("corrupt_file", name, err)
	}
	return content, nil
}

func (c *bundleCheck) run() error {
	for _, step := range []func() error{c.checkStructure, c.loadKeys, c.loadCheckpoint, c.loadManifest, c.checkFiles} {
		if err := step(); err != nil {
			return err
		}
	}
	if c.manifest.Version == bundle.Nested {
		return c.checkNested()
	}
	kept, err := c.openKept()
	if err != nil {
		return err
	}
	rows := rowCheck{bundleCheck: c, handovers: c.history.Handovers, lastSeq: -1, firstProven: -1}
	if err := rows.run(); err != nil {
		return err
	}
	rows.conclude()
	c.compareKept(kept)
	return nil
}

func (c *bundleCheck) loadKeys() error {
	text, err := c.read(folder.PublicKeys)
	if err != nil {
		return err
	}
	public, err := keys.ParsePublic(text)
	if err != nil {
		return c.stop("wrong_key", folder.PublicKeys, err)
	}
	c.report.Log = public.Log
	if c.opts.Key == nil {
		c.report.notProved("whose log this is: the bundle vouches only for itself, and anyone could have made one like it; give the log.pub that you kept (--key)")
	} else if kept, err := parseKey(c.opts.Key); err != nil {
		return err
	} else if kept.Lines != public.Lines && c.outer != nil {
		return c.stop("wrong_key", folder.PublicKeys, fmt.Errorf("these are not the keys that the outer manifest gives for %s", kept.Log))
	} else if kept.Lines != public.Lines {
		if err := c.followEndorsements(kept, public); err != nil {
			return err
		}
	}
	rotations, err := c.read(string(folder.Keys))
	if err != nil {
		return err
	}
	c.history = &keys.History{Public: public}
	for rotation := range line.Each(rotations) {
		if err := c.history.Add(rotation); err != nil {
			return c.stop("bad_journal", string(folder.Keys), err)
		}
	}
	return nil
}

// followEndorsements accepts the keys of a successor of the kept log. It reads the manifest
// unverified, since each endorsement in it is a signature over the next log's keys.
func (c *bundleCheck) followEndorsements(kept, public *keys.Public) error {
	text, err := c.read(bundle.ManifestFile)
	if err != nil {
		return err
	}
	var manifest bundle.Manifest
	_ = json.Unmarshal(text, &manifest) // a malformed one endorses nothing
	trusted := keys.LeadsTo(kept, manifest.Predecessors, public.Lines[:])
	if trusted == nil {
		return c.stop("wrong_key", folder.PublicKeys, fmt.Errorf("these are not the keys of %s that were kept: either it is the wrong key, or the bundle is forged", kept.Log))
	}
	for _, p := range trusted {
		endorsed, err := keys.ParsePublic(p.PublicText())
		if err != nil {
			return err
		}
		replaces := func(inner bundle.Inner) bool { return inner.Log == endorsed.Log && inner.Keys != endorsed.Lines }
		if public.Log == endorsed.Log || slices.ContainsFunc(manifest.Logs, replaces) {
			return c.stop("wrong_key", bundle.ManifestFile, fmt.Errorf("the keys that it gives for %s are not those that the kept key leads to", endorsed.Log))
		}
	}
	c.endorsedBy = kept.Log
	return nil
}

func (c *bundleCheck) loadCheckpoint() error {
	signed, err := c.read(folder.Checkpoint)
	if err != nil {
		return err
	}
	if c.checkpoint, err = tree.OpenCheckpoint(signed, c.history.Identity); err != nil {
		return c.stop("bad_checkpoint", folder.Checkpoint, err)
	}
	// Otherwise a forger could end the tree just before the root that would expose them.
	if last := c.history.LastSeq(); last > c.checkpoint.Size {
		return c.stop("truncated", folder.Checkpoint, fmt.Errorf("it ends before the key rotation at seq %d", last))
	}
	return nil
}

// loadManifest reads the manifest, which needs the signatures of both the identity key
// and the newest key in the history. Retired keys are destroyed, so the second shows
// that no later rotation was left out to pass off a forged record as recent.
func (c *bundleCheck) loadManifest() error {
	text, err := c.read(bundle.ManifestFile)
	if err != nil {
		return err
	}
	if err := json.Unmarshal(text, &c.manifest); err != nil {
		return c.stop("bad_manifest", bundle.ManifestFile, err)
	}
	if c.entries[bundle.Signature] == nil && c.manifest.RecordedAt == 0 && !c.opts.RequireSignature {
		return c.checkVersion()
	}
	signed, err := c.read(bundle.Signature)
	if err != nil {
		return err
	}
	newest, err := c.history.Verifier()
	if err != nil {
		return err
	}
	opened, err := note.Open(signed, note.VerifierList(c.history.Identity, newest))
	c.signed = err == nil && len(opened.Sigs) == 2 && opened.Text == bundle.SignedText(text)
	if !c.signed {
		c.fail("bad_manifest", bundle.Signature, "the manifest is not signed by the log's identity key and its newest integrity key")
	}
	return c.checkVersion()
}

func (c *bundleCheck) checkVersion() error {
	if c.outer != nil && c.manifest.Version != bundle.Plain {
		return c.stop("bad_manifest", bundle.ManifestFile, errors.New("this is not the bundle of one log"))
	}
	if c.manifest.Version != bundle.Plain && c.manifest.Version != bundle.Nested {
		return fmt.Errorf("the bundle is of version %d, which this program does not know; use a newer one", c.manifest.Version)
	}
	return nil
}

// checkFiles compares the files with the hashes in the manifest.
func (c *bundleCheck) checkFiles() error {
	listed := []string{bundle.ManifestFile, bundle.Signature}
	for _, want := range c.manifest.Files {
		listed = append(listed, want.Name)
		file, err := c.open(want.Name)
		if err != nil {
			return err
		}
		digest := sha256.New()
		_, err = io.Copy(digest, file)
		if err = cmp.Or(err, file.Close()); err != nil || record.Hash(digest.Sum(nil)) != want.SHA256 {
			c.fail("altered", want.Name, "this is not the file that the manifest lists")
		}
	}
	c.checkUnlisted(listed)
	return c.ctx.Err()
}
