package secrets

import (
	"bytes"
	"encoding/hex"
)

// findURLPasswords finds the password in scheme://user:password@host.
func (f *finder) findURLPasswords() {
	const maxLength = 512
	for at := 0; ; {
		n := bytes.Index(f.text[at:], []byte("://"))
		if n < 0 {
			return
		}
		at = f.next(at+n+len("://"), whiteSpace+`/:"?#`)
		rest := f.ahead(at, maxLength+len(":@"))
		if !hasPrefix(rest, ":") || bytes.IndexByte(rest, '@') < 0 {
			continue
		}
		rest = rest[1:]
		if end := bytes.IndexAny(rest, whiteSpace+`"`); end >= 0 {
			rest = rest[:end]
		}
		// A password that was not escaped may hold an @ or a slash.
		authority, _, _ := bytes.Cut(rest, []byte("/"))
		length := bytes.LastIndexByte(authority, '@')
		if length <= 0 {
			length = bytes.IndexByte(rest, '@')
		}
		afterPort := bytes.TrimLeft(rest, "0123456789")
		if length > 0 && (len(afterPort) == len(rest) || !bytes.ContainsAny(afterPort[:1], "/?#")) {
			f.add(span{at + 1, at + 1 + length})
		}
	}
}

// parameterEnd returns where a value in a query string ends.
func (f *finder) parameterEnd(at int) int {
	for {
		at = f.next(at, whiteSpace+`&"'\<)`)
		if b := f.byteAt(at); b == 0 && at == len(f.text) || b == '&' || isSpace(b) || f.endsValue(at+1) || hasPrefix(f.text[at:], "</") {
			return at
		}
		at++
	}
}

// maxDecodings bounds URLs within URLs.
const maxDecodings = 3

// findInQueries reads the parameters of URLs and forms, and any other percent-encoded word.
// Each is decoded by itself, so that a secret ends where its parameter does.
func (f *finder) findInQueries() {
	if f.decoded == maxDecodings || !bytes.ContainsAny(f.text, "%&+") {
		return
	}
	args := arguments{Screen: f.Screen}
	var previous []byte
	for start := 0; start < len(f.text); {
		end := f.next(start, whiteSpace+`&?"`)
		name, _, assigned := bytes.Cut(f.text[start:end], []byte("="))
		valueStart := start
		if assigned {
			valueStart += len(name) + 1
			f.findEncoded(span{start, valueStart - 1}, false)
		}
		// A parameter that is repeated lists arguments, as in Kubernetes' exec?command=db&command=--password.
		if !bytes.Equal(name, previous) {
			args, previous = arguments{Screen: f.Screen}, name
		}
		value := span{valueStart, end}
		if plainName, _ := decode(name, true); assigned && len(plainName) < len(name) && f.isSecretName(plainName) {
			f.add(value)
		} else if assigned {
			plain, offsets := decode(f.text[valueStart:end], true)
			if from, secret := args.nextWhole(plain); secret && (isAnyOf(name, "command", "cmd", "arg", "args", "argv") || hasPrefix(plain, "-")) {
				f.add(span{valueStart + offsets.of(from), end})
			}
		}
		f.findEncoded(value, assigned)
		start = end + 1
	}
}

// findEncoded looks for secrets in the decoded form of a part of the text.
func (f *finder) findEncoded(part span, plusIsSpace bool) {
	plain, offsets := decode(f.text[part.start:part.end], plusIsSpace)
	if offsets == nil {
		return
	}
	inner := finder{Screen: f.Screen, text: plain, decoded: f.decoded + 1}
	inner.findAll()
	for _, secret := range inner.found {
		f.add(span{part.start + offsets.of(secret.start), part.start + offsets.of(secret.end)})
	}
}

// offsets map the positions in decoded text to those in the encoded. nil means that nothing changed.
type offsets []int32

func (o offsets) of(at int) int {
	if o == nil {
		return at
	}
	return int(o[at])
}

// decode undoes percent-encoding, and leaves a % that starts no escape as it is.
func decode(text []byte, plusIsSpace bool) (plain []byte, o offsets) {
	if bytes.IndexByte(text, '%') < 0 && (!plusIsSpace || bytes.IndexByte(text, '+') < 0) {
		return text, nil
	}
	plain, o = make([]byte, 0, len(text)), make(offsets, 0, len(text)+1)
	for at := 0; at < len(text); at++ {
		o = append(o, int32(at))
		switch b := text[at]; {
		case b == '%' && isEscape(text[at+1:]):
			plain, _ = hex.AppendDecode(plain, text[at+1:at+3]) // the digits were checked
			at += 2
		case b == '+' && plusIsSpace:
			plain = append(plain, ' ')
		default:
			plain = append(plain, b)
		}
	}
	if bytes.Equal(plain, text) {
		return text, nil
	}
	return plain, append(o, int32(len(text)))
}

// isEscape reports whether the text after a % starts with two hex digits.
func isEscape(after []byte) bool {
	isHex := func(b byte) bool { return isDigit(b) || fold[b]-'a' < 6 }
	return len(after) >= 2 && isHex(after[0]) && isHex(after[1])
}
