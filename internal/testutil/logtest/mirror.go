package logtest

import (
	"errors"
	"os"
	"path/filepath"

	"github.com/auditseal/auditseal/internal/storage/folder"
)

// Mirror copies the log in from among the mirrors of node, and returns its id.
func Mirror(from, node string) (string, error) {
	public, err := folder.ReadPublic(os.DirFS(from))
	if err != nil {
		return "", err
	}
	copied := filepath.Join(node, folder.Mirrors, public.Log)
	return public.Log, errors.Join(copyTo(copied, os.DirFS(from)), os.RemoveAll(filepath.Join(copied, folder.Private)))
}
