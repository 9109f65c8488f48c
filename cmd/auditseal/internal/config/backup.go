package config

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/backups"
)

// Backup is the [backup] section.
type Backup struct {
	To        string   `toml:"to"`
	Every     Duration `toml:"every"`
	EncryptTo []string `toml:"encrypt_to"`
}

// BackupSettings returns the settings of scheduled backups, or nil if there is no [backup] section.
func (c *Config) BackupSettings() (*backups.Settings, error) {
	b := c.Backup
	if b == nil {
		return nil, nil
	}
	if err := backups.CheckPath(b.To); err != nil {
		return nil, fmt.Errorf("[backup]: to: %w", err)
	}
	if b.EncryptTo != nil && len(b.EncryptTo) == 0 {
		return nil, errors.New("[backup]: encrypt_to is empty; name a recipient, or leave it out")
	}
	opts, err := backups.EncryptTo(b.EncryptTo, c.Path)
	if err != nil {
		return nil, fmt.Errorf("[backup]: encrypt_to: %w", err)
	}
	return &backups.Settings{To: c.Path(b.To), Every: cmp.Or(b.Every.Duration, time.Hour), Options: opts}, nil
}
