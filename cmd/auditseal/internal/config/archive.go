package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
)

// Archive is the [archive] section.
type Archive struct {
	URL            string     `toml:"url"`
	Endpoint       string     `toml:"endpoint"`
	Region         string     `toml:"region"`
	AllowPlaintext bool       `toml:"allow_plaintext"`
	TLS            *ClientTLS `toml:"tls"`

	AccessKey        Secret `toml:"access_key"`
	SecretKey        Secret `toml:"secret_key"`
	SessionToken     Secret `toml:"session_token"`
	MachineRole      bool   `toml:"machine_role"`
	MetadataEndpoint string `toml:"metadata_endpoint"`

	Compression  string   `toml:"compression"`
	StorageClass string   `toml:"storage_class"`
	Lock         string   `toml:"lock"`
	LockFor      Duration `toml:"lock_for"`
	Timeout      Duration `toml:"timeout"`
	Drain        Duration `toml:"drain"`
	OpenSegment  bool     `toml:"open_segment"`
}

// ArchiveSettings returns the settings for [archive.Open], or nil if there is no [archive] section.
func (c *Config) ArchiveSettings() (*archive.Settings, error) {
	a := c.Archive
	if a == nil {
		return nil, nil
	}
	s := &archive.Settings{
		URL: a.URL, Endpoint: a.Endpoint, Region: a.Region, AllowPlaintext: a.AllowPlaintext,
		MachineRole: a.MachineRole, MetadataEndpoint: a.MetadataEndpoint,
		Compression: a.Compression, StorageClass: a.StorageClass, Lock: a.Lock, LockFor: a.LockFor.Duration,
		Timeout: a.Timeout.Duration, Drain: a.Drain.Duration, OpenSegment: a.OpenSegment,
	}
	var errs [4]error
	s.TLS, errs[0] = c.ClientTLS(a.TLS)
	s.AccessKey, errs[1] = c.ReadSecret("access_key", a.AccessKey)
	s.SecretKey, errs[2] = c.ReadSecret("secret_key", a.SecretKey)
	s.SessionToken, errs[3] = c.ReadSecret("session_token", a.SessionToken)
	if err := errors.Join(errs[:]...); err != nil {
		return nil, fmt.Errorf("archive: %w", err)
	}
	return s, nil
}

// OpenArchive returns the configured archive, or nil. It contacts nobody.
func (c *Config) OpenArchive() (*archive.Archive, error) {
	settings, err := c.ArchiveSettings()
	if settings == nil {
		return nil, err
	}
	return archive.Open(settings)
}

// ArchiveURL returns the archive's URL as the log's folder knows it, or "". It needs no credentials.
func (c *Config) ArchiveURL() string {
	if c.Archive == nil {
		return ""
	}
	return strings.TrimRight(c.Archive.URL, "/")
}
