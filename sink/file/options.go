package file

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/util/lazy"
)

// Options configure a [Sink]. Give either Path or Directory.
type Options struct {
	// Path is one file that only grows; another program may move it away.
	Path string
	// NoSync leaves out the sync after each batch. Such a sink cannot confirm a record.
	NoSync bool

	// Directory holds <Prefix>-current.<Extension>, which is rolled to
	// <Prefix>-<yyyyMMdd_HHmmss>-<n>.<Extension>. The fields below go with it.
	Directory string
	// Prefix and Extension default to "audit" and "jsonl".
	Prefix, Extension string
	// MaxSize bounds a file, unless one line is longer. The default is 64 MiB.
	MaxSize int64
	// Interval rolls at each multiple of it, so the default of 24 hours rolls
	// at midnight UTC. A negative one never does.
	Interval time.Duration
	// MaxFiles and Keep delete rolled files beyond a number and an age. The default deletes none.
	MaxFiles int
	Keep     time.Duration
	// Compress compresses rolled files.
	Compress Compression
	// Logger is told when compression or deleting fails. The default is [slog.Default].
	Logger *slog.Logger
}

// A Compression is a way to compress rolled files. The zero value leaves them plain.
type Compression string

// The ways to compress rolled files.
const (
	Gzip Compression = "gzip"
	Zstd Compression = "zstd"
)

var namePart = lazy.Regexp(`^\w[\w.-]*$`)

// complete checks the options and fills in the defaults.
func (o *Options) complete() error {
	if (o.Path == "") == (o.Directory == "") {
		return errors.New("give either a path, for one file, or a directory, for rolling files")
	}
	if o.Path != "" {
		if *o != (Options{Path: o.Path, NoSync: o.NoSync, Logger: o.Logger}) {
			return errors.New("a file at a fixed path is never rolled; give a directory instead, or leave out the settings for rolling")
		}
		return nil
	}
	o.Prefix, o.Extension = cmp.Or(o.Prefix, "audit"), cmp.Or(strings.TrimPrefix(o.Extension, "."), "jsonl")
	o.MaxSize, o.Interval = cmp.Or(o.MaxSize, 64<<20), cmp.Or(o.Interval, 24*time.Hour)
	o.Logger = cmp.Or(o.Logger, slog.Default())
	switch {
	case !namePart().MatchString(o.Prefix) || !namePart().MatchString(o.Extension):
		return errors.New("the prefix and the extension start with a letter or digit, and hold only those and _ . -")
	case o.MaxSize < 0 || o.MaxFiles < 0 || o.Keep < 0:
		return errors.New("a size, count or age is negative")
	case o.Compress != "" && o.Compress != Gzip && o.Compress != Zstd:
		return fmt.Errorf(`%q is not a compression; use "gzip" or "zstd", or leave it out`, o.Compress)
	}
	return nil
}
