package sensitive

import (
	"bytes"
	"slices"
	"strconv"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/privacy/secrets"
)

// ParseRedactions reads the paths that an output is to hide.
func ParseRedactions(texts []string) (Paths, error) {
	return Parse(texts, "v", "log", "seq", "nonce", "prev_hash", "key", "sig")
}

// Redact hides the values at the paths of a stored line, and their copies. A
// line that changes loses everything against which a guess could be tested.
// One that does not is returned as it is.
func (ps Paths) Redact(stored jsonx.Value) jsonx.Value {
	if len(ps) == 0 {
		return stored
	}
	values, names := ps.Find(stored), 0
	hide := func(t Target) jsonx.Value {
		if !t.Name {
			return jsonx.AppendString(nil, secrets.Marker)
		}
		names++
		return jsonx.AppendString(nil, secrets.Marker+"#"+strconv.Itoa(names))
	}
	redacted := ps.Replace(stored, values, hide)
	if oracles := Oracles(stored, !bytes.Equal(redacted, stored)); oracles != nil {
		redacted = slices.Concat(ps, oracles).Replace(stored, values, hide)
	}
	if bytes.Equal(redacted, stored) {
		return stored
	}
	return WithoutSeal(redacted)
}

// WithoutSeal removes the nonce, hash and signature from a line that was altered. They no
// longer match it, and would let a reader test guesses at the original.
func WithoutSeal(altered jsonx.Value) jsonx.Value {
	return altered.Without("nonce", "prev_hash", "key", "sig")
}
