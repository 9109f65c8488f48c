package tkeeper

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// eventKeys are the top-level keys of an event, in the order in which TKeeper writes them.
var eventKeys = []string{
	"id", "peerId", "integrityKeyVersion", "timestamp", "event", "auth", "context", "request",
	"crypto", "digest", "outcome", "approvers", "policy", "imposters", "dead",
}

// keysOf gives the order of the keys in the objects under a name.
func keysOf(name string) []string {
	switch name {
	case "auth", "actor":
		return []string{"subject", "actor"}
	case "context":
		return []string{"sid"}
	case "request":
		return []string{"method", "path", "remoteAddress"}
	case "crypto":
		return []string{"algo", "kid", "generation"}
	case "digest":
		return []string{"purpose", "hmacKeyVersion", "bodyHash"}
	case "bodyHash":
		return []string{"alg", "value64"}
	case "outcome":
		return []string{"statusCode", "error", "details", "approvals"}
	case "policy":
		return []string{"decision", "matches", "approvalRequirements"}
	case "matches":
		return []string{"id", "effect"}
	}
	return nil
}

// canonical returns an event in the bytes that TKeeper signs.
func canonical(text []byte) ([]byte, error) {
	const maxDepth = 64 // each level rescans its members
	event, err := jsonx.Compact(nil, text)
	if err != nil {
		return nil, err
	}
	if event.DeeperThan(maxDepth) {
		return nil, errors.New("the event is nested too deeply")
	}
	return appendObject(nil, event, eventKeys, true), nil
}

// appendObject puts the known keys first. It keeps the others, so that nothing can be added to
// an event under a signature that stays valid. Null members are written only if withNulls is
// set, as TKeeper does at the top level.
func appendObject(dst []byte, object jsonx.Value, known []string, withNulls bool) []byte {
	member := func(name string, value jsonx.Value) {
		if value == nil {
			value = jsonx.Value("null")
		}
		if withNulls || value.Kind() != jsonx.Null {
			dst = appendValue(append(appendString(jsonx.AppendComma(dst), name), ':'), name, value)
		}
	}
	dst = append(dst, '{')
	for _, name := range known {
		member(name, object.Get(name))
	}
	for quoted, value := range object.Members() {
		if name := quoted.Text(); !slices.Contains(known, name) {
			member(name, value)
		}
	}
	return append(dst, '}')
}

func appendValue(dst []byte, name string, value jsonx.Value) []byte {
	switch value.Kind() {
	case jsonx.String:
		return appendString(dst, value.Text())
	case jsonx.Object:
		return appendObject(dst, value, keysOf(name), false)
	case jsonx.Array:
		dst = append(dst, '[')
		for _, element := range value.Elements() {
			dst = appendValue(jsonx.AppendComma(dst), name, element)
		}
		return append(dst, ']')
	default:
		return append(dst, value...)
	}
}

// appendString escapes as Jackson, TKeeper's JSON library, does: in upper-case hex, and past
// U+FFFF as surrogate pairs.
func appendString(dst []byte, s string) []byte {
	const special, letters = "\"\\\b\f\n\r\t", `"\bfnrt`
	dst = append(dst, '"')
	for _, r := range s {
		switch at := strings.IndexRune(special, r); {
		case at >= 0:
			dst = append(dst, '\\', letters[at])
		case r < ' ':
			dst = fmt.Appendf(dst, `\u%04X`, r)
		case r > 0xFFFF:
			high, low := utf16.EncodeRune(r)
			dst = fmt.Appendf(dst, `\u%04X\u%04X`, high, low)
		default:
			dst = append(dst, string(r)...)
		}
	}
	return append(dst, '"')
}
