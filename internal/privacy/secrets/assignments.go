package secrets

import (
	"bytes"
	"slices"

	"github.com/auditseal/auditseal/internal/util/lazy"
)

// labelReach is how far after a label, as in field=password, its values may start.
const labelReach = 256

// An assignment is a name and the sign after it: name=, name:, "name" => and the like.
type assignment struct {
	name      []byte
	nameStart int
	sign      int  // where the sign starts
	inGoMap   bool // Go prints a map as map[name:value]
}

// findAssignments finds the values of secret names in query strings, connection strings,
// header lines, and the dumps of programming languages.
func (f *finder) findAssignments() {
	labelEnd := 0 // up to here, a label has named a secret
	var labelName []byte
	goMap := bytes.Index(f.text, []byte("map["))
	for at := 1; at < len(f.text); at++ {
		switch f.text[at] {
		case '}', '>':
			if f.text[at-1] != '=' {
				labelEnd = 0
			}
			continue
		case ';': // PHP serializes a member as s:8:"password";s:3:"…"
			if f.text[at-1] != '"' || !hasPrefix(f.text[at:], ";s:") {
				continue
			}
		case '=', ':':
		default:
			continue
		}
		a := assignment{sign: at, inGoMap: goMap >= 0 && goMap < at}
		a.name, a.nameStart = nameBefore(f.text[:at])
		switch secret, role := f.readNameInText(a.name); {
		case secret, f.isURLSignature(a):
			at = max(at, f.takeValue(a)-1)
		case at < labelEnd && (role == labelled || role == fromOrTo):
			at = max(at, f.takeValue(a)-1)
			labelEnd = at + labelReach
		case role.isLabel():
			label := bytes.TrimLeft(f.ahead(f.valueStart(a), maxNameLength), `\"'/`)
			if end := slices.IndexFunc(label, func(b byte) bool { return !isNameByte(b) && b != '/' }); end > 0 && f.isSecretName(label[:end]) {
				labelEnd, labelName = at+labelReach, a.name
				at = max(at, f.takeFormPart(a)-1)
			} else if bytes.Equal(a.name, labelName) { // the next pair starts
				labelEnd = 0
			}
		}
	}
}

// takeFormPart notes the content of a part of a multipart form, if a is its name. It returns
// where that ends, or else 0.
func (f *finder) takeFormPart(a assignment) int {
	if !hasSuffix(f.text[:a.nameStart], "form-data; ") {
		return 0
	}
	blank := bytes.Index(f.ahead(a.sign, labelReach), []byte("\r\n\r\n"))
	if blank < 0 {
		return 0
	}
	content, _, _ := f.until(a.sign+blank+len("\r\n\r\n"), "\r\n--")
	f.add(content)
	return content.end
}

// findPairs finds the values in a printed list of pairs, such as [("password", "…")]. One pair
// by itself is more often two names.
func (f *finder) findPairs() {
	const maxGap = 8
	for at := f.next(0, "[("); at < len(f.text); at = f.next(at, "[(") {
		before := bytes.TrimRight(f.text[max(at-maxGap, 0):at], " ")
		at++
		quote := f.byteAt(at)
		if quote != '"' && quote != '\'' || !hasSuffix(before, "[") && !hasSuffix(before, "],") && !hasSuffix(before, "),") {
			continue
		}
		nameEnd := f.nameEnd(at + 1)
		if f.byteAt(nameEnd) != quote || f.byteAt(nameEnd+1) != ',' || !f.startsSecretPair(f.text[at+1:nameEnd]) {
			continue
		}
		if value, end, ok := f.quoted(f.skip(nameEnd+2, " ")); ok {
			if f.byteAt(end) != ',' {
				f.add(value)
			}
			at = end
		}
	}
}

func isSignature(name []byte) bool { return isAnyOf(name, "sig", "signature") }

// isURLSignature reports whether a is the parameter that makes a signed URL valid.
func (f *finder) isURLSignature(a assignment) bool {
	before := f.text[:a.nameStart]
	return f.text[a.sign] == '=' && isSignature(a.name) &&
		(hasSuffix(before, "?") || hasSuffix(before, "&") || hasSuffix(before, "&amp;") || len(before) == 0 && string(a.name) == "sig")
}

// phpType matches what PHP's var_dump and serialize put before a string.
var phpType = lazy.Regexp(`^(?:\s*string\(\d+\) |s:\d+:)`)

// valueStart returns the position after the sign and the spaces that belong to it.
func (f *finder) valueStart(a assignment) int {
	at := a.sign + 1
	arrow := hasPrefix(f.text[a.sign:], "=>")
	if arrow || hasPrefix(f.text[a.sign:], ":= ") || hasPrefix(f.text[a.sign:], "== ") {
		at++
	}
	if arrow || f.text[a.sign] == ';' {
		at += len(phpType().Find(f.ahead(at, 2*maxNameLength)))
	}
	spaced := f.skip(at, " \t")
	// In "password= user=ana" the value is empty.
	if f.text[a.sign] == '=' && at == a.sign+1 && f.text[a.sign-1] != ' ' && f.byteAt(spaced) != '\'' {
		return at
	}
	return spaced
}

// takeValue notes the value of a secret's name, and returns where the search goes on.
func (f *finder) takeValue(a assignment) (end int) {
	start := f.valueStart(a)
	colon := f.text[a.sign] == ':'
	bareName := isNameByte(f.text[a.sign-1])
	if first := f.byteAt(start); colon && bareName && start == a.sign+1 && first != '"' && first != '\'' {
		if first == ':' || !isUpper(a.name[0]) && !a.inGoMap {
			return start // a kind and an id, as in api_key:k-123
		}
	}
	if f.closesLiteral(start) {
		return start
	}
	if inside, end, ok := f.quoted(start); ok {
		if f.text[a.sign] == '=' && f.closesOuterQuote(start) {
			return start
		}
		f.add(inside)
		return f.takeJoined(end)
	}
	before := f.byteAt(a.nameStart - 1)
	switch {
	case isWorkingDirectory(a.name, f.text[start:]) && before != ';', colon && before == '/' && f.endsPath(a.nameStart):
		return start
	case a.inGoMap && colon && start == a.sign+1:
		end = f.bareEnd(start)
	case colon && bareName && (startsLine(f.text[:a.nameStart]) || isAnyOf(a.name, "cookie", "setcookie")),
		bareName && isAnyOf(a.name, "authorization", "proxyauthorization"):
		return f.takeLine(a, start)
	case before == '[' && hasPrefix(f.text[a.sign-1:], " => "): // PHP's print_r
		for end = f.next(start, "[\r\n"); f.byteAt(end) == '[' && !bytes.Contains(f.ahead(end, maxNameLength), []byte("] => ")); {
			end = f.next(end+1, "[\r\n")
		}
		end = start + len(bytes.TrimRight(f.text[start:end], " "))
	case !colon && (before == '?' || before == '&' || hasSuffix(f.text[:a.nameStart], "&amp;")):
		end = f.parameterEnd(start)
	default:
		var ok bool
		if !colon {
			end, ok = f.connectionValueEnd(a.name, a.nameStart, start)
		}
		if !ok {
			end = f.bareEnd(start)
		}
	}
	if value := f.text[start:end]; (!colon || !bareName || !isProse(value)) && !isPlaceholder(value) && !isPassCount(a.name, value) {
		f.add(span{start, end})
	}
	return end
}

// closesOuterQuote reports whether the quote at the position ends the text around an empty
// value, as in url="/login?password=" status=200.
func (f *finder) closesOuterQuote(at int) bool {
	return f.text[at] == '"' && (at+1 == len(f.text) || f.text[at+1] == ' ' && f.startsField(at+2))
}

// isPlaceholder reports whether a value without quotes is a parameter of SQL, or a
// language's word for nothing.
func isPlaceholder(value []byte) bool {
	switch string(value) {
	case "?", "%s", "null", "NULL", "nil", "<nil>", "None", "DEFAULT":
		return true
	}
	return len(value) > 1 && len(value) <= len("$99") && value[0] == '$' && isDigit(value[1]) && isDigit(value[len(value)-1])
}

// takeLine notes a value that runs to the end of its line, as a header's does, unless the
// line is a message.
func (f *finder) takeLine(a assignment, start int) (end int) {
	header := endsIn(a.name, "authorization", "cookie")
	word, _, sentence := bytes.Cut(f.ahead(start, maxNameLength), []byte(" "))
	sentence = sentence && !bytes.ContainsAny(word, "\r\n")
	// passwd and chpasswd are also programs, whose names start their messages. A token has no spaces.
	if sentence && (hasSuffix(a.name, "passwd") && isPlainName(word) || !header && !endsIn(a.name, "password", "passphrase") && isProse(word)) {
		return start
	}
	stops := "\r\n"
	if f.text[a.sign] == '=' {
		stops += "&"
	}
	if quote := f.byteAt(a.nameStart - 1); quote == '"' || quote == '\'' { // as in curl -H '…'
		for end = f.next(start, stops+string(quote)); f.byteAt(end) == quote && (!f.endsValue(end+1) || f.text[end-1] == '=' || f.byteAt(end+1) == ','); {
			end = f.next(end+1, stops+string(quote))
		}
	} else {
		end = f.next(start, stops)
	}
	value := f.text[start:end]
	if len(value) > 0 && len(bytes.Trim(value, "|>+-")) == 0 && end < len(f.text) {
		start = f.skip(end, "\r\n")
		end = f.blockEnd(start)
		f.add(span{min(f.skip(start, " "), end), end})
	} else if !isProse(value) && !isPlaceholder(value) && !isPassCount(a.name, value) {
		f.add(span{start, end})
	}
	return end
}

func startsLine(before []byte) bool {
	const maxIndent = 64
	before = bytes.TrimRight(before[max(len(before)-maxIndent, 0):], " \t")
	return len(before) == 0 || bytes.IndexByte([]byte("\n\r\"'"), before[len(before)-1]) >= 0
}

// endsPath reports whether the name at the position is the last part of a file's path or a
// URL, as in "open /etc/passwd: permission denied".
func (f *finder) endsPath(nameStart int) bool {
	before := f.text[max(nameStart-labelReach, 0):nameStart]
	word := before[bytes.LastIndexAny(before, " \t\r\n\"'")+1:]
	return hasPrefix(word, "/") || bytes.Contains(word, []byte("://"))
}
