package line

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/hex"
	"iter"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/record"
)

// The fixed text that comes before each field that [Ends] reads.
const (
	logMark      = `{"v":1,"log":"`
	seqMark      = `","seq":`
	recordedMark = `,"recorded_at":"`
	hlcMark      = `","hlc":"`
	idMark       = `"event_id":`
	timeMark     = `,"ts":"`
	actionMark   = `","action":`
	previousMark = `,"prev_hash":"`
	keyMark      = `,"key":`
	sigMark      = `,"sig":"`

	hashDigits = 64
	sigDigits  = 88
	sigSuffix  = len(sigMark) + sigDigits + len(`"}`)
)

// Ends are the fields at fixed places near the two ends of a stored line.
// Nothing that a caller wrote can be taken for one. The slices point into the line.
type Ends struct {
	Line       []byte
	Log        []byte
	Seq        int64
	RecordedAt []byte
	HLC        []byte
	Time       []byte
	Previous   []byte // hex
	Key        int    // the integrity key's version; 0 if the line is unsigned

	members int // where event_id starts
	action  int // where the action's string starts
}

// Scan reads the ends of a line, given without its line feed. It reports false
// if the line does not have the shape of a record.
func (e *Ends) Scan(line []byte) bool {
	e.Line = line
	return e.scanHead() && e.scanTail()
}

// scanHead reads the fields from the start of the line up to action.
func (e *Ends) scanHead() bool {
	rest, ok := cutMark(e.Line, logMark)
	quote := bytes.IndexByte(rest, '"')
	if !ok || quote < 1 {
		return false
	}
	e.Log = rest[:quote]
	if rest, ok = cutMark(rest[quote:], seqMark); !ok {
		return false
	}
	if e.Seq, rest, ok = cutNumber(rest); !ok {
		return false
	}
	if e.RecordedAt, rest, ok = cutFixed(rest, recordedMark, len(timeLayout)); !ok {
		return false
	}
	if e.HLC, rest, ok = cutFixed(rest, hlcMark, hlc.Size); !ok {
		return false
	}
	e.members = len(e.Line) - len(rest) + len(`",`)
	if rest, ok = cutMark(rest, `",`+idMark); !ok || len(rest) == 0 || rest[0] != '"' {
		return false
	}
	if e.Time, rest, ok = cutFixed(rest[jsonx.StringEnd(rest, 0):], timeMark, len(timeLayout)); !ok {
		return false
	}
	rest, ok = cutMark(rest, actionMark)
	e.action = len(e.Line) - len(rest)
	return ok && len(rest) > 0 && rest[0] == '"'
}

// scanTail reads backwards from the end of the line: sig and key, if it is signed, and
// then prev_hash.
func (e *Ends) scanTail() bool {
	rest := e.Line[e.action:]
	if !bytes.HasSuffix(rest, []byte(`"}`)) {
		return false
	}
	e.Key = 0
	if bytes.HasSuffix(rest, []byte(`="}`)) { // base64 padding, which a hash never ends in
		if len(rest) < sigSuffix || !hasMark(rest[len(rest)-sigSuffix:], sigMark) {
			return false
		}
		rest = rest[:len(rest)-sigSuffix]
		head := bytes.TrimRight(rest, "0123456789")
		version, _, ok := cutNumber(rest[len(head):])
		if !ok || version < 1 || version > 1<<30 || !bytes.HasSuffix(head, []byte(`"`+keyMark)) {
			return false
		}
		e.Key, rest = int(version), head[:len(head)-len(keyMark)]
	} else {
		rest = rest[:len(rest)-1]
	}
	start := len(rest) - 1 - hashDigits - len(previousMark)
	if start < 0 || !hasMark(rest[start:], previousMark) {
		return false
	}
	e.Previous = rest[start+len(previousMark) : len(rest)-1]
	return true
}

// ClockOf returns the hlc of a line, which may have been revealed or redacted, or nil.
func ClockOf(line []byte) []byte {
	_, rest, _ := bytes.Cut(line, []byte(hlcMark))
	clock, _, _ := bytes.Cut(rest, []byte(`"`))
	return clock
}

// Action returns the record's action.
func (e *Ends) Action() string {
	return jsonx.Value(e.Line[e.action:jsonx.StringEnd(e.Line, e.action)]).Text()
}

// System reports whether the log itself wrote the record.
func (e *Ends) System() bool { return hasMark(e.Line[e.action+1:], SystemPrefix) }

// Follows reports whether the line names previous as the line before it.
func (e *Ends) Follows(previous *record.Hash) bool {
	var digits [hashDigits]byte
	hex.Encode(digits[:], previous[:])
	return string(digits[:]) == string(e.Previous)
}

// SignedBy reports whether the line carries a valid signature by key.
func (e *Ends) SignedBy(key ed25519.PublicKey) bool {
	if e.Key == 0 || len(key) != ed25519.PublicKeySize {
		return false
	}
	signed := len(e.Line) - sigSuffix
	signature, err := base64.StdEncoding.Strict().DecodeString(string(e.Line[signed+len(sigMark):][:sigDigits]))
	return err == nil && ed25519.Verify(key, e.Line[:signed], signature)
}

// Content returns the members that [Draft.AppendContent] wrote.
func (e *Ends) Content() []byte {
	end := 0
	for name, value := range jsonx.Value(e.Line).Members() {
		switch string(name) {
		case `"submitter"`, `"sanitized"`, `"nonce"`:
			return e.Line[e.members:max(end, e.members)]
		}
		end += len(",") + len(name) + len(":") + len(value)
	}
	return nil
}

// SplitContent cuts content into what stands before ts, ts, and what follows.
func SplitContent(content []byte) (id, ts, rest []byte) {
	idEnd := min(jsonx.StringEnd(content, len(idMark)), len(content))
	tsEnd := min(idEnd+len(timeMark)+len(timeLayout), len(content))
	return content[:idEnd], content[idEnd:tsEnd], content[tsEnd:]
}

// Each yields the lines of data that end in a line feed, without it.
func Each(data []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for {
			end := bytes.IndexByte(data, '\n')
			if end < 0 || !yield(data[:end:end]) {
				return
			}
			data = data[end+1:]
		}
	}
}

func hasMark(b []byte, mark string) bool {
	return len(b) >= len(mark) && string(b[:len(mark)]) == mark
}

func cutMark(b []byte, mark string) ([]byte, bool) {
	if !hasMark(b, mark) {
		return nil, false
	}
	return b[len(mark):], true
}

// cutFixed cuts mark, and then a value of size bytes, from the start of b.
func cutFixed(b []byte, mark string, size int) (value, rest []byte, ok bool) {
	if b, ok = cutMark(b, mark); !ok || len(b) < size {
		return nil, nil, false
	}
	return b[:size], b[size:], true
}

// cutNumber reads a decimal number without a leading zero.
func cutNumber(b []byte) (n int64, rest []byte, ok bool) {
	const maxDigits = 18
	digits := 0
	for ; digits < len(b) && b[digits]-'0' <= 9; digits++ {
		n = n*10 + int64(b[digits]-'0')
	}
	return n, b[digits:], digits > 0 && digits <= maxDigits && (b[0] != '0' || digits == 1)
}
