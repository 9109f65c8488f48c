package formats

import (
	"strings"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

// isPlaceholder reports whether text is what a log writes where it has no value. Bare words
// such as null and unknown are not among them: an account can have that name, and its
// acts must not pass for nobody's.
func isPlaceholder(text string) bool {
	if text = strings.TrimSpace(text); text == "" {
		return true
	}
	switch text[0] {
	case '-':
		return strings.Trim(text, "-") == ""
	case '?':
		return text == "?"
	case 'n', 'N':
		return strings.EqualFold(text, "n/a")
	case '(', '<', '[':
		return isWordForNothing(strings.Trim(text, "()<>[]"))
	case 'H': // AWS hides a user name that does not exist, since it may be a mistyped password
		return text == "HIDDEN_DUE_TO_SECURITY_REASONS"
	}
	return false
}

func isWordForNothing(word string) bool {
	for _, nothing := range [...]string{"null", "nil", "none", "unknown", "undefined"} {
		if len(word) == len(nothing) && strings.EqualFold(word, nothing) {
			return true
		}
	}
	return false
}

func isPlaceholderAddress(text string) bool { return isPlaceholder(text) || isWordForNothing(text) }

// isPlaceholderFor reports whether v is a placeholder where the field wants a person or an address.
func isPlaceholderFor(field string, v jsonx.Value) bool {
	switch field {
	case "principal", "presenter.id":
		return v.Kind() == jsonx.String && isPlaceholder(v.Text())
	case "remote_addr":
		return v.Kind() == jsonx.String && isPlaceholderAddress(v.Text())
	}
	return false
}

// firstName returns the first candidate that is no placeholder, or "".
func firstName(candidates ...string) string {
	for _, candidate := range candidates {
		if !isPlaceholder(candidate) {
			return candidate
		}
	}
	return ""
}

// name returns the first of the named members that holds neither nothing nor a placeholder.
func (o object) name(keys ...string) string {
	for _, key := range keys {
		if candidate := o.text(key); !isPlaceholder(candidate) {
			return candidate
		}
	}
	return ""
}

// dropPlaceholders empties the fields that only seem to name a person or an address.
func dropPlaceholders(e *record.Event) {
	if isPlaceholder(e.Principal) {
		e.Principal = ""
	}
	if isPlaceholder(e.Presenter.ID) {
		e.Presenter.ID = ""
	}
	if isPlaceholderAddress(e.RemoteAddr) {
		e.RemoteAddr = ""
	}
}
