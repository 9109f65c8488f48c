package config

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/tail"
	"github.com/auditseal/auditseal/internal/util/units"
)

// Follow is one [[follow]].
type Follow struct {
	Enable    *bool  `toml:"enable"`
	Path      string `toml:"path"`
	Rotated   string `toml:"rotated"`
	From      string `toml:"from"`
	Timezone  string `toml:"timezone"`
	DateOrder string `toml:"date_order"`
}

// Follows returns the settings of each [[follow]] that is enabled. Their paths are distinct.
func (c *Config) Follows() (all []tail.Settings, err error) {
	for i, section := range c.Follow {
		if turnedOff(section.Enable) {
			continue
		}
		settings, err := c.follow(&section)
		if err == nil && slices.ContainsFunc(all, func(other tail.Settings) bool { return other.Path == settings.Path }) {
			err = errors.New("there are two with that path; remove one")
		}
		if err != nil {
			return nil, fmt.Errorf("follow %s: %w", cmp.Or(section.Path, strconv.Itoa(i+1)), err)
		}
		all = append(all, settings)
	}
	return all, nil
}

func (c *Config) follow(f *Follow) (settings tail.Settings, err error) {
	if c.Log.NoFolder() {
		return settings, errors.New("a log without a folder would seal every file again at each start; remove folder = false")
	}
	if settings.Input, err = c.Input(f.From); err != nil {
		return settings, err
	}
	if f.Timezone != "" {
		if settings.Input.Zone, err = units.ParseZone(f.Timezone); err != nil {
			return settings, fmt.Errorf("timezone: %w", err)
		}
	}
	if !slices.Contains([]string{"", "dmy", "mdy"}, f.DateOrder) {
		return settings, errors.New(`date_order must be "dmy" or "mdy"`)
	}
	settings.Input.DateOrder = cmp.Or(f.DateOrder, settings.Input.DateOrder)
	var errs [2]error
	settings.Path, errs[0] = c.absolute(f.Path)
	settings.Rotated, errs[1] = c.absolute(f.Rotated)
	return settings, cmp.Or(errs[0], errs[1], settings.Check())
}

// absolute is [Config.Path] for a path that is recorded, and so must not depend on the working folder.
func (c *Config) absolute(path string) (string, error) {
	if path == "" {
		return "", nil
	}
	return filepath.Abs(c.Path(path))
}
