package file

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"time"
)

// Files implements [sink.FileKeeper].
func (s *Sink) Files() (location string, files []string, err error) { return s.options.Files() }

// Files is [Sink.Files] for a sink that is not open. It creates nothing.
func (o Options) Files() (location string, files []string, err error) {
	if err := o.complete(); err != nil {
		return "", nil, err
	}
	if o.Path != "" {
		if rotated := rotatedFiles(o.Path); rotated != nil {
			return filepath.Dir(o.Path), append(existing(o.Path), rotated...), nil
		}
		return o.Path, existing(o.Path), nil
	}
	a := newArchive(o)
	files = existing(a.currentPath())
	rolled, err := a.list()
	for _, f := range slices.Backward(rolled) {
		files = append(files, f.paths[0]) // the plain one, if there are two
	}
	return o.Directory, files, err
}

func existing(path string) []string {
	if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return []string{path}
}

// rotatedFiles returns what logrotate has made of a fixed path, newest first.
func rotatedFiles(path string) (files []string) {
	names := regexp.MustCompile(`^` + regexp.QuoteMeta(filepath.Base(path)) + `[.-]\d[\d_-]*(\.gz|\.zst)?$`)
	written := map[string]time.Time{}
	entries, _ := os.ReadDir(filepath.Dir(path)) // one may write to a directory and not list it
	for _, entry := range entries {
		if !names.MatchString(entry.Name()) {
			continue
		}
		if info, err := entry.Info(); err == nil {
			name := filepath.Join(filepath.Dir(path), entry.Name())
			files, written[name] = append(files, name), info.ModTime()
		}
	}
	slices.SortStableFunc(files, func(a, b string) int { return written[b].Compare(written[a]) })
	return files
}
