package tail

import (
	"errors"
	"fmt"
	"path/filepath"

	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// Settings describe one [[follow]].
type Settings struct {
	Path string // an absolute glob
	// Rotated, if set, is a glob for rotated files that are not found by their names.
	Rotated string
	Input   reader.Options
}

// Check returns why the settings cannot work, or nil.
func (s *Settings) Check() error {
	if s.Path == "" {
		return errors.New(`path is required, as in path = "/var/log/app/audit.log"`)
	}
	for _, glob := range []string{s.Path, s.Rotated} {
		if _, err := filepath.Glob(glob); err != nil {
			return fmt.Errorf("%s is not a valid glob; close each [, or write it as [[]", glob)
		}
	}
	return nil
}
