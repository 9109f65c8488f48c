package tail

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/util/lazy"
)

// An entry is a file as one look at its folder found it.
type entry struct {
	path string
	// name is the path that its writer uses or used. The files of one name are generations of one log.
	name    string
	rotated bool
	section *section
	info    fs.FileInfo
}

// asideSuffix marks the file that logrotate's renamecopy is about to copy and remove.
const asideSuffix = ".tmp"

var (
	compressedSuffix = lazy.Regexp(`\.(gz|zst|zstd|xz|bz2|lz4|zip)$`)
	// rotatedSuffix matches audit.log.1, audit.log-20260102 and audit.log.old.
	rotatedSuffix = lazy.Regexp(`^(.+?)[._-](\d[\dTZ:._-]*|old)$`)
	// rotatedInfix matches audit.1.log and audit-2026-01-02T03-04-05.678.log, but not audit-2.log, which may be another log.
	rotatedInfix = lazy.Regexp(`^(.+?)(\.\d+|[._-]\d{4}-?\d\d-?\d\d[\dTZ:._-]*)(\.[A-Za-z]\w*)$`)
)

func withoutCompression(path string) string { return compressedSuffix().ReplaceAllString(path, "") }

// formerNames returns the paths that a file may have had before rotation renamed it.
func formerNames(path string) (names []string) {
	plain := withoutCompression(path)
	dir, base := filepath.Split(plain)
	if plain != path {
		names = append(names, plain)
	}
	if found := rotatedSuffix().FindStringSubmatch(base); found != nil {
		// The name itself may end in digits, so every separator in the suffix is a candidate.
		for i := len(base) - 1; i >= len(found[1]); i-- {
			if strings.ContainsAny(base[i:i+1], "._-") {
				names = append(names, dir+base[:i])
			}
		}
	}
	if found := rotatedInfix().FindStringSubmatch(base); found != nil {
		names = append(names, dir+found[1]+found[3])
	}
	return names
}

// compareRotated orders two rotated files by their names, oldest first: .2 before .1, but dates upwards.
func compareRotated(a, b string) int {
	count := func(path string) int {
		path = withoutCompression(path)
		n, _ := strconv.ParseUint(strings.TrimPrefix(filepath.Ext(path), "."), 10, 12) // a larger number is a date
		return int(n)
	}
	return cmp.Or(cmp.Compare(count(b), count(a)), strings.Compare(a, b))
}

// list finds a section's files: those that its path matches, and what rotation has made of them.
// known has the names under which lines have been sealed. The error says what could not be looked at.
func (s *section) list(known map[string]bool) (entries []entry, problem error) {
	dirs := []string{filepath.Dir(s.Path)}
	if strings.ContainsAny(dirs[0], `*?[\`) {
		dirs, _ = filepath.Glob(dirs[0]) // the pattern has been checked
	}
	matches, _ := filepath.Glob(s.Path)
	// names maps each path that a writer may use to its name: itself, or the symbolic link that leads to it.
	names := map[string]string{}
	for _, path := range matches {
		names[path] = path
	}
	for _, path := range matches {
		if info, err := os.Lstat(path); err != nil || info.Mode()&fs.ModeSymlink == 0 {
			continue
		}
		if target, err := filepath.EvalSymlinks(path); err == nil && names[target] == "" {
			names[target], dirs = path, append(dirs, filepath.Dir(target))
		}
	}
	add := func(path, name string, rotated bool) {
		info, err := os.Stat(path)
		if err == nil && info.Mode().IsRegular() {
			entries = append(entries, entry{path, name, rotated, s, info})
		} else if err != nil && !errors.Is(err, fs.ErrNotExist) {
			problem = err
		}
	}
	slices.Sort(dirs)
	for _, dir := range slices.Compact(dirs) {
		found, err := os.ReadDir(dir)
		if info, statErr := os.Stat(dir); err != nil && !errors.Is(err, fs.ErrNotExist) && (statErr != nil || info.IsDir()) {
			problem = err
		}
		for _, item := range found {
			path := filepath.Join(dir, item.Name())
			if name, rotated := s.classify(path, names, known); name != "" {
				add(path, name, rotated)
			}
		}
	}
	elsewhere, _ := filepath.Glob(s.Rotated)
	for _, path := range elsewhere {
		at := slices.IndexFunc(matches, func(name string) bool { return strings.HasPrefix(filepath.Base(path), filepath.Base(name)) })
		if at >= 0 {
			add(path, matches[at], true)
		} else {
			add(path, s.Path, true)
		}
	}
	if problem != nil {
		problem = fmt.Errorf("%w; let the collector's user read the folder", problem)
	}
	return entries, problem
}

// classify returns the name of the log that the file at path belongs to, or "".
func (s *section) classify(path string, names map[string]string, known map[string]bool) (name string, rotated bool) {
	if before, ok := strings.CutSuffix(path, asideSuffix); ok && names[path] != "" {
		if matched, _ := filepath.Match(s.Path, before); matched {
			return before, true
		}
	}
	former := formerNames(path)
	for _, before := range slices.Backward(former) {
		if name := names[before]; name != "" {
			return name, true
		}
		if matched, _ := filepath.Match(s.Path, before); matched && known[before] {
			return before, true
		}
	}
	if names[path] != "" && withoutCompression(path) == path {
		return names[path], false
	}
	for _, before := range former {
		if matched, _ := filepath.Match(s.Path, before); matched {
			return before, true
		}
	}
	return names[path], true
}
