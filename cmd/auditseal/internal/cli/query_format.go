package cli

import (
	"bufio"
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/export/render"
)

func queryFormats() []string { return append([]string{"table"}, render.Formats()...) }

// A printer writes records in one format.
type printer interface {
	print(stored []byte) error
	flush() error
}

func (a *app) newPrinter(format string, severalLogs bool) (printer, error) {
	switch {
	case format == "table", format == "" && isTerminal(a.stdout):
		return newTable(a.stdout, severalLogs), nil
	case format == "", format == "auditseal":
		return a.newLinePrinter(), nil
	case !slices.Contains(queryFormats(), format):
		return nil, fmt.Errorf("--format: there is no format %q; the formats are %s", format, strings.Join(queryFormats(), ", "))
	}
	// No key is given: a search verifies nothing, so it must not sign.
	writer, err := render.New(format, render.Options{})
	if err != nil {
		return nil, err
	}
	out := &formatPrinter{linePrinter: a.newLinePrinter(), format: writer}
	if header := writer.Header(); header != nil {
		err = out.linePrinter.print(header)
	}
	return out, err
}

// A linePrinter writes the stored lines as they are.
type linePrinter struct{ *bufio.Writer }

func (a *app) newLinePrinter() linePrinter { return linePrinter{bufio.NewWriterSize(a.stdout, 64<<10)} }

func (p linePrinter) print(stored []byte) error {
	_, _ = p.Write(stored) // the writer keeps its first error
	return p.WriteByte('\n')
}

func (p linePrinter) flush() error { return p.Flush() }

// A formatPrinter converts each record to an export format.
type formatPrinter struct {
	linePrinter
	format *render.Writer
	text   []byte
}

func (p *formatPrinter) print(stored []byte) (err error) {
	if p.text, err = p.format.Append(p.text[:0], stored); err != nil {
		return err
	}
	return p.linePrinter.print(p.text)
}
