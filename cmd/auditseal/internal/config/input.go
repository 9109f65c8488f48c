package config

import (
	"errors"
	"strings"

	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// Input turns a source's from setting into the reader's options. The source adds Limits and Repair,
// and passes the rest on whole. An empty from detects each event's format.
func (c *Config) Input(from string) (reader.Options, error) {
	options := reader.Options{Format: from}
	if err := options.Check(); err != nil {
		return options, errors.New(strings.TrimPrefix(err.Error(), "--"))
	}
	return options, nil
}
