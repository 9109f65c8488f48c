package reader

import (
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/transform"
)

const byteOrderMark = "\ufeff"

var (
	utf16LE = wideDecoder{order: binary.LittleEndian, width: 2}
	utf16BE = wideDecoder{order: binary.BigEndian, width: 2}
	utf32LE = wideDecoder{order: binary.LittleEndian, width: 4}
	utf32BE = wideDecoder{order: binary.BigEndian, width: 4}
)

// encodingNamed returns the decoder for --encoding, or nil for UTF-8.
func encodingNamed(name string) (transform.Transformer, error) {
	switch strings.ReplaceAll(strings.ToLower(name), "-", "") {
	case "", "utf8":
		return nil, nil
	case "utf16", "utf16le":
		return utf16LE, nil
	case "utf16be":
		return utf16BE, nil
	}
	if encoding, err := htmlindex.Get(name); err == nil {
		return encoding.NewDecoder(), nil
	}
	if encoding, err := ianaindex.IANA.Encoding(name); err == nil && encoding != nil {
		return encoding.NewDecoder(), nil
	}
	return nil, fmt.Errorf("--encoding: there is no encoding %q; use a name such as windows-1252, iso-8859-2, shift_jis or utf-16le", name)
}

// decode puts a decoder under the window if the text is not UTF-8. What the
// text itself shows counts for more than the name that was given.
func (w *window) decode(name string) error {
	decoder, err := encodingNamed(name)
	if err != nil {
		return err
	}
	first, _ := w.at(0)
	second, ok := w.at(1)
	switch {
	case w.hasPrefix(byteOrderMark):
		decoder = nil
	case w.hasPrefix("\xff\xfe\x00\x00"):
		decoder = utf32LE
	case w.hasPrefix("\x00\x00\xfe\xff"):
		decoder = utf32BE
	case w.hasPrefix("\xff\xfe"), ok && first != 0 && second == 0 && w.isWide(2, 3):
		decoder = utf16LE
	case w.hasPrefix("\xfe\xff"), first == 0 && second != 0 && w.isWide(3, 2):
		decoder = utf16BE
	}
	if decoder != nil {
		w.source = transform.NewReader(w.detach(), decoder)
	}
	return nil
}

// isWide reports whether two positions hold an ASCII character of UTF-16.
func (w *window) isWide(low, high int) bool {
	character, _ := w.at(low)
	zero, ok := w.at(high)
	return ok && character != 0 && zero == 0
}

// wideDecoder decodes UTF-16 or UTF-32. The decoders of x/text put U+FFFD for a
// broken unit; this one puts a broken byte, so that the damage is still seen.
type wideDecoder struct {
	transform.NopResetter
	order binary.ByteOrder
	width int
}

func (t wideDecoder) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		if len(dst)-written < utf8.UTFMax {
			return written, read, transform.ErrShortDst
		}
		r, size := t.next(src[read:])
		if size > len(src)-read && !atEOF {
			return written, read, transform.ErrShortSrc
		}
		if utf8.ValidRune(r) {
			written += utf8.EncodeRune(dst[written:], r)
		} else {
			dst[written] = 0xff
			written++
		}
		read = min(read+size, len(src))
	}
	return written, read, nil
}

// next returns the first character, valid or not, and the bytes that it needs.
func (t wideDecoder) next(src []byte) (r rune, size int) {
	const broken = -1
	switch {
	case len(src) < t.width:
		return broken, t.width
	case t.width == 4:
		return rune(t.order.Uint32(src)), 4
	}
	if r = rune(t.order.Uint16(src)); !utf16.IsSurrogate(r) {
		return r, 2
	}
	if len(src) < 4 {
		return broken, 4
	}
	if r = utf16.DecodeRune(r, rune(t.order.Uint16(src[2:]))); r == utf8.RuneError {
		return broken, 2
	}
	return r, 4
}
