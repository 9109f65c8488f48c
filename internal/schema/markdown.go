package schema

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/printable"
)

// Markdown returns a page that describes a catalog. Nothing in the catalog can
// become markup.
func Markdown(c *catalog.Catalog) []byte {
	var p page
	p.block("# " + escapeMarkdown(c.Name))
	p.block(escapeMarkdown(c.Description))
	if c.Closed {
		p.block("The catalog is closed: a field in `detail` that is not declared is refused.")
	} else {
		p.block("The catalog is open: an event may hold fields that are not declared.")
	}
	rows := make([][]string, len(c.Events))
	for i, event := range c.Events {
		version, failure := "any", "the call fails"
		if event.Version != 0 {
			version = strconv.FormatInt(event.Version, 10)
		}
		if event.BestEffort {
			failure = "the caller goes on"
		}
		var required []string
		for _, f := range slices.Concat(c.Required, event.Required) {
			required = append(required, f.Path)
		}
		rows[i] = []string{code(event.Name), version, codes(required, ", "), failure}
	}
	p.table([]string{"Event", "Version", "Required", "If it cannot be written"}, rows)
	if len(c.Required)+len(c.Optional)+len(c.Forbidden) > 0 {
		p.block("## Every event")
		p.fields(c.Required, c.Optional, c.Forbidden)
	}
	for _, event := range c.Events {
		if event.Version == 0 {
			p.block("## " + code(event.Name))
		} else {
			p.block(fmt.Sprintf("## %s, version %d", code(event.Name), event.Version))
		}
		p.block(escapeMarkdown(event.Description))
		p.fields(event.Required, event.Optional, event.Forbidden)
	}
	return bytes.TrimSuffix(p.Bytes(), []byte("\n"))
}

type page struct{ bytes.Buffer }

func (p *page) block(text string) {
	if text != "" {
		p.WriteString(text + "\n\n")
	}
}

func (p *page) table(header []string, rows [][]string) {
	if len(rows) == 0 {
		return
	}
	for _, cells := range slices.Concat([][]string{header, slices.Repeat([]string{"---"}, len(header))}, rows) {
		p.WriteString("| " + strings.Join(cells, " | ") + " |\n")
	}
	p.WriteByte('\n')
}

func (p *page) fields(required, optional []catalog.Field, forbidden []string) {
	var rows [][]string
	for n, f := range slices.Concat(required, optional) {
		need := "required"
		if n >= len(required) {
			need = "optional"
		}
		if len(f.Values) > 0 {
			f.Type = cmp.Or(f.Type, catalog.String)
		}
		paths := codes(slices.Concat([]string{f.Path}, f.Or), " or ")
		rows = append(rows, []string{paths, need, escapeMarkdown(string(f.Type)), codes(f.Values, ", "), escapeMarkdown(f.Description)})
	}
	p.table([]string{"Field", "Need", "Type", "Values", "Description"}, rows)
	if len(forbidden) > 0 {
		p.block("Forbidden: " + codes(forbidden, ", ") + ".")
	}
}

// markup matches what could format text, start a block, or become a link by itself.
var markup = lazy.Regexp("[\\\\`*_~\\[\\]<>|&#$@!{}]|^[-+=:]|://|^\\d+[.)]|(?i:www)\\.")

// escapeMarkdown returns text as one inert line.
func escapeMarkdown(text string) string {
	return markup().ReplaceAllStringFunc(printable.Text(strings.Join(strings.Fields(text), " ")), func(match string) string {
		return match[:len(match)-1] + `\` + match[len(match)-1:]
	})
}

// code returns a name as a code span, or as plain text if a span in a table could not hold it.
func code(name string) string {
	if name = printable.Text(name); strings.TrimSpace(name) == "" {
		name = strconv.Quote(name)
	}
	if strings.ContainsAny(name, "`|") {
		return escapeMarkdown(name)
	}
	return "`" + name + "`"
}

func codes(names []string, separator string) string {
	spans := make([]string, len(names))
	for i, name := range names {
		spans[i] = code(name)
	}
	return strings.Join(spans, separator)
}
