package store

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// unrecordedSuffix marks a fragment whose repair record is not durable yet.
const unrecordedSuffix = ".unrecorded"

// repairActive sets aside what follows the last signed record (invariant 7), and
// makes the rest durable. The checkpoint shows that the first covered bytes are
// durable already.
func (w *writer) repairActive(covered int64) error {
	a := w.active
	size, err := a.file.Size()
	if err != nil || size == covered {
		return err
	}
	data, err := io.ReadAll(io.NewSectionReader(a.file, covered, size-covered))
	if err != nil {
		return err
	}
	signed, fragment := data[:a.size-covered], data[a.size-covered:]
	if len(fragment) > 0 {
		if err := w.setAside(fragment); err != nil {
			return fmt.Errorf("set aside the unsigned end of %s: %w", a.name(), err)
		}
	}
	// If the last writer's sync failed, these bytes are in the page cache only,
	// and marked clean.
	if err := disk.Rewrite(a.file, covered, signed); err != nil {
		return err
	}
	return a.file.Sync()
}

// setAside saves a fragment under a name that holds its hash, so that doing it
// again after a crash makes no second file.
func (w *writer) setAside(fragment []byte) error {
	hash := sha256.Sum256(fragment)
	name := fmt.Sprintf("%s/%020d-%x.bin%s", folder.SetAside, w.next, hash[:6], unrecordedSuffix)
	return w.saveAside(name, fragment)
}

// saveAside stores a file in the folder for what was set aside.
func (w *writer) saveAside(name string, content []byte) error {
	return inOrder(
		func() error { return w.fsys.Mkdir(folder.SetAside) },
		func() error { return w.fsys.SyncDir(".") },
		func() error { return disk.RemovePartial(w.fsys, folder.SetAside) },
		func() error { return disk.WriteFile(w.fsys, name, content) },
	)
}

// recordRepairs records each fragment that this open, or an interrupted one, set aside.
func (w *writer) recordRepairs(t *tail) error {
	if err := w.settle(); err != nil {
		return err
	}
	entries, err := fs.ReadDir(w.fsys, folder.SetAside)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, entry := range entries {
		name, unrecorded := strings.CutSuffix(path.Join(folder.SetAside, entry.Name()), unrecordedSuffix)
		if !unrecorded || strings.HasPrefix(entry.Name(), ".") {
			continue
		}
		if !slices.Contains(t.repairs, name) {
			if err := w.recordRepair(name); err != nil {
				return err
			}
		}
		if err := w.fsys.Rename(name+unrecordedSuffix, name); err != nil {
			return err
		}
		if err := w.fsys.SyncDir(folder.SetAside); err != nil {
			return err
		}
	}
	return nil
}

// recordRepair commits the record for one fragment. It lists the fragment's
// validly signed lines, which a power cut in the middle of a commit can leave.
func (w *writer) recordRepair(name string) error {
	const maxListed = 10_000
	fragment, err := fs.ReadFile(w.fsys, name+unrecordedSuffix)
	if err != nil {
		return err
	}
	repaired := system.Repaired{File: name, Size: int64(len(fragment)), SHA256: sha256.Sum256(fragment)}
	if !strings.HasSuffix(name, fmt.Sprintf("-%x.bin", repaired.SHA256[:6])) {
		return brokenf("%s is not as a recovery left it; move it out of the folder", name+unrecordedSuffix)
	}
	var ends line.Ends
	for stored := range line.Each(fragment) {
		if len(repaired.SignedSeqs) < maxListed && ends.Scan(stored) && ends.SignedBy(w.history.Key(ends.Key)) {
			repaired.SignedSeqs = append(repaired.SignedSeqs, ends.Seq)
		}
	}
	w.opts.Logger.Warn("auditseal: the log ended in an unfinished commit, which was set aside",
		"file", name, "bytes", repaired.Size, "signed_lines", len(repaired.SignedSeqs))
	return w.writeSystemRecord(repaired)
}
