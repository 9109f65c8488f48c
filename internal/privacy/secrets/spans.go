package secrets

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"regexp"
	"slices"
	"unicode"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

// A secretPattern recognises a secret by its form. The secret is the pattern's first
// group.
type secretPattern struct {
	hint    string // in lower case; the pattern is not tried on text without it
	pattern func() *regexp.Regexp
	confirm func(secret []byte) bool // nil if every match is a secret
}

var secretPatterns = []secretPattern{
	{hint: "private key", pattern: lazy.Regexp(
		`(-----BEGIN [A-Z0-9 ]*PRIVATE KEY[A-Z ]*-----(?:(?:\s|\\[nr])*(?:Proc-Type|DEK-Info|Version|Comment): [^\r\n\\]{0,100})*` +
			// The body stops at the first dash, so that many headers without an end take linear time.
			`(?:[^-]*-----END [A-Z0-9 ]*-----|(?:(?:\s|\\[nr])*[\w+/=]{16,})*))`)},
	{hint: "eyj", pattern: lazy.Regexp(`(eyJ[\w-]{4,}=*\.(?:[\w-]*\.[\w-]+\.[\w-]{16,}\.[\w-]{16,}|[\w-]{2,}=*\.[\w-]*))`), confirm: func(token []byte) bool {
		header, rest, _ := bytes.Cut(token, []byte("."))
		plain, _ := base64.RawURLEncoding.AppendDecode(nil, bytes.TrimRight(header, "=")) // what decodes is enough
		return bytes.Contains(plain, []byte(`":`)) || bytes.HasPrefix(rest, []byte("eyJ"))
	}},
	{hint: "bearer", pattern: lazy.Regexp(`(?i)(?:^|[^a-z])bearer(?:[ \t]+|\+|%20)([^\s"'\\,;&<>()\[\]{}]{4,})`), confirm: func(token []byte) bool {
		return !isProse(token)
	}},
	{hint: "basic ", pattern: lazy.Regexp(`(?i)basic +([A-Za-z0-9+/]{4,}=*)`), confirm: func(encoded []byte) bool {
		plain, err := base64.StdEncoding.AppendDecode(nil, encoded)
		return err == nil && bytes.IndexByte(plain, ':') >= 0 && !bytes.ContainsFunc(plain, func(r rune) bool { return r < ' ' || r == 0xFFFD })
	}},
	{hint: "://", pattern: lazy.Regexp(`://[^\s/:"?#]*:([^\s/"]{1,512}|[^\s"@]{1,512})@`), confirm: func(password []byte) bool {
		afterPort := bytes.TrimLeft(password, "0123456789")
		return len(afterPort) == len(password) || len(afterPort) == 0 || !bytes.ContainsAny(afterPort[:1], "/?#")
	}},
	{hint: authz.TokenPrefix, pattern: lazy.Regexp(`(` + authz.TokenPrefix + `[0-9a-f]{8}_[A-Z2-7]{26})`)},
	{hint: "private+key+", pattern: lazy.Regexp(`(PRIVATE\+KEY\+[^\s+]+\+[0-9a-f]{8}\+[A-Za-z0-9+/]{44})`)},
}

// isProse reports whether a word after a secret's name only talks about it, as
// in "invalid token: expired".
func isProse(word []byte) bool {
	return !bytes.ContainsAny(word, "0123456789") && isAnyOf(word,
		"token", "tokens", "auth", "authentication", "authorization", "scheme", "header", "credential", "credentials", "realm",
		"error", "prefix", "expired", "invalid", "missing", "required", "revoked", "malformed", "unknown", "denied", "failed",
		"empty", "signature", "not", "no", "is", "too", "must", "bad", "wrong", "incorrect", "mismatch")
}

var digest = lazy.Regexp(`^hmac-sha256:(?:[0-9a-f]{64}|v\d{1,9}:[A-Za-z0-9+/]{43}=)$`)

// IsDigest reports whether text is one of our digests, or one of Vault's.
func IsDigest(text []byte) bool {
	return bytes.HasPrefix(text, []byte("hmac-")) && digest().Match(text)
}

type span struct{ start, end int }

// redactSpans replaces each secret in text with [Marker] and keeps the rest, so that
// adding a secret to a name cannot hide the name. It returns text itself if there is none.
func (s *Screen) redactSpans(text []byte) []byte {
	found := s.assignments(text)
	var lower []byte
	if len(text) >= len("eyJ0.0.0") {
		lower = bytes.ToLower(text)
	}
	for _, candidate := range secretPatterns {
		if !bytes.Contains(lower, []byte(candidate.hint)) {
			continue
		}
		for _, at := range candidate.pattern().FindAllSubmatchIndex(text, -1) {
			if candidate.confirm == nil || candidate.confirm(text[at[2]:at[3]]) {
				found = append(found, span{at[2], at[3]})
			}
		}
	}
	if len(found) == 0 {
		return text
	}
	slices.SortFunc(found, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	var screened []byte
	done := 0
	for i, secret := range found {
		if i == 0 || secret.start > done {
			screened = append(append(screened, text[done:secret.start]...), Marker...)
		}
		done = max(done, secret.end)
	}
	return append(screened, text[done:]...)
}

// assignments finds the values of secret names in text: name=value,
// "name": value, a header line, and --name value.
func (s *Screen) assignments(text []byte) (found []span) {
	for at := 1; at < len(text); at++ {
		b := text[at]
		if b != '=' && b != ':' && b != ' ' || b == ' ' && !isNameByte(text[at-1]) {
			continue
		}
		name, start := nameBefore(text[:at])
		if b == ' ' && (!bytes.HasPrefix(name, []byte("--")) || bytes.HasPrefix(name, []byte("--no-"))) || !s.isSecretName(name) {
			continue
		}
		stops := "&;, \t\r\n\"'"
		quoted := text[at-1] == '"' || text[at-1] == '\''
		switch {
		case b == ':' && !quoted && !bytes.HasPrefix(text[at:], []byte(": ")) && !unicode.IsUpper(rune(name[0])):
			continue // a kind and an id, as in api_key:k-123
		case b == ':' && !quoted && (startsLine(text[:start]) || isAnyOf(name, "cookie", "setcookie")),
			!quoted && isAnyOf(name, "authorization", "proxyauthorization"):
			stops = "\r\n&"
		case b == ':':
			stops += "}]"
		}
		value := valueAfter(text, at+1, stops)
		if secret := text[value.start:value.end]; b == ':' && !quoted && isProse(secret) {
			continue
		} else if len(secret) > 0 && !IsDigest(secret) && string(secret) != Marker {
			found = append(found, value)
		}
		at = max(at, value.end-1)
	}
	return found
}

func startsLine(before []byte) bool {
	const maxIndent = 64
	before = bytes.TrimRight(before[max(len(before)-maxIndent, 0):], " \t")
	return len(before) == 0 || bytes.IndexByte([]byte("\n\r\"'"), before[len(before)-1]) >= 0
}

// valueAfter returns the value that starts at text[at]: the inside of quotes,
// or else everything up to one of stops.
func valueAfter(text []byte, at int, stops string) span {
	rest := text[at:]
	if text[at-1] != '=' || at > 1 && text[at-2] == ' ' {
		rest = bytes.TrimLeft(rest, " \t")
	}
	start := len(text) - len(rest)
	for _, pair := range [][2]string{{`\"`, `\"`}, {`"`, `"`}, {`'`, `'`}} {
		inside, opens := bytes.CutPrefix(rest, []byte(pair[0]))
		if !opens {
			continue
		}
		start += len(pair[0])
		for end := 0; end < len(inside); end++ {
			if bytes.HasPrefix(inside[end:], []byte(pair[1])) {
				return span{start, start + end}
			}
			if inside[end] == '\\' {
				end++
			}
		}
		return span{start, len(text)}
	}
	// A bracket is taken whole, whatever stops it holds.
	skip := 0
	for depth := 0; skip < len(rest) && (depth > 0 || skip == 0 && (rest[0] == '{' || rest[0] == '[')); skip++ {
		switch rest[skip] {
		case '{', '[':
			depth++
		case '}', ']':
			depth--
		case '"':
			skip = jsonx.StringEnd(rest, skip) - 1
		}
	}
	if end := bytes.IndexAny(rest[skip:], stops); end >= 0 {
		return span{start, start + skip + end}
	}
	return span{start, len(text)}
}
