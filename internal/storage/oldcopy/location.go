package oldcopy

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// LocationFile keeps the [Location] at which a writer last had the folder.
const LocationFile = folder.Private + "/location.json"

// anchor stands for the folder. It is written once, and unlike the folder itself it is also new
// when a copy is unpacked into an emptied volume.
const anchor = folder.Private + "/identity.key"

// A Location says which folder this is, and where.
type Location struct {
	system.Place `json:",inline"`
	Anchor       fileID `json:"anchor"`
	// Root is that of the whole file tree. In another tree, as in a container, another path means nothing.
	Root fileID `json:"root"`
}

// A fileID identifies a file across restarts. It leaves out the device, whose number may change
// at boot. What the system does not tell is 0.
type fileID struct {
	Inode uint64 `json:"inode"`
	Birth int64  `json:"birth"` // in Unix nanoseconds
}

// Locate returns the location of the folder at dir.
func Locate(dir string) Location {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	host, _ := os.Hostname() // it may stay empty
	place := system.Place{Path: strings.ToValidUTF8(dir, "?"), Host: strings.ToValidUTF8(host, "?")}
	return Location{Place: place, Anchor: identify(filepath.Join(dir, anchor)), Root: identify("/")}
}

// ReadLocation returns the saved location. A folder without a readable one gives the zero Location.
func ReadLocation(fsys fs.FS) (saved Location) {
	if text, err := fs.ReadFile(fsys, LocationFile); err != nil || json.Unmarshal(text, &saved) != nil {
		return Location{}
	}
	return saved
}

// Save replaces the saved location.
func (l Location) Save(fsys disk.FS) error {
	text, err := json.Marshal(l)
	if err != nil {
		return err
	}
	return disk.WriteFile(fsys, LocationFile, append(text, '\n'))
}

// Since returns the record of how the folder came here from an earlier location, or nil if it
// is the same folder in the same place.
func (l Location) Since(earlier Location) *system.Moved {
	moved := &system.Moved{From: earlier.Place, To: l.Place}
	switch {
	case earlier.Path == "":
		return nil
	case l.isOtherFolder(earlier):
		moved.Copied = true
		return moved
	case l.Path == earlier.Path, l.Host != earlier.Host, l.Root != earlier.Root:
		return nil
	case l.Anchor.Inode != 0 && identify(filepath.Join(earlier.Path, anchor)) == l.Anchor: // it is mounted in both places
		return nil
	}
	return moved
}

func (l Location) isOtherFolder(earlier Location) bool {
	now, then := l.Anchor, earlier.Anchor
	otherInode := now.Inode != then.Inode && now.Inode != 0 && then.Inode != 0
	if now.Birth == 0 || then.Birth == 0 {
		return otherInode
	}
	// A freed inode is used again, and some file systems number theirs anew at each mount.
	return now.Birth != then.Birth || otherInode && l.Path != earlier.Path
}
