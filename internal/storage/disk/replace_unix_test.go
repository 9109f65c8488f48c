//go:build unix

package disk_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// install writes text to name by way of a file in dir, and fails with fillErr if that is set.
func install(t *testing.T, dir, name, text string, fillErr error) error {
	t.Helper()
	partial, err := os.CreateTemp(dir, ".partial-")
	logtest.Check(t, err)
	return disk.Install(partial, name, func(w io.Writer) error {
		_, err := io.WriteString(w, text)
		return errors.Join(err, fillErr)
	})
}

func wantOnlyFile(t *testing.T, name, want string) {
	t.Helper()
	entries, err := os.ReadDir(filepath.Dir(name))
	logtest.Check(t, err)
	got, err := os.ReadFile(name)
	if err != nil || string(got) != want || len(entries) != 1 {
		t.Errorf("the file holds %q (%v), want %q; the folder holds %v", got, err, want, entries)
	}
}

func TestInstallLeavesTheOldOrTheNewAndNoPartialFile(t *testing.T) {
	dir := t.TempDir()
	name := filepath.Join(dir, "file")
	logtest.Write(t, dir, "file", []byte("old"))
	if err := install(t, dir, name, "half", io.ErrShortWrite); !errors.Is(err, io.ErrShortWrite) {
		t.Errorf("a failed write gave %v", err)
	}
	wantOnlyFile(t, name, "old")
	logtest.Check(t, install(t, dir, name, "new", nil))
	wantOnlyFile(t, name, "new")
}

// The file is renamed over the symbolic link through which its folder is named.
// So the folder's path works until the rename, and a sync after it must fail.
func TestInstallSyncsTheFolderAfterTheRename(t *testing.T) {
	dir := t.TempDir()
	link := filepath.Join(dir, "link")
	logtest.Check(t, os.Symlink(".", link))
	// Opening link/link as a folder resolves the link twice.
	name := filepath.Join(link, "link", "link")
	if err := install(t, dir, name, "new", nil); !errors.Is(err, disk.ErrFolderNotSynced) {
		t.Errorf("got %v, want the failure of the folder's sync", err)
	}
	wantOnlyFile(t, link, "new")
}
