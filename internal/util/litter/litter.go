// Package litter knows the names of what desktops and file systems leave in folders.
package litter

import (
	"io/fs"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/util/lazy"
)

var (
	desktop = lazy.Regexp(`(?i)^(\._.*|\.DS_Store|\.localized|Icon\r|\.AppleDouble|__MACOSX|\.Spotlight-V100|\.fseventsd|\.TemporaryItems|` +
		`\.DocumentRevisions-V100|\.Trashes|\.Trash(-\d+)?|\.directory|(eh)?Thumbs\.db|desktop\.ini|\$RECYCLE\.BIN|System Volume Information|` +
		`.*[:\x{f03a}]Zone\.Identifier|lost\+found|@eaDir|\.stfolder|\.(git)?keep)$`)
	deleted = lazy.Regexp(`^\.(nfs|fuse_hidden|smbdelete)[.0-9A-Za-z]*$`)
)

// Is reports whether a file or folder of this name is litter.
func Is(name string) bool { return desktop().MatchString(name) || IsDeleted(name) || IsSnapshots(name) }

// IsDeleted reports whether name is what a network file system calls a file that was
// deleted while it was open.
func IsDeleted(name string) bool {
	return deleted().MatchString(name) && !strings.Contains(name, ".json")
}

// IsSnapshots reports whether name is the folder in which a file system shows its snapshots.
func IsSnapshots(name string) bool { return name == ".snapshot" || name == ".zfs" }

// ReadDir is [fs.ReadDir] without the litter.
func ReadDir(fsys fs.FS, dir string) ([]fs.DirEntry, error) {
	entries, err := fs.ReadDir(fsys, dir)
	return slices.DeleteFunc(entries, func(entry fs.DirEntry) bool { return Is(entry.Name()) }), err
}
