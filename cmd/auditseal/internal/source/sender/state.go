package sender

import (
	"errors"
	"io/fs"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

// Each log has two files: its record 0 and rotations, and its ring of hashes.
const keysSuffix, ringSuffix = ".keys", ".trail"

// validID keeps a log's id, which a sender chooses, inside the folder.
var validID = lazy.Regexp(`^[A-Za-z0-9_-]{1,100}$`)

// state is the folder of a checker. It is opened when it is first needed.
type state struct {
	path  string
	files disk.FS
	// names spare a look at the disk for each line of a log that no key leads to.
	names   map[string]bool
	release func() error
}

func (s *state) open() error {
	switch {
	case s.files != nil:
		return nil
	case s.path == "":
		s.files, s.names = new(disk.Memory), map[string]bool{}
		return nil
	}
	dir, err := disk.OpenLocked(s.path)
	if err != nil {
		return err
	}
	entries, err := fs.ReadDir(dir, ".")
	if err != nil {
		return errors.Join(err, dir.Close())
	}
	s.files, s.names, s.release = dir, map[string]bool{}, dir.Close
	for _, entry := range entries {
		s.names[entry.Name()] = true
	}
	return nil
}

// read returns nil for a file that is not there.
func (s *state) read(name string) ([]byte, error) {
	if err := s.open(); err != nil || !s.names[name] {
		return nil, err
	}
	content, err := fs.ReadFile(s.files, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return content, err
}

// save writes what has changed in c. It is durable once finish has returned.
func (s *state) save(c *logChain) (finish func() error, err error) {
	if err := s.open(); err != nil {
		return nil, err
	}
	if c.keysChanged {
		if err := s.saveKeys(c); err != nil {
			return nil, err
		}
	}
	if !c.recent.changed() {
		return func() error { return nil }, nil
	}
	name := c.history.Log + ringSuffix
	file, err := s.files.OpenWrite(name)
	if err != nil {
		return nil, err
	}
	if !s.names[name] {
		err = s.files.SyncDir(".")
		s.names[name] = err == nil
	}
	if err := errors.Join(err, c.recent.save(file)); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return func() error { return errors.Join(file.Sync(), file.Close()) }, nil
}

func (s *state) saveKeys(c *logChain) error {
	var text []byte
	if c.created != nil {
		text = append(append(text, c.created...), '\n')
	}
	for _, handover := range c.history.Handovers {
		text = append(append(text, handover.Line...), '\n')
	}
	name := c.history.Log + keysSuffix
	if err := disk.WriteFile(s.files, name, text); err != nil {
		return err
	}
	s.names[name], c.keysChanged = true, false
	return nil
}

func (s *state) close() error {
	release := s.release
	s.release = nil
	if release == nil {
		return nil
	}
	return release()
}
