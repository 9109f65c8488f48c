package backup

import (
	"bytes"
	"crypto/cipher"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"

	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// ErrEncrypted reports a backup whose private part is encrypted, and could not be opened.
var ErrEncrypted = errors.New("its private part is encrypted")

// Open returns a backup as the folder of a log, to make a successor from. It decrypts the private
// part in memory; decrypt may be nil. Any other copy of a log is returned as it is.
//
// A damaged line of the people's keys is left out, and a restore then counts that key as lost.
func Open(fsys fs.FS, decrypt func(encrypted []byte) ([]byte, error)) (fs.FS, error) {
	if text, err := fs.ReadFile(fsys, folder.Backup); err == nil && bytes.Contains(text, []byte(`"complete":false`)) {
		if _, err := fs.Stat(fsys, folder.PublicKeys); err != nil {
			return nil, errors.New("its first backup never finished, so there is nothing to restore")
		}
	}
	view := decrypted{secrets: new(disk.Memory)}
	view.FS, _ = folder.WithIncoming(fsys)
	earlier, _ := fs.Glob(fsys, folder.Predecessors+"/*") // it fails only for a bad pattern
	for _, dir := range append([]string{"."}, earlier...) {
		if info, err := fs.Stat(fsys, dir); err != nil || !info.IsDir() {
			continue
		}
		log, err := fs.Sub(fsys, dir)
		if err != nil {
			return nil, err
		}
		if _, err := fs.ReadDir(log, folder.Encrypted); errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return nil, err
		}
		if decrypt == nil {
			return nil, ErrEncrypted
		}
		if err := disk.MkdirAll(view.secrets, path.Join(dir, folder.Private)); err != nil {
			return nil, err
		}
		if err := decryptSecrets(disk.Sub(view.secrets, dir), log, decrypt); err != nil {
			return nil, fmt.Errorf("%w, and could not be opened: %w", ErrEncrypted, err)
		}
	}
	return view, nil
}

// decrypted is a backup with the files of private/ laid over it.
type decrypted struct {
	fs.FS
	secrets *disk.Memory
}

func (d decrypted) Open(name string) (fs.File, error) {
	if path.Base(path.Dir(name)) == folder.Private {
		if file, err := d.secrets.Open(name); err == nil {
			return file, nil
		}
	}
	return d.FS.Open(name)
}

func (d decrypted) ReadDir(name string) ([]fs.DirEntry, error) { return fs.ReadDir(d.FS, name) }

// decryptSecrets also takes in the keys in the clear, which a first encrypted run may not have got to.
func decryptSecrets(to disk.FS, log fs.FS, decrypt func([]byte) ([]byte, error)) error {
	digests, _ := privacy.DigestLines(log) // the sound ones serve
	for _, name := range files(log, folder.Encrypted+"/*"+encryptedSuffix) {
		content, err := fs.ReadFile(log, name)
		if err == nil {
			content, err = decrypt(content)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		base, version := strings.TrimSuffix(path.Base(name), encryptedSuffix), uint16(0)
		if _, err := fmt.Sscanf(base, encryptedDigest, &version); err == nil && version > 0 {
			digests[int(version)] = string(content)
		} else if err := disk.WriteFile(to, path.Join(folder.Private, base), content); err != nil {
			return err
		}
	}
	if len(digests) > 0 {
		if err := disk.WriteFile(to, digestFile, privacy.DigestText(digests)); err != nil {
			return err
		}
	}
	people, err := decryptPeople(log, decrypt)
	if err != nil || len(people) == 0 {
		return err
	}
	has := map[string]bool{}
	for _, k := range people {
		has[k.ID] = true
	}
	others := func(yield func(privacy.KeyLine, error) bool) {
		for k, err := range privacy.KeyLines(log) {
			if (err != nil || k.Whole && !has[k.ID]) && !yield(k, err) {
				return
			}
		}
	}
	var content bytes.Buffer
	if err := privacy.WriteKeyLines(&content, others, people); err != nil {
		return err
	}
	return disk.WriteFile(to, folder.People, content.Bytes())
}

func decryptPeople(log fs.FS, decrypt func([]byte) ([]byte, error)) (people []privacy.KeyLine, _ error) {
	var opened *batch
	var aead cipher.AEAD
	seen := map[string]bool{}
	for l, err := range sealedLines(log) {
		if errors.Is(err, errBadLine) {
			continue
		} else if err != nil {
			return nil, err
		}
		if l.batch != opened {
			key, err := decrypt(l.batch.key)
			if err == nil {
				aead, err = newCipher(key)
			}
			if err != nil {
				return nil, fmt.Errorf("%s: %w", sealedPeople, err)
			}
			opened = l.batch
		}
		if text, err := aead.Open(nil, nil, l.sealed, []byte(l.id)); err == nil && !seen[l.id] {
			people, seen[l.id] = append(people, privacy.KeyLine{ID: l.id, Text: text, Whole: true}), true
		}
	}
	return people, nil
}
