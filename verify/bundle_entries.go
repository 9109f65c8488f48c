package verify

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/litter"
)

var (
	// portableName matches a path that every system stores under just that name, but for
	// letter case. No part ends in a dot, so none is "." or "..".
	portableName = lazy.Regexp(`^([\w.-]*[\w-](/|$))*$`)
	// topFolder matches the path of a folder that a bundle was unpacked into.
	topFolder = lazy.Regexp(`^([^/\\:\pC]*[^/\\:\pC. ]/)+$`)
)

// appleFolder is where Finder puts the attributes of the files that it zips.
const appleFolder = "__MACOSX/"

// bundleRoot returns the folder that was zipped along with the bundle's files, or "".
func bundleRoot(archive *zip.Reader) (root string) {
	for _, entry := range archive.File {
		switch dir, base := path.Split(strings.TrimPrefix(entry.Name, "./")); {
		case base != bundle.ManifestFile:
		case dir == "":
			return ""
		case topFolder().MatchString(dir) && !strings.HasPrefix(strings.ToUpper(dir), appleFolder):
			root = dir
		}
	}
	return root
}

// listEntries fills in the bundle's files by name. It reports each entry that might be
// unpacked as anything but a plain file or folder with a place of its own.
func (c *bundleCheck) listEntries(archive *zip.Reader) {
	root := bundleRoot(archive)
	isFolder := map[string]bool{} // of each path that is taken, in lower case
	for _, entry := range archive.File {
		full := strings.TrimPrefix(entry.Name, "./")
		name, inRoot := strings.CutPrefix(full, root)
		if attributes, ok := strings.CutPrefix(full, appleFolder); ok {
			if root != "" && attributes+"/" == "._"+root {
				attributes = "._folder"
			}
			name, inRoot = appleFolder+strings.TrimPrefix(attributes, root), true
		}
		folder := strings.HasSuffix(entry.Name, "/")
		if folder && strings.HasPrefix(root, full) { // the root, or a folder above it
			name, inRoot = "", true
		}
		switch {
		case !inRoot || !portableName().MatchString(name) || name == "" && !folder:
			c.fail("stray_file", entry.Name, "no file of a bundle has such a name, and another program may unpack it over one that does")
		case !hasPlainType(entry, folder):
			c.fail("stray_file", entry.Name, "it is marked as a folder, a link or a device, which programs unpack in different ways")
		case !takePath(isFolder, name, folder):
			c.fail("stray_file", entry.Name, "the bundle has two files of this name, and another program may show the other one")
		case !folder:
			c.entries[name] = entry
		}
	}
}

// hasPlainType reports whether an entry's attributes, read as those of Unix or of DOS,
// agree with its name on whether it is a file or a folder.
func hasPlainType(entry *zip.File, folder bool) bool {
	const unixFolder, unixFile = 0o04, 0o10
	const dosLabel, dosFolder, dosLink = 0x08, 0x10, 0x400
	unix, dos := entry.ExternalAttrs>>28, entry.ExternalAttrs&(dosLabel|dosFolder|dosLink)
	if folder {
		return (unix == 0 || unix == unixFolder) && dos&^dosFolder == 0 && entry.UncompressedSize64 == 0
	}
	return (unix == 0 || unix == unixFile) && dos == 0
}

// takePath marks a path and the folders above it as taken, and reports whether they were free.
func takePath(isFolder map[string]bool, name string, folder bool) bool {
	for name = path.Clean(strings.ToLower(name)); name != "."; name, folder = path.Dir(name), true {
		if wasFolder, taken := isFolder[name]; taken {
			return wasFolder && folder
		}
		isFolder[name] = folder
	}
	return true
}

// checkStructure reports a zip file that can be read in more than one way.
func (c *bundleCheck) checkStructure() error {
	err := bundle.CheckZip(c.ctx, c.file, c.file.Size(), c.archive)
	if ambiguous, ok := errors.AsType[*bundle.ZipError](err); ok {
		c.fail("corrupt_file", ambiguous.Entry, "another program may unpack this zip file differently: "+ambiguous.Cause)
		return nil
	}
	return err
}

// checkUnlisted reports the files that are neither listed nor harmless litter.
func (c *bundleCheck) checkUnlisted(listed []string) {
	for _, name := range slices.Sorted(maps.Keys(c.entries)) {
		switch {
		case slices.Contains(listed, name):
		case litter.Is(path.Base(name)) && isHarmless(c.entries[name]):
			c.report.note("a desktop added files of its own, such as .DS_Store, when the bundle was zipped again; they are no part of it")
		default:
			c.fail("stray_file", name, "the manifest does not list this file")
		}
	}
}

func isHarmless(entry *zip.File) bool {
	file, err := entry.Open()
	if err != nil {
		return false
	}
	defer file.Close()
	var content bytes.Buffer
	hides, err := passesForRecords(io.TeeReader(file, &content))
	// On macOS, the attribute com.apple.decmpfs takes the place of a file's content.
	return err == nil && !hides && !bytes.Contains(content.Bytes(), []byte("decmpfs"))
}
