package secrets

import (
	"bytes"
	"encoding/base64"
	"regexp"

	"github.com/auditseal/auditseal/internal/authz"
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
	// The connection strings of Oracle's JDBC driver and SQL*Plus, and of Go's driver for MySQL.
	{hint: ":thin:", pattern: lazy.Regexp(`:thin:\w+/("[^"]+"|[^\s@:]+)@`)},
	{hint: "sqlplus ", pattern: lazy.Regexp(`sqlplus(?: +-\w+)* +["']?[\w#$]+/("[^"]+"|[^\s@"']+)`)},
	{hint: "@tcp(", pattern: lazy.Regexp(`\w:([^\s/]\S*?)@tcp\(`)},
	{hint: authz.TokenPrefix, pattern: lazy.Regexp(`(` + authz.TokenPrefix + `[0-9a-f]{8}_[A-Z2-7]{26})`)},
	{hint: "private+key+", pattern: lazy.Regexp(`(PRIVATE\+KEY\+[^\s+]+\+[0-9a-f]{8}\+[A-Za-z0-9+/]{44})`)},
}

var digest = lazy.Regexp(`^hmac-sha256:(?:[0-9a-f]{64}|v\d{1,9}:[A-Za-z0-9+/]{43}=)$`)

// IsDigest reports whether text is one of our digests, or one of Vault's.
func IsDigest(text []byte) bool {
	return bytes.HasPrefix(text, []byte("hmac-")) && digest().Match(text)
}

// findShapes finds the secrets that need no name.
func (f *finder) findShapes() {
	if len(f.text) < len("eyJ0.0.0") {
		return
	}
	lower := bytes.ToLower(f.text)
	for _, candidate := range secretPatterns {
		if !bytes.Contains(lower, []byte(candidate.hint)) {
			continue
		}
		for _, at := range candidate.pattern().FindAllSubmatchIndex(f.text, -1) {
			if candidate.confirm == nil || candidate.confirm(f.text[at[2]:at[3]]) {
				f.add(span{at[2], at[3]})
			}
		}
	}
}
