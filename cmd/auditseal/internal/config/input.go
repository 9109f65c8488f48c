package config

import (
	"errors"
	"fmt"
	"strings"

	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// Input turns a source's from setting into the reader's options. It names a format, one of
// [Config.MappingFiles], or a mapping's file; if it is empty, each event's format is detected.
// The source adds Limits and Repair, and passes the rest on whole.
//
// Input opens files, so from must never come from a request.
func (c *Config) Input(from string) (options reader.Options, err error) {
	switch {
	case IsMappingPath(from):
		if options.MappingFile, err = formats.LoadMappingFile(c.Path(from)); err != nil {
			return options, fmt.Errorf("from: %w", err)
		}
	case from != "":
		loaded, err := c.MappingFiles()
		if err != nil {
			return options, err
		}
		options = loaded.Options(from)
	}
	if err := options.Check(); err != nil {
		return options, errors.New(strings.TrimPrefix(err.Error(), "--"))
	}
	return options, nil
}

// IsMappingPath tells a mapping's file from a format's name.
func IsMappingPath(from string) bool { return strings.HasSuffix(strings.ToLower(from), ".toml") }

// MappingFiles loads the files that the mappings setting lists.
func (c *Config) MappingFiles() (reader.MappingFiles, error) {
	loaded := reader.MappingFiles{}
	for _, path := range c.Mappings {
		file, err := formats.LoadMappingFile(c.Path(path))
		if err != nil {
			return nil, fmt.Errorf("mappings: %w", err)
		}
		if loaded[file.Name] != nil {
			return nil, fmt.Errorf("mappings: %s: name: an earlier mapping is also called %s; give each its own", c.Path(path), file.Name)
		}
		loaded[file.Name] = file
	}
	return loaded, nil
}
