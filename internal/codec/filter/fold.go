package filter

import (
	"bytes"
	"encoding/binary"
	"unicode"
	"unicode/utf8"
)

// appendFolded appends text with each letter in the one case that all its cases share.
func appendFolded(dst, text []byte) []byte {
	const ones = 0x0101010101010101
	for len(text) > 0 {
		for len(text) >= 8 { // eight ASCII characters at a time
			word := binary.LittleEndian.Uint64(text)
			if word&(0x80*ones) != 0 {
				break
			}
			// The top bit of a byte is set in the first sum from A on, and in the second past Z.
			capitals := (word + (0x80-'A')*ones) &^ (word + (0x7f-'Z')*ones) & (0x80 * ones)
			dst, text = binary.LittleEndian.AppendUint64(dst, word|capitals>>2), text[8:]
		}
		for len(text) > 0 && text[0] < utf8.RuneSelf {
			b := text[0]
			if 'A' <= b && b <= 'Z' {
				b += 'a' - 'A'
			}
			dst, text = append(dst, b), text[1:]
		}
		for len(text) > 0 && text[0] >= utf8.RuneSelf {
			r, size := utf8.DecodeRune(text)
			dst, text = utf8.AppendRune(dst, foldRune(r)), text[size:]
		}
	}
	return dst
}

// foldRune goes by way of the capital, which joins letters such as σ and ς.
func foldRune(r rune) rune {
	const firstCaseless, lastCaseless = 0x2E80, 0xA63F // the scripts of East Asia
	if firstCaseless <= r && r <= lastCaseless {
		return r
	}
	return unicode.ToLower(unicode.ToUpper(r))
}

// mayContainFolded reports whether text, once folded, contains the start of needle. It folds
// a piece at a time, on the stack.
func mayContainFolded(text, needle []byte) bool {
	const maxNeedle, pieceLength = 32, 512
	const maxGrowth = 3 // a broken byte becomes U+FFFD
	var buffer [maxNeedle + maxGrowth*pieceLength]byte
	needle = needle[:min(len(needle), maxNeedle)]
	for folded := buffer[:0]; len(text) > 0; {
		end := min(len(text), pieceLength)
		for end < len(text) && end > pieceLength-utf8.UTFMax && !utf8.RuneStart(text[end]) {
			end--
		}
		folded, text = appendFolded(folded, text[:end]), text[end:]
		if bytes.Contains(folded, needle) {
			return true
		}
		folded = append(folded[:0], folded[max(len(folded)-len(needle), 0):]...)
	}
	return len(needle) == 0
}
