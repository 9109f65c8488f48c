package pasted_test

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/auditseal/auditseal/internal/util/pasted"
)

func wide(order binary.AppendByteOrder, text string) string {
	var encoded []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		encoded = order.AppendUint16(encoded, unit)
	}
	return string(encoded)
}

func TestText(t *testing.T) {
	const note = "audit-1\n7\nAAAA\n\n— audit-1 BBBB\n"
	ends := func(with string) string { return strings.ReplaceAll(note, "\n", with) }
	for name, text := range map[string]string{
		"as it was":          note,
		"trailing spaces":    ends(" \t\u00a0\n"),
		"indented":           "    " + ends("\n    "),
		"quoted in a reply":  "> " + ends(" \n> "),
		"in quotes":          `"` + strings.TrimSpace(note) + `" `,
		"in a code fence":    "```text\n" + note + "```\n",
		"CRLF":               "\ufeff\r\n" + ends("\r\n"),
		"CR":                 ends("\r"),
		"extra blank lines":  strings.Replace(note, "\n\n", "\n\n\n", 1) + "\n",
		"Windows-1252":       strings.Replace(note, "—", "\x97", 1),
		"UTF-16 big-endian":  wide(binary.BigEndian, "\ufeff"+note),
		"UTF-16 with no BOM": wide(binary.LittleEndian, note),
		"PowerShell's >":     wide(binary.LittleEndian, "\ufeff"+strings.Replace(ends("\r\n"), "—", "ΓÇö", 1)),
	} {
		if got := string(pasted.Text([]byte(text))); got != note {
			t.Errorf("%s: %q", name, got)
		}
	}
	const record = `{"a":" > x  — \"y\" "}` + "\n"
	if got := string(pasted.Text([]byte(record))); got != record {
		t.Errorf("a record became %q", got)
	}
}
