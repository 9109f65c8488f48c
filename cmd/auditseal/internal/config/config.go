// Package config reads the TOML configuration, and turns each section into the settings of the
// package that it configures. [Load] only decodes the file. Certificates and secrets are read when
// a section is asked for, so a command needs access only to those that it uses.
// docs/reference/configuration.md lists every setting.
package config

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/tomlfile"
)

// A Config is a configuration file. The zero Config is the defaults.
type Config struct {
	Catalog     []string `toml:"catalog"`
	Mappings    []string `toml:"mappings"`
	SecretNames []string `toml:"secret_names"`
	NotSecret   []string `toml:"not_secret"`
	Digest      []string `toml:"digest"`
	Protect     []string `toml:"protect"`
	ProtectBy   string   `toml:"protect_by"`

	Log       Log         `toml:"log"`
	Retention Retention   `toml:"retention"`
	Delivery  Delivery    `toml:"delivery"`
	Server    Server      `toml:"server"`
	Access    []Access    `toml:"access"`
	JWT       *JWT        `toml:"jwt"`
	Alerting  Alerting    `toml:"alerts"`
	Alert     []AlertRule `toml:"alert"`

	Fleet    *Fleet     `toml:"fleet"`
	Listener []Listener `toml:"listener"`
	Sender   []Sender   `toml:"sender"`
	Follow   []Follow   `toml:"follow"`

	Witness    []Witness  `toml:"witness"`
	Witnessing Witnessing `toml:"witnessing"`

	Archive *Archive `toml:"archive"`
	Backup  *Backup  `toml:"backup"`

	// dir is the file's folder, which relative paths start from.
	dir   string
	text  []byte
	sinks []locatedSink

	alertLocations []string
}

// Log is the [log] section.
type Log struct {
	Name         string   `toml:"name"`
	Sign         Signing  `toml:"sign"`
	SegmentSize  Size     `toml:"segment_size"`
	SegmentAge   Period   `toml:"segment_age"`
	Columns      []string `toml:"columns"`
	RotateKey    Period   `toml:"rotate_key"`
	RepeatWindow uint32   `toml:"repeat_window"`
	MaxEventSize Size     `toml:"max_event_size"`
	MaxDepth     uint16   `toml:"max_depth"`
	MaxClockSkew Duration `toml:"max_clock_skew"`
	PeerID       int      `toml:"peer_id"`
	Folder       *bool    `toml:"folder"`
	IdentityKey  Secret   `toml:"identity_key"`
}

// NoFolder reports whether the log is to keep nothing on disk.
func (l *Log) NoFolder() bool { return turnedOff(l.Folder) }

// Retention is the [retention] section.
type Retention struct {
	Keep       Duration `toml:"keep"`
	MaxFiles   uint32   `toml:"max_files"`
	MaxSize    Size     `toml:"max_size"`
	AllowShort bool     `toml:"allow_short"`
}

// Rules returns the section as the library takes it.
func (r Retention) Rules() auditseal.Retention {
	return auditseal.Retention{Keep: r.Keep.Duration, MaxFiles: int(r.MaxFiles), MaxSize: r.MaxSize.Bytes, AllowShort: r.AllowShort}
}

// Load reads the file at path. An empty path gives the defaults.
func Load(path string) (*Config, error) {
	config := &Config{dir: filepath.Dir(path)}
	if path == "" {
		return config, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	config.locateAlerts(path, text)
	config.text = text
	text, sinks := tomlfile.Extract(text, "sink")
	if err := tomlfile.Decode(path, text, config); err != nil {
		return nil, err
	}
	if err := config.decodeSinks(path, sinks); err != nil {
		return nil, err
	}
	return config, config.addFleetSink(path)
}

// Options returns the library's options, without the sinks.
func (c *Config) Options() (auditseal.Options, error) {
	catalogs, err := c.catalogs()
	key, keyErr := c.ReadSecret("identity_key", c.Log.IdentityKey)
	opts := auditseal.Options{
		Catalogs:       catalogs,
		SecretNames:    c.SecretNames,
		NotSecret:      c.NotSecret,
		Digest:         c.Digest,
		Protect:        c.Protect,
		ProtectBy:      c.ProtectBy,
		Name:           c.Log.Name,
		SignEachRecord: c.Log.Sign.eachRecord,
		SegmentSize:    c.Log.SegmentSize.Bytes,
		SegmentAge:     c.Log.SegmentAge.Duration,
		Columns:        c.Log.Columns,
		RotateKey:      c.Log.RotateKey.Duration,
		RepeatWindow:   int(c.Log.RepeatWindow),
		MaxEventSize:   int(c.Log.MaxEventSize.Bytes),
		MaxDepth:       int(c.Log.MaxDepth),
		PeerID:         c.Log.PeerID,
		Retention:      c.Retention.Rules(),
		MaxClockSkew:   c.Log.MaxClockSkew.Duration,
		NoFolder:       c.Log.NoFolder(),
		Delivery:       auditseal.Delivery{Timeout: c.Delivery.Timeout.Duration, Drain: c.Delivery.Drain.Duration},
	}
	if c.Archive != nil { // the archive's follower puts the rules in force, so that none can run ahead of it
		opts.Retention = auditseal.Retention{}
	}
	if key != "" {
		opts.IdentityKey = []byte(key)
	}
	return opts, errors.Join(err, keyErr)
}

func (c *Config) catalogs() (catalogs []*catalog.Catalog, err error) {
	for _, name := range c.Catalog {
		if !slices.Contains(catalog.Builtins(), name) {
			name = c.Path(name)
		}
		loaded, err := catalog.Load(name)
		if err != nil {
			return nil, err
		}
		catalogs = append(catalogs, loaded)
	}
	return catalogs, nil
}

// Path resolves a path in the configuration, relative to the file's folder.
func (c *Config) Path(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(c.dir, path)
}
