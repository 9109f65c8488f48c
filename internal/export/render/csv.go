package render

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/record"
)

// columns start with what a person looks for. The last ones mark a row as ours
// when it is read back.
var columns = []string{
	"seq", "ts", "action", "outcome", "principal", "resource", "reason", "tenant", "scope", "remote_addr",
	"correlation_id", "event_id", "action_version", "principal_kind", "resource_kind", "auth_source",
	"authenticated_by", "presenter", "policy", "approvers", "detail", "format", "submitter", "sanitized",
	"recorded_at", "hlc", "log", "v",
}

func (*Writer) appendCSV(dst []byte, r *record.Record) ([]byte, error) {
	values := make([]jsonx.Value, len(columns))
	for name, value := range jsonx.Value(r.Line).Members() {
		if at := slices.Index(columns, string(name.Bytes())); at >= 0 {
			values[at] = value
		}
	}
	for at, value := range values {
		if at > 0 {
			dst = append(dst, ',')
		}
		dst = appendCell(dst, value)
	}
	return dst, nil
}

// appendCell appends one quoted cell. Text that a spreadsheet would run as a formula gets
// a leading apostrophe.
func appendCell(dst []byte, value jsonx.Value) []byte {
	text := value.Text()
	formula := startsFormula(text)
	if value.Kind() == jsonx.String {
		text = printable.Text(text)
	} else {
		text = visibleJSON(text)
	}
	if formula {
		text = "'" + text
	}
	if strings.ContainsAny(text, `",;`) || strings.TrimSpace(text) != text {
		text = `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	return append(dst, text...)
}

// startsFormula allows for spreadsheets that trim a cell, or take the full-width
// signs for the plain ones.
func startsFormula(cell string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(cell, " \u00a0\u3000"))
	return strings.ContainsRune("=+-@\t\r＝＋－＠", first)
}

// visibleJSON is [printable.Text] in JSON's own escapes, so that the cell still parses.
func visibleJSON(text string) string {
	shown := make([]byte, 0, len(text))
	for _, r := range text {
		if unicode.IsGraphic(r) {
			shown = utf8.AppendRune(shown, r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			shown = fmt.Appendf(shown, `\u%04x`, unit)
		}
	}
	return string(shown)
}
