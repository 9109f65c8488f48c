package secrets

import "bytes"

// findInElements finds the content of XML elements that are named as secrets: by their own
// name, by an attribute, or by the element before them. Attributes are assignments.
func (f *finder) findInElements() {
	labelEnd := 0 // up to here, a label or an enclosing element has named a secret
	for at := f.next(0, "<"); at < len(f.text); at = f.next(at, "<") {
		start := at + 1
		nameEnd := f.nameEnd(start)
		if f.byteAt(nameEnd) == ':' { // a namespace
			start, nameEnd = nameEnd+1, f.nameEnd(nameEnd+1)
		}
		at = f.next(nameEnd, "<>")
		if nameEnd == start || f.byteAt(at) != '>' || f.text[at-1] == '/' || at > nameEnd && !isSpace(f.text[nameEnd]) {
			continue
		}
		name := f.text[start:nameEnd]
		secret, role := f.readName(name)
		secret = secret || f.hasSecretLabel(f.text[nameEnd:at]) || at < labelEnd && role == labelled
		if !secret && !role.isLabel() {
			continue
		}
		content, end := f.content(at+1, name)
		text := f.text[content.start:content.end]
		switch {
		case secret && len(bytes.TrimSpace(text)) == 0 && !hasPrefix(f.text[end:], "</"), !secret && f.isSecretName(text):
			labelEnd = end + labelReach
		case secret && len(bytes.TrimSpace(text)) > 0 && (hasPrefix(f.text[end:], "</") || !isSpace(text[0])): // not "usage: login <password> <host>"
			f.add(content)
		case !secret && f.followsSibling(start):
			labelEnd = 0
		}
		at = end
	}
}

// findInEscapedXML looks for elements in XML that is held as the text of other XML.
func (f *finder) findInEscapedXML() {
	if f.decoded == maxDecodings || !bytes.Contains(f.text, []byte("lt;")) {
		return
	}
	plain, offsets := unescapeXML(f.text)
	inner := finder{Screen: f.Screen, text: plain, decoded: f.decoded + 1}
	inner.findInElements()
	inner.findInEscapedXML()
	for _, secret := range inner.found {
		f.add(span{offsets.of(secret.start), offsets.of(secret.end)})
	}
}

var entities = [...]struct {
	escaped string
	plain   byte
}{{"&lt;", '<'}, {"&gt;", '>'}, {"&amp;", '&'}, {"&quot;", '"'}, {"&apos;", '\''}}

func unescapeXML(text []byte) (plain []byte, o offsets) {
	plain, o = make([]byte, 0, len(text)), make(offsets, 0, len(text)+1)
	for at := 0; at < len(text); {
		b, length := text[at], 1
		for _, entity := range entities {
			if hasPrefix(text[at:], entity.escaped) {
				b, length = entity.plain, len(entity.escaped)
			}
		}
		plain, o = append(plain, b), append(o, int32(at))
		at += length
	}
	return plain, append(o, int32(len(text)))
}

// followsSibling reports whether a closed value lies shortly before the position, so that a
// label there starts the next pair.
func (f *finder) followsSibling(at int) bool {
	return bytes.Contains(bytes.ToLower(f.text[max(at-labelReach, 0):at]), []byte("value>"))
}

// content returns the text of an element up to its first child or its end, and where that is.
func (f *finder) content(start int, name []byte) (content span, end int) {
	const cdata = "<![CDATA["
	if at := f.skip(start, whiteSpace); hasPrefix(f.text[at:], cdata) {
		content, end, _ = f.until(at+len(cdata), "]]>")
		return content, end
	}
	end = f.next(start, "<")
	if f.skip(start, whiteSpace) < end { // a < that was not escaped
		if n := bytes.Index(f.ahead(end, labelReach), []byte("</")); n > 0 && bytes.HasPrefix(f.text[end+n+2:], name) {
			end += n
		}
	}
	return span{start, end}, end
}

// hasSecretLabel reports whether one of a tag's attributes is like name="password".
func (f *finder) hasSecretLabel(attributes []byte) bool {
	for {
		before, after, found := bytes.Cut(attributes, []byte("="))
		if !found {
			return false
		}
		name, _ := nameBefore(before)
		attributes = bytes.TrimLeft(after, `\"'`)
		end := bytes.IndexAny(attributes, `\"'=`)
		if _, role := f.readNameInText(name); role.isLabel() && end > 0 && f.isSecretName(attributes[:end]) {
			return true
		}
	}
}
