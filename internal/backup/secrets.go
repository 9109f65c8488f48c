package backup

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/record"
)

const (
	identityFile = folder.Private + "/identity.key"
	tokensFile   = folder.Private + "/tokens.json"
	digestFile   = folder.Private + "/digest.keys"
	// encryptedDigest is one version's key. Each has a file, since an encrypted one cannot be merged.
	encryptedDigest = "digest-%d"
	encryptedSuffix = ".age"
)

// encryptedName returns where an encrypted backup keeps a file of private/.
func encryptedName(name string) string {
	return path.Join(folder.Encrypted, path.Base(name)+encryptedSuffix)
}

// copySecrets copies what a restore needs of private/ (invariant 6).
func (c *logCopy) copySecrets(state *policy.State) error {
	dir := folder.Private
	if c.opts.Encrypt != nil {
		dir = folder.Encrypted
	}
	if err := disk.MkdirAll(c.to, dir); err != nil {
		return err
	}
	if err := errors.Join(disk.RemovePartial(c.to, dir), c.to.SyncDir(dir)); err != nil { // a partial file may hold an erased key
		return err
	}
	if err := errors.Join(c.copyPeople(state.Erased), c.copyDigestKeys()); err != nil {
		return err
	}
	if !c.closed {
		err := errors.Join(
			c.copySecret(identityFile, true, func(content []byte) bool {
				identity, err := keys.ParseIdentity(content)
				return err == nil && identity.VerifierKey() == c.public.Lines[0]
			}),
			c.copySecret(tokensFile, false, isJSON),
			c.keepSecret(folder.FollowKeys)) // the source's come after the records
		for _, hold := range state.Holds {
			err = errors.Join(err, c.copySecret(retention.TermsFile(hold.HoldPlaced), false, func(content []byte) bool {
				return hold.TermsHash == record.Hash{} || hold.TermsHash == sha256.Sum256(content)
			}))
		}
		if err != nil {
			return err
		}
	}
	if c.opts.Encrypt != nil {
		return disk.RemoveAll(c.to, folder.Private) // of earlier runs in the clear; all in it has been taken over
	}
	return nil
}

// copySecret copies a small file if it is sound. Otherwise the backup keeps what it has.
func (c *logCopy) copySecret(name string, required bool, sound func([]byte) bool) error {
	content, err := fs.ReadFile(c.from, name)
	switch {
	case err == nil && sound(content):
		return c.saveSecret(name, content)
	case err == nil:
		c.damagef("%s is damaged, and was left out", c.path(name))
	case !errors.Is(err, fs.ErrNotExist):
		return err
	case required:
		c.damagef("%s is missing", c.path(name))
	}
	return c.keepSecret(name)
}

func isJSON(content []byte) bool { return jsontext.Value(content).IsValid() }

// keepSecret encrypts a file that the backup has in the clear, if this run encrypts.
func (c *logCopy) keepSecret(name string) error {
	content, err := fs.ReadFile(c.to, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	return c.saveSecret(name, content)
}

func (c *logCopy) saveSecret(name string, content []byte) error {
	if c.opts.Encrypt == nil {
		return update(c.to, name, content)
	}
	encrypted, err := c.opts.Encrypt(content)
	if err != nil {
		return err
	}
	return disk.WriteFile(c.to, encryptedName(name), encrypted)
}

// copyDigestKeys adds the source's sound versions to those of the backup.
func (c *logCopy) copyDigestKeys() error {
	source, err := privacy.DigestLines(c.from)
	if errors.Is(err, privacy.ErrDigestKeyDamaged) {
		c.damagef("%s: %v", c.public.Log, err)
	} else if err != nil {
		return err
	}
	lines, err := privacy.DigestLines(c.to)
	if err != nil && !errors.Is(err, privacy.ErrDigestKeyDamaged) {
		return err
	}
	maps.Copy(lines, source)
	if len(lines) == 0 {
		return nil
	}
	if c.opts.Encrypt == nil {
		return c.saveSecret(digestFile, privacy.DigestText(lines))
	}
	for _, version := range slices.Sorted(maps.Keys(lines)) {
		if err := c.saveSecret(fmt.Sprintf(encryptedDigest, version), []byte(lines[version])); err != nil {
			return err
		}
	}
	return nil
}

// removeLiftedTerms removes the terms of holds that are lifted, since they may name a person.
func (c *logCopy) removeLiftedTerms(state *policy.State) (err error) {
	if state.Doubt != nil {
		return nil //nolint:nilerr // in doubt, they are kept
	}
	for _, name := range files(c.to, folder.Private+"*/hold-*") {
		if !slices.ContainsFunc(state.Holds, func(h system.Hold) bool {
			return path.Base(retention.TermsFile(h.HoldPlaced)) == strings.TrimSuffix(path.Base(name), encryptedSuffix)
		}) {
			err = errors.Join(err, disk.RemoveDurably(c.to, name))
		}
	}
	return err
}
