// Package mask makes text from a receiver safe to put in an error: short, printable, and
// without the credentials that the sink sent.
package mask

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/util/printable"
)

const (
	maxText = 400
	// minFragment is the shortest piece of a credential that is hidden, since a
	// receiver may echo one cut off or with some characters escaped.
	minFragment = 8
	// longSegment is the length from which a part of a URL's path is taken for a token.
	longSegment = 16
)

// Secrets are the credentials that a sink sends.
type Secrets []string

// InURL returns the parts of a URL that may be credentials.
func InURL(u *url.URL) Secrets {
	password, _ := u.User.Password()
	secrets := Secrets{u.User.Username(), password, u.User.String(), u.RawQuery}
	for _, values := range u.Query() {
		secrets = append(secrets, values...)
	}
	for segment := range strings.SplitSeq(u.Path, "/") {
		if len(segment) >= longSegment {
			secrets = append(secrets, segment)
		}
	}
	return secrets
}

// Text returns the start of text, safe to show.
func (s Secrets) Text(text string) string {
	text = strings.TrimSpace(text)
	hidden := make([]bool, min(len(text), maxText))
	for at := range hidden {
		for _, secret := range s {
			for i := at; i < min(at+match(text, at, secret), len(hidden)); i++ {
				hidden[i] = true
			}
		}
	}
	var shown strings.Builder
	for at, hide := range hidden {
		if !hide {
			shown.WriteByte(text[at])
		} else if at == 0 || !hidden[at-1] {
			shown.WriteString("[hidden]")
		}
	}
	if len(text) > maxText {
		shown.WriteString("…")
	}
	return printable.Text(shown.String())
}

// match returns how many bytes at a place in text give away some of secret.
func match(text string, at int, secret string) int {
	end := at + min(len(secret), minFragment)
	if end > len(text) || !strings.Contains(secret, text[at:end]) {
		return 0
	}
	if len(secret) < minFragment && (inWord(text, at-1) || inWord(text, end)) {
		return 0 // a short one turns up inside other words by chance
	}
	return end - at
}

func inWord(text string, at int) bool {
	return at >= 0 && at < len(text) && ('a' <= text[at]|0x20 && text[at]|0x20 <= 'z' || '0' <= text[at] && text[at] <= '9')
}

// Error describes a failure to talk to host. It does not wrap err, whose text may hold a credential.
func (s Secrets) Error(ctx context.Context, host string, err error) error {
	if ctx.Err() != nil {
		return fmt.Errorf("%s: no answer: %w", host, ctx.Err())
	}
	if request, ok := errors.AsType[*url.Error](err); ok {
		err = request.Err
	}
	return fmt.Errorf("%s: %s", host, s.Text(err.Error()))
}

// ParseURL reads an address that has one of the schemes. Its errors quote none of it.
func ParseURL(text string, schemes ...string) (*url.URL, error) {
	form := strings.Join(schemes, ":// or ") + "://"
	if text == "" {
		return nil, fmt.Errorf("url is required: %s, then a host", form)
	}
	u, err := url.Parse(text)
	// With a bare /, ? or # in a password, its start would pass for the host.
	if err != nil || !slices.Contains(schemes, u.Scheme) || u.Hostname() == "" || u.User == nil && strings.Contains(text, "@") {
		return nil, fmt.Errorf("url must be %s, then a host; percent-encode special characters in a password, and any other @", form)
	}
	return u, nil
}
