// Package render writes stored lines in other formats, for exports and sinks.
// docs/reference/output-formats.md describes them.
//
// Each format is a file with one append method, listed in layouts. A record that was
// imported from the same format is written as the original.
package render

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/record"
)

// A layout is one output format.
type layout struct {
	name   string
	append func(w *Writer, dst []byte, r *record.Record) ([]byte, error)
}

var layouts = []layout{
	{"auditseal", (*Writer).appendStored},
	{"csv", (*Writer).appendCSV},
	{"ocsf", (*Writer).appendOCSF},
	{"basil", (*Writer).appendBasil},
	{"naas", (*Writer).appendNAAS},
	{"stigmem", (*Writer).appendStigmem},
	{"reddb", (*Writer).appendRedDB},
	{"tkeeper", (*Writer).appendTKeeper},
}

// Formats returns the names that [New] takes.
func Formats() []string {
	names := make([]string, len(layouts))
	for i, l := range layouts {
		names[i] = l.name
	}
	return names
}

// MediaType returns the Content-Type of a run of lines in a format.
func MediaType(format string) string {
	if format == "csv" {
		return "text/csv; charset=utf-8"
	}
	return "application/x-ndjson"
}

// Options hold what some formats need. The others ignore them.
type Options struct {
	// PeerID is TKeeper's peerId. The default is 1.
	PeerID int
	// Key returns the integrity key in force, which signs TKeeper lines.
	// Without one, only imported TKeeper lines can be written in that format.
	Key func() (version int, private ed25519.PrivateKey)
	// State is what [Writer.State] returned earlier. It continues RedDB's chain.
	State []byte
}

// A Writer renders the records of one output, in order, on one goroutine.
type Writer struct {
	layout   layout
	options  Options
	previous *record.Hash // of the last RedDB line
}

// New returns a writer for one of [Formats].
func New(format string, o Options) (*Writer, error) {
	for _, l := range layouts {
		if l.name != format {
			continue
		}
		w := &Writer{layout: l, options: o}
		if format == "reddb" && len(o.State) > 0 {
			w.previous = new(record.Hash)
			if err := w.previous.UnmarshalText(o.State); err != nil {
				return nil, fmt.Errorf("the saved end of the reddb chain: %w", err)
			}
		}
		return w, nil
	}
	if near := field.Nearest(format, Formats()); near != "" {
		return nil, fmt.Errorf("there is no format %q; did you mean %s?", format, near)
	}
	return nil, fmt.Errorf("there is no format %q; the formats are %s", format, strings.Join(Formats(), ", "))
}

// Header returns CSV's header row without a line ending, and nil for other formats.
func (w *Writer) Header() []byte {
	if w.layout.name != "csv" {
		return nil
	}
	return []byte(strings.Join(columns, ","))
}

// Append appends a stored line, given without its line feed, in the writer's
// format. The result holds no CR or LF. After an error, dst and the writer are
// as they were.
func (w *Writer) Append(dst, stored []byte) ([]byte, error) {
	r, err := record.Parse(stored)
	if err != nil {
		return dst, err
	}
	if bytes.IndexByte(stored, '\n') >= 0 || bytes.IndexByte(stored, '\r') >= 0 || !jsontext.Value(stored).IsValid() {
		return dst, fmt.Errorf("seq %d: %w", r.Seq, errDamaged)
	}
	extended, err := w.layout.append(w, dst, &r)
	if err != nil {
		return dst, fmt.Errorf("seq %d as %s: %w", r.Seq, w.layout.name, err)
	}
	return extended, nil
}

var errDamaged = errors.New("the record is not one line of valid JSON; run auditseal repair")

// State returns, as text, what a later writer needs to go on from the last line
// appended. It is nil if nothing is needed.
func (w *Writer) State() []byte {
	if w.previous == nil {
		return nil
	}
	return []byte(w.previous.String())
}

// appendStored does not unwrap a line imported from another log. That would
// break this log's chain in the output, and let a sender pass a line off as ours.
func (*Writer) appendStored(dst []byte, r *record.Record) ([]byte, error) {
	return append(dst, r.Line...), nil
}
