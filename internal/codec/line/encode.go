package line

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"slices"
	"strconv"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

const nonceBytes = 16

// A Draft is an encoded event that has no place in the chain yet.
type Draft struct {
	// Body is a JSON object of the caller's keys and format.
	Body jsonx.Value
	// Clear, if set, is Body before its values were encrypted.
	Clear     jsonx.Value
	Submitter record.Party
	Sanitized []string

	ID      string
	Outcome record.Outcome
	// GivenID and GivenTime tell the caller's values from the defaults.
	GivenID, GivenTime bool
	// Binary says that Body holds bytes in base64.
	Binary bool
	// BestEffort says that the caller goes on if it cannot be stored.
	BestEffort bool
	System     bool

	nonce [nonceBytes]byte
}

// An Encoder encodes entries into a buffer that it reuses. The zero Encoder is
// ready, and serves one goroutine at a time.
type Encoder struct {
	// Digest computes what is stored for a [Digested].
	Digest func(body []byte) string

	binary    bool
	buf       []byte
	limits    Limits
	path      field.Path
	sanitized []string
	problems  []record.Problem

	// Random bytes are fetched in bulk, since each fetch may be a system call.
	random     [1024]byte
	randomLeft int
}

// Reset lets the encoder reuse the memory of all drafts that it has returned.
func (enc *Encoder) Reset() {
	const worthKeeping = 4 << 20
	if cap(enc.buf) > worthKeeping {
		enc.buf = nil
	}
	enc.buf = enc.buf[:0]
}

// Encode checks an entry and encodes it. The draft is valid until Reset.
// The error is a [*record.InvalidError].
func (enc *Encoder) Encode(e *Entry, limits Limits, now time.Time) (Draft, error) {
	enc.limits, enc.problems, enc.sanitized = limits, e.problems(), slices.Clone(e.Sanitized)
	draft := Draft{ID: e.ID, Outcome: e.Outcome, GivenID: e.ID != "", GivenTime: !e.Time.IsZero(), Submitter: e.Submitter, System: e.System}
	if !draft.GivenID {
		draft.ID = enc.newID(now)
	}
	if draft.GivenTime {
		now = e.Time
	}
	enc.binary = false
	start := len(enc.buf)
	enc.limits.Bytes += start
	enc.body(e, draft.ID, now)
	if enc.overLimit() {
		enc.problems = append(enc.problems, limits.TooLarge())
	}
	if len(enc.problems) > 0 {
		enc.buf = enc.buf[:start]
		return Draft{}, &record.InvalidError{Problems: enc.problems}
	}
	draft.Body, draft.Sanitized, draft.Binary = slices.Clip(enc.buf[start:]), enc.sanitized, enc.binary
	copy(draft.nonce[:], enc.randomBytes(nonceBytes))
	return draft, nil
}

// body appends the caller's fields. Their order is part of the stored format: [Ends]
// expects event_id, ts and action first.
func (enc *Encoder) body(e *Entry, id string, at time.Time) {
	enc.buf = append(enc.buf, '{')
	enc.text("event_id", id)
	enc.buf = append(AppendTime(append(enc.buf, `,"ts":"`...), at), '"')
	enc.text("action", e.Action)
	enc.integer("action_version", e.ActionVersion)
	enc.text("outcome", string(e.Outcome))
	enc.text("reason", e.Reason)
	enc.text("principal", cmp.Or(e.Principal, Anonymous))
	enc.text("principal_kind", e.PrincipalKind)
	enc.text("auth_source", e.AuthSource)
	enc.texts("authenticated_by", e.AuthenticatedBy)
	if e.Presenter != (record.Party{}) {
		enc.open("presenter", '{')
		enc.text("kind", e.Presenter.Kind)
		enc.text("id", e.Presenter.ID)
		enc.close('}')
	}
	enc.text("tenant", e.Tenant)
	enc.text("scope", e.Scope)
	enc.text("resource", e.Resource)
	enc.text("resource_kind", e.ResourceKind)
	enc.text("remote_addr", e.RemoteAddr)
	enc.text("correlation_id", e.CorrelationID)
	enc.policy(&e.Policy)
	enc.texts("approvers", e.Approvers)
	enc.detail(e)
	enc.text("format", e.Format)
	enc.buf = append(enc.buf, '}')
}

func (enc *Encoder) policy(p *record.Policy) {
	if p.Generation == 0 && p.Decision == "" && len(p.Matches) == 0 {
		return
	}
	enc.open("policy", '{')
	enc.integer("generation", p.Generation)
	enc.text("decision", p.Decision)
	if len(p.Matches) > 0 {
		enc.open("matches", '[')
		for n, match := range p.Matches {
			enc.buf = append(jsonx.AppendComma(enc.buf), '{')
			enc.path = append(enc.path, strconv.Itoa(n))
			enc.text("id", match.ID)
			enc.text("effect", match.Effect)
			enc.close('}')
		}
		enc.close(']')
	}
	enc.close('}')
}

// key starts a member whose name is a constant that needs no escapes.
func (enc *Encoder) key(name string) {
	enc.buf = append(append(append(jsonx.AppendComma(enc.buf), '"'), name...), '"', ':')
}

func (enc *Encoder) open(name string, bracket byte) {
	enc.key(name)
	enc.buf, enc.path = append(enc.buf, bracket), append(enc.path, name)
}

func (enc *Encoder) close(bracket byte) {
	enc.buf, enc.path = append(enc.buf, bracket), enc.path[:len(enc.path)-1]
}

// text appends a string member, unless it is empty. integer and texts likewise leave out
// zero values.
func (enc *Encoder) text(name, value string) {
	if value != "" {
		enc.key(name)
		enc.string(name, value)
	}
}

func (enc *Encoder) integer(name string, value int64) {
	if value != 0 {
		enc.key(name)
		enc.buf = strconv.AppendInt(enc.buf, value, 10)
	}
}

func (enc *Encoder) texts(name string, values []string) {
	if len(values) > 0 {
		enc.key(name)
		enc.strings(name, values)
	}
}

func (enc *Encoder) strings(name string, values []string) {
	enc.buf, enc.path = append(enc.buf, '['), append(enc.path, name)
	for n, value := range values {
		enc.buf = jsonx.AppendComma(enc.buf)
		enc.string(strconv.Itoa(n), value)
	}
	enc.close(']')
}

// string appends the value of the member or element called name.
func (enc *Encoder) string(name, value string) {
	if !enc.fits(len(value)) {
		return
	}
	var valid bool
	if enc.buf, valid = jsonx.AppendChecked(enc.buf, value); !valid {
		enc.markSanitized(name)
	}
}

// fits reports whether n more bytes are within the size limit. If not, it marks the event
// as over the limit, so that an oversized value is never copied.
func (enc *Encoder) fits(n int) bool {
	if len(enc.buf)+n > enc.limits.Bytes {
		enc.limits.Bytes = -1
	}
	return !enc.overLimit()
}

func (enc *Encoder) overLimit() bool { return len(enc.buf) > enc.limits.Bytes }

func (enc *Encoder) markSanitized(name string) {
	enc.sanitized = MarkSanitized(enc.sanitized, append(enc.path, name))
}

// MarkSanitized adds path to a sanitized list. The list stays short whatever the event
// holds: past a limit it names only the top-level key.
func MarkSanitized(sanitized []string, path field.Path) []string {
	const maxPaths, maxPathBytes = 64, 512
	// The size is checked first, since spelling a long path for each of many values takes quadratic time.
	size := 0
	for _, segment := range path {
		size += len(segment)
	}
	text := path[0]
	if len(sanitized) < maxPaths && size <= maxPathBytes {
		if whole := path.String(); len(whole) <= maxPathBytes {
			text = whole
		}
	}
	if slices.Contains(sanitized, text) {
		return sanitized
	}
	return append(sanitized, text)
}

// newID returns a ULID.
func (enc *Encoder) newID(now time.Time) string {
	var id ulid.ULID
	_ = id.SetTime(min(uint64(max(now.UnixMilli(), 0)), ulid.MaxTime())) // in range, so it cannot fail
	copy(id[6:], enc.randomBytes(10))
	var text [ulid.EncodedSize]byte
	_ = id.MarshalTextTo(text[:]) // fails only on a buffer of another size
	return string(text[:])
}

// randomBytes returns n random bytes, which are valid until the next call.
func (enc *Encoder) randomBytes(n int) []byte {
	if enc.randomLeft < n {
		rand.Read(enc.random[:])
		enc.randomLeft = len(enc.random)
	}
	enc.randomLeft -= n
	return enc.random[enc.randomLeft:][:n]
}

// AppendContent appends the members that decide whether an event is a duplicate.
func (d *Draft) AppendContent(dst []byte) []byte {
	return append(dst, d.Body[1:len(d.Body)-1]...)
}

// AppendClear appends the content before encryption, if there was any.
func (d *Draft) AppendClear(dst []byte) []byte {
	if d.Clear == nil {
		return dst
	}
	return append(dst, d.Clear[1:len(d.Clear)-1]...)
}

// AppendTrailer appends the members that stand between the content and prev_hash.
func (d *Draft) AppendTrailer(dst []byte) []byte {
	if d.Submitter != (record.Party{}) {
		dst = jsonx.AppendString(append(dst, `,"submitter":{"kind":`...), d.Submitter.Kind)
		dst = append(jsonx.AppendString(append(dst, `,"id":`...), d.Submitter.ID), '}')
	}
	if len(d.Sanitized) > 0 {
		dst = jsonx.AppendStrings(append(dst, `,"sanitized":`...), d.Sanitized)
	}
	return append(base64.RawURLEncoding.AppendEncode(append(dst, `,"nonce":"`...), d.nonce[:]), '"')
}
