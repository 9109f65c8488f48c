package reader

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/record"
)

// Text at the start of an input is held until what follows shows what it is:
// a title above a CSV header, the ordinary messages of a NAAS log, or damage.
const (
	maxHeldLines = 32
	maxHeldBytes = 256 << 10 // of one line
)

var syslogLine = lazy.Regexp(`^([A-Z][a-z]{2} +\d\d? |\d{4}-\d\d-\d\dT)\d\d:\d\d:\d\d\S* [\w.-]+ \S+: `)

type heldLine struct {
	line int
	text []byte
}

// readText reads a line that is not JSON. If that is a CSV header, it reads the
// whole table, and reports that the input is done.
func (p *parser) readText() (done bool, err error) {
	line := p.line
	if p.hasPrefix("\x00") {
		p.skipZeros()
		return false, nil
	}
	undecided := !p.sawJSON && p.options.Format != formats.JSON && p.options.Format != formats.NAAS && !p.decoder.ReadsJSON()
	ends := "\n"
	if undecided {
		ends = "\r\n"
	}
	text, whole := p.takeLine(ends)
	switch {
	case p.failed() && len(p.data) == 0:
		return false, nil
	case !whole:
		p.releaseHeld()
		p.refuse(line, text, p.options.Limits.TooLarge())
		return false, nil
	case p.addTextLine(line, text):
		p.sawJSON = true
		return false, nil
	case undecided && syslogLine().Match(text): // its message is outside content, which must not pass for a CSV header
		p.sawJSON = true
		p.releaseHeld()
		p.skipOrRefuseText(line, text)
		return false, nil
	case undecided && len(text) > maxHeldBytes && !p.decoder.SkipsText(text):
		p.releaseHeld()
		p.refuse(line, text, record.Problem{Message: fmt.Sprintf(
			"not a JSON object, and longer than the limit of %d bytes for a CSV header; see --from and --map", maxHeldBytes)})
		return false, nil
	case !undecided || len(text) > maxHeldBytes:
		p.releaseHeld()
		p.skipOrRefuseText(line, text)
		return false, nil
	}
	if table := p.tableForHeader(text); table != nil {
		if len(p.held) > 0 && p.options.Notice != nil {
			p.options.Notice(fmt.Sprintf("line %d is the CSV header; the text above it is left out", line))
		}
		p.held = nil
		p.readTable(table)
		return true, nil
	}
	if p.held = append(p.held, heldLine{line, text}); len(p.held) == maxHeldLines {
		err = p.endHeld()
	}
	return err != nil, err
}

// skipZeros refuses the run of zero bytes that a crash can leave in a file.
func (p *parser) skipZeros() {
	for n := 1; n > 0; p.consume(n) {
		n = p.skip(0, "\x00")
	}
	p.releaseHeld()
	p.refuse(p.line, nil, record.Problem{Message: "zero bytes stand where an event should; a crash can leave these"})
}

// skipOrRefuseText handles a line that is neither JSON nor CSV.
func (p *parser) skipOrRefuseText(line int, text []byte) {
	if p.decoder.SkipsText(text) {
		p.batch.Skipped++
		return
	}
	p.refuse(line, text, record.Problem{
		Message: "not a JSON object, nor a row under a CSV header with an action column; see --from and --map"})
}

// releaseHeld skips or refuses the held lines, once it is clear that no CSV header follows
// them.
func (p *parser) releaseHeld() {
	held := p.held
	p.held = nil
	for _, h := range held {
		p.skipOrRefuseText(h.line, h.text)
	}
}

// endHeld gives up waiting for a header. A table without one gets a single
// error rather than a refusal for each row.
func (p *parser) endHeld() error {
	if first, header := p.heldTable(); header != nil {
		p.line = first
		if len(header) > maxColumns {
			return fmt.Errorf("the table has more than the limit of %d columns; leave some out", maxColumns)
		}
		return p.decoder.NoHeader(header)
	}
	p.releaseHeld()
	return nil
}

// heldTable returns the first row of the table that the held lines end in, if they do.
func (p *parser) heldTable() (line int, header []string) {
	for _, delimiter := range []byte(delimiters) {
		rows := 0
		for _, h := range slices.Backward(p.held) {
			cells := splitLine(h.text, delimiter)
			if len(cells) < 2 || rows > 0 && len(cells) != len(header) ||
				bytes.HasSuffix(h.text, []byte("}")) || p.decoder.SkipsText(h.text) {
				break
			}
			line, header, rows = h.line, cells, rows+1
		}
		if rows >= 2 && rows > len(p.held)/2 {
			return line, header
		}
	}
	return 0, nil
}
