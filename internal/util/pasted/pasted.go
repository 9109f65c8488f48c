// Package pasted undoes what mail, editors and shells do to a key or a signed note.
//
// It changes only the encoding and the ends of lines. A signature is checked on the
// result, so nothing that it restores has to be trusted.
package pasted

import (
	"bytes"
	"encoding/binary"
	"strings"
	"unicode"
	"unicode/utf16"
)

// Text returns text as UTF-8 lines that end in LF. It removes byte-order marks,
// indentation, quoting, code fences, trailing spaces and extra blank lines.
func Text(text []byte) []byte {
	var lines []string
	blank := false
	whole := unquote(trim(string(UTF8(text))))
	for line := range strings.SplitSeq(strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n").Replace(whole), "\n") {
		line = unquote(trim(strings.TrimLeftFunc(line, func(r rune) bool { return r == '>' || isBlank(r) })))
		switch {
		case strings.HasPrefix(line, "```"):
		case line == "":
			blank = len(lines) > 0
		case blank:
			lines, blank = append(lines, "", restoreDash(line)), false
		default:
			lines = append(lines, restoreDash(line))
		}
	}
	return []byte(strings.Join(lines, "\n") + "\n")
}

// Line is [Text] for a key of one line. The result has no line feed at its end.
func Line(text string) string { return strings.TrimSuffix(string(Text([]byte(text))), "\n") }

// isBlank includes the invisible characters, such as a byte-order mark.
func isBlank(r rune) bool { return unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) || r == '\x1a' }

func trim(text string) string { return strings.TrimFunc(text, isBlank) }

// unquote removes one pair of quotes, unless the text has more of them.
func unquote(text string) string {
	for _, pair := range [][2]string{{`"`, `"`}, {"'", "'"}, {"`", "`"}, {"“", "”"}} {
		inner, opened := strings.CutPrefix(text, pair[0])
		if inner, closed := strings.CutSuffix(inner, pair[1]); opened && closed && !strings.Contains(inner, pair[1]) {
			return trim(inner)
		}
	}
	return text
}

// restoreDash restores the em dash that starts a signature line, which is a note's only
// character outside ASCII. These are its forms in Windows code pages, and as people type it.
func restoreDash(line string) string {
	if words := strings.Fields(line); len(words) == 3 {
		switch words[0] {
		case "—", "\x97", "â€”", "ΓÇö", "ÔÇö", "–", "--", "-", "?", "???":
			return "— " + words[1] + " " + words[2]
		}
	}
	return line
}

// UTF8 decodes UTF-16, and drops a byte-order mark. Without one, it goes by the zero in
// the first character.
func UTF8(text []byte) []byte {
	var order binary.ByteOrder
	switch {
	case len(text) < 2:
		return text
	case bytes.HasPrefix(text, []byte("\xff\xfe")), text[0] != 0 && text[1] == 0:
		order = binary.LittleEndian
	case bytes.HasPrefix(text, []byte("\xfe\xff")), text[0] == 0 && text[1] != 0:
		order = binary.BigEndian
	default:
		return bytes.TrimPrefix(text, []byte("\ufeff"))
	}
	units := make([]uint16, len(text)/2)
	for i := range units {
		units[i] = order.Uint16(text[2*i:])
	}
	return []byte(strings.TrimPrefix(string(utf16.Decode(units)), "\ufeff"))
}
