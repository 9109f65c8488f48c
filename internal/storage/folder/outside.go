package folder

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// CheckOutside fails if path is a log's folder or lies in one. Links are
// followed. The folder planned, if one is named, counts even before it is a log.
func CheckOutside(path, planned string) error {
	if planned != "" {
		planned = Resolve(planned)
	}
	for dir := Resolve(path); ; dir = filepath.Dir(dir) {
		_, noKeys := os.Stat(filepath.Join(dir, PublicKeys))
		_, noRecords := os.Stat(filepath.Join(dir, segment.Dir))
		if dir == planned || noKeys == nil && noRecords == nil {
			return fmt.Errorf("%s is inside the log folder %s, which only the log may write to; choose a place outside it", path, dir)
		}
		if dir == filepath.Dir(dir) {
			return nil
		}
	}
}

// Resolve makes a path absolute, and follows the links in as much of it as exists.
func Resolve(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if parent := filepath.Dir(path); parent != path {
		return filepath.Join(Resolve(parent), filepath.Base(path))
	}
	return path
}
