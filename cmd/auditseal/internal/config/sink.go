package config

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/tomlfile"
	"github.com/auditseal/auditseal/sink"
)

// Route holds the keys that every [[sink]] has.
type Route struct {
	Name    string   `toml:"name"`
	Enable  *bool    `toml:"enable"`
	Type    string   `toml:"type"`
	Match   string   `toml:"match"`
	Format  string   `toml:"format"`
	Redact  []string `toml:"redact"`
	Timeout Duration `toml:"timeout"`
}

func (r *Route) route() *Route { return r }

// Enabled reports whether the sink is to run.
func (r *Route) Enabled() bool { return !turnedOff(r.Enable) }

// A sinkSection is one [[sink]]: a struct that embeds [Route].
type sinkSection interface {
	route() *Route
	// open checks the settings and makes the sink. It must not wait for the
	// destination, which may be down at start-up.
	open(c *Config) (sink.Sink, error)
}

// A sinkType decodes a document whose only content is one [[sink]].
type sinkType func(name string, text []byte) (sinkSection, error)

// sinkTypeOf returns the decoder for sections of type T. A new type of sink needs such a struct,
// and an entry in [localSinks] or [remoteSinks].
func sinkTypeOf[T any, P interface {
	*T
	sinkSection
}]() sinkType {
	return func(name string, text []byte) (sinkSection, error) {
		var document struct {
			Sink []T `toml:"sink"`
		}
		if err := tomlfile.Decode(name, text, &document); err != nil {
			return nil, err
		}
		return P(&document.Sink[0]), nil
	}
}

// A locatedSink is a section and where it is in the file, for errors.
type locatedSink struct {
	sinkSection
	location string // file:line
}

// locationOf returns the file and the line at which an extracted section starts.
func locationOf(name string, text []byte) string {
	return fmt.Sprintf("%s:%d", name, len(text)-len(bytes.TrimLeft(text, "\n"))+1)
}

// decodeSinks reads each [[sink]] by the keys of its own type.
func (c *Config) decodeSinks(name string, sections [][]byte) error {
	types := localSinks()
	maps.Copy(types, remoteSinks())
	known := slices.Sorted(maps.Keys(types))
	for _, text := range sections {
		location := locationOf(name, text)
		kind := tomlfile.Peek(text, "sink", "type")
		decode := types[kind]
		if decode == nil {
			hint := "the types are " + strings.Join(known, ", ")
			if kind == "" {
				return fmt.Errorf("%s: a sink needs a type, in quotes; %s", location, hint)
			}
			if near := field.Nearest(kind, known); near != "" {
				hint = "did you mean " + near + "?"
			}
			return fmt.Errorf("%s: %q is not a type of sink; %s", location, kind, hint)
		}
		section, err := decode(name, text)
		if err != nil {
			return err
		}
		section.route().Name = cmp.Or(section.route().Name, kind)
		c.sinks = append(c.sinks, locatedSink{section, location})
	}
	return nil
}

// SinkNames returns the names of the sinks that are enabled.
func (c *Config) SinkNames() (names []string) {
	for _, section := range c.sinks {
		if r := section.route(); r.Enabled() {
			names = append(names, r.Name)
		}
	}
	return names
}

// A Host is the log that sinks are made for.
type Host struct {
	Folder string // which need not exist yet; "" if there is none
	Logger *slog.Logger
}

// A hostedSection is a sink that needs to know the log that it is made for.
type hostedSection interface {
	// prepare is called before open. claimed maps the files of the sinks before it to their names.
	prepare(c *Config, host Host, claimed map[string]string) error
}

// Routes makes the sinks that are enabled, or those of them that are named.
// The log that they are given to closes them.
func (c *Config) Routes(host Host, only ...string) (routes []sink.Route, err error) {
	claimed := map[string]string{}
	for _, section := range c.sinks {
		r := section.route()
		if !r.Enabled() || only != nil && !slices.Contains(only, r.Name) {
			continue
		}
		var opened sink.Sink
		if hosted, ok := section.sinkSection.(hostedSection); ok {
			err = hosted.prepare(c, host, claimed)
		}
		if err == nil {
			opened, err = section.open(c)
		}
		if err != nil {
			for _, route := range routes {
				err = errors.Join(err, route.Sink.Close())
			}
			return nil, fmt.Errorf("%s: sink %s: %w", section.location, r.Name, err)
		}
		routes = append(routes, sink.Route{Name: r.Name, Sink: opened, Match: r.Match, Format: r.Format, Redact: r.Redact, Timeout: r.Timeout.Duration})
	}
	return routes, nil
}
