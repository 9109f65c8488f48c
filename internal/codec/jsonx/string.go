package jsonx

import "unicode/utf8"

const hexDigits = "0123456789abcdef"

// plain marks the bytes that stand for themselves inside a JSON string.
var plain = func() (table [256]bool) {
	for b := 0x20; b < utf8.RuneSelf; b++ {
		table[b] = b != '"' && b != '\\'
	}
	return table
}()

// AppendString appends s as a JSON string. See [AppendChecked] for broken UTF-8.
func AppendString(dst []byte, s string) []byte {
	dst, _ = AppendChecked(dst, s)
	return dst
}

// AppendChecked appends s as a JSON string and reports whether s was valid
// UTF-8. A broken byte becomes the four characters \xNN, so it stays visible.
func AppendChecked(dst []byte, s string) (_ []byte, valid bool) {
	valid = true
	dst = append(dst, '"')
	copied := 0
	for at := plainRun(s); at < len(s); at += plainRun(s[at:]) {
		b := s[at]
		if b >= utf8.RuneSelf {
			if _, size := utf8.DecodeRuneInString(s[at:]); size > 1 {
				at += size
				continue
			}
			valid = false
		}
		dst = appendEscape(append(dst, s[copied:at]...), b)
		at++
		copied = at
	}
	return append(append(dst, s[copied:]...), '"'), valid
}

func appendEscape(dst []byte, b byte) []byte {
	switch b {
	case '"', '\\':
		return append(dst, '\\', b)
	case '\b':
		return append(dst, `\b`...)
	case '\f':
		return append(dst, `\f`...)
	case '\n':
		return append(dst, `\n`...)
	case '\r':
		return append(dst, `\r`...)
	case '\t':
		return append(dst, `\t`...)
	}
	if b < 0x20 {
		return append(dst, '\\', 'u', '0', '0', hexDigits[b>>4], hexDigits[b&15])
	}
	return append(dst, '\\', '\\', 'x', hexDigits[b>>4], hexDigits[b&15])
}

// AppendName starts a member of the object that dst ends in: a comma if one is
// needed, the quoted name and a colon.
func AppendName(dst []byte, name string) []byte {
	return append(AppendString(AppendComma(dst), name), ':')
}

// AppendComma appends a comma unless dst ends by opening an object or an array.
func AppendComma(dst []byte) []byte {
	if last := dst[len(dst)-1]; last == '{' || last == '[' {
		return dst
	}
	return append(dst, ',')
}

// AppendStrings appends an array of strings.
func AppendStrings(dst []byte, texts []string) []byte {
	dst = append(dst, '[')
	for _, text := range texts {
		dst = AppendString(AppendComma(dst), text)
	}
	return append(dst, ']')
}

// EscapeInvalid returns s with each byte that is not valid UTF-8 written as \xNN.
func EscapeInvalid(s string) string {
	if utf8.ValidString(s) {
		return s
	}
	return Value(AppendString(nil, s)).Text()
}

// AppendUnrepaired appends s as a JSON string with its broken bytes as they are,
// for [Repair] to find.
func AppendUnrepaired(dst []byte, s string) []byte {
	dst = append(dst, '"')
	for _, b := range []byte(s) {
		if plain[b] || b >= utf8.RuneSelf {
			dst = append(dst, b)
		} else {
			dst = appendEscape(dst, b)
		}
	}
	return append(dst, '"')
}
