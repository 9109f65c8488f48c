package cli

import (
	"bufio"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/search"
)

func queryFormats() []string { return append([]string{"table"}, render.Formats()...) }

// A printer writes records in one format.
type printer interface {
	print(search.Hit) error
	flush() error
}

func (a *app) newPrinter(f *queryFlags, zone *time.Location, severalLogs bool) (printer, error) {
	format := f.format
	columns, err := parseColumns(f.columns)
	switch {
	case err != nil:
		return nil, err
	case format == "table", format == "" && isTerminal(a.stdout):
		return newRecordTable(a.stdout, columns, zone, severalLogs), nil
	case columns != nil && format == "":
		return columnLines{a.newLinePrinter(), columns}, nil
	case columns != nil:
		return nil, errColumnsFormat
	case format == "", format == "auditseal":
		return a.newLinePrinter(), nil
	case !slices.Contains(queryFormats(), format):
		return nil, fmt.Errorf("--format: there is no format %q; the formats are %s", format, strings.Join(queryFormats(), ", "))
	}
	// No key is given: a search shows unverified records too, so it must not sign.
	writer, err := render.New(format, render.Options{})
	if err != nil {
		return nil, err
	}
	out := &formatPrinter{linePrinter: a.newLinePrinter(), format: writer}
	if header := writer.Header(); header != nil {
		err = out.printLine(header)
	}
	return out, err
}

// A linePrinter writes the stored lines as they are.
type linePrinter struct{ *bufio.Writer }

func (a *app) newLinePrinter() linePrinter { return linePrinter{bufio.NewWriterSize(a.stdout, 64<<10)} }

func (p linePrinter) print(hit search.Hit) error { return p.printLine(hit.Line) }

func (p linePrinter) printLine(text []byte) error {
	_, _ = p.Write(text) // the writer keeps its first error
	return p.WriteByte('\n')
}

func (p linePrinter) flush() error { return p.Flush() }

// A formatPrinter converts each record to an export format.
type formatPrinter struct {
	linePrinter
	format *render.Writer
	text   []byte
}

func (p *formatPrinter) print(hit search.Hit) (err error) {
	if p.text, err = p.format.Append(p.text[:0], hit.Line); err != nil {
		if hit.Unverified {
			return nil // it is no longer a record, and has been named as damage
		}
		return err
	}
	return p.printLine(p.text)
}
