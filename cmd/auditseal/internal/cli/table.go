package cli

import (
	"bufio"
	"io"
	"os"
	"strings"

	"github.com/rivo/uniseg"
	"golang.org/x/term"

	"github.com/auditseal/auditseal/internal/util/printable"
)

// A table prints rows in columns. It buffers rows to measure them, and a column only ever grows wider.
type table struct {
	out           *bufio.Writer
	header        []string
	pending       [][]string
	widths        []int
	terminalWidth int // the terminal's columns, or 0
	// essential columns are shown however narrow the terminal is.
	essential int
}

// newTableOf returns a table with the given columns, for row.
func newTableOf(w io.Writer, header ...string) *table {
	t := &table{out: bufio.NewWriter(w), header: header, essential: 5}
	if file, ok := w.(*os.File); ok {
		t.terminalWidth, _, _ = term.GetSize(int(file.Fd())) // 0 for a pipe
	}
	return t
}

func (t *table) row(cells ...string) error {
	const maxPending, maxCellRunes = 200, 60
	for i, cell := range cells {
		cells[i] = printable.Text(cell)
		if runes := []rune(cells[i]); len(runes) > maxCellRunes {
			cells[i] = string(runes[:maxCellRunes-1]) + "…"
		}
	}
	t.pending = append(t.pending, cells)
	if len(t.pending) < maxPending {
		return nil
	}
	return t.flush()
}

func (t *table) flush() error {
	if t.widths == nil && len(t.pending) > 0 {
		t.pending = append([][]string{t.header}, t.pending...)
		t.widths = make([]int, len(t.header))
	}
	for _, cells := range t.pending {
		for i, cell := range cells {
			t.widths[i] = max(t.widths[i], uniseg.StringWidth(cell))
		}
	}
	for _, cells := range t.pending {
		var text strings.Builder
		used := 0
		for i, cell := range cells {
			// Columns stand in order of importance, so a narrow terminal loses the last ones.
			used += t.widths[i] + 2
			if t.terminalWidth > 0 && used-2 > t.terminalWidth && i >= t.essential {
				break
			}
			text.WriteString(cell + strings.Repeat(" ", t.widths[i]-uniseg.StringWidth(cell)+2))
		}
		_, _ = t.out.WriteString(strings.TrimRight(text.String(), " ") + "\n") // Flush reports the error
	}
	t.pending = t.pending[:0]
	return t.out.Flush()
}
