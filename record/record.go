package record

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"time"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// A Record is an event as the log stored it. The fields that it shares with
// [Event] are described there.
type Record struct {
	// Line is the stored line without its line feed. Hashes, signatures and
	// proofs are about these bytes; the other fields are read from them.
	Line []byte

	Log        string    // the log's id
	Seq        int64     // the position in the log, from 0, without gaps
	RecordedAt time.Time // the log's clock at commit
	HLC        string    // the hybrid logical clock; orders as text

	ID              string
	Time            time.Time
	Action          string
	ActionVersion   int64
	Outcome         Outcome
	Reason          string
	Principal       string
	PrincipalKind   string
	AuthSource      string
	AuthenticatedBy []string
	Presenter       Party
	Tenant          string
	Scope           string
	Resource        string
	ResourceKind    string
	RemoteAddr      string
	CorrelationID   string
	Policy          Policy
	Approvers       []string
	Detail          []byte // a JSON object, or nil

	Format    string   // the other system's format that the event was read from
	Submitter Party    // the credential that delivered the event to a collector
	Sanitized []string // paths whose values the log replaced
}

// A Hash is the SHA-256 of a stored line.
type Hash [sha256.Size]byte

// String returns h in lower-case hex.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText returns h in lower-case hex.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText reads a hash in hex.
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(h)) {
		return errors.New("a hash is 64 hex digits")
	}
	_, err := hex.Decode(h[:], text)
	return err
}

// A Receipt names a record that is signed and durable.
type Receipt struct {
	EventID string `json:"event_id"`
	Log     string `json:"log"`
	Seq     int64  `json:"seq"`
	Hash    Hash   `json:"hash"`
	// Repeated is true if the log already held the event, and stored nothing.
	Repeated bool `json:"-"`
}

// Hash returns the hash of the stored line.
func (r *Record) Hash() Hash { return sha256.Sum256(r.Line) }

// Text returns the value at a path such as "detail.user.name": a string's
// text, or the JSON of any other value. It reports false if there is none.
func (r *Record) Text(path string) (string, bool) {
	parsed, err := field.ParsePath(path)
	if err != nil {
		return "", false
	}
	value := parsed.First(r.Line)
	return value.Text(), value != nil
}

// Parse reads a stored line, which the record keeps. It verifies nothing: see
// package verify.
func Parse(line []byte) (Record, error) {
	r := Record{Line: line, Seq: -1}
	version := int64(0)
	for name, value := range jsonx.Value(line).Members() {
		if string(name) == `"v"` {
			version, _ = value.Int()
			continue
		}
		r.set(name.Bytes(), value)
	}
	if version != 1 || r.Log == "" || r.Seq < 0 || r.Action == "" || line[len(line)-1] != '}' {
		return Record{}, errors.New("not a version 1 auditseal record")
	}
	return r, nil
}

func (r *Record) set(name []byte, value jsonx.Value) {
	switch string(name) {
	case "log":
		r.Log = value.Text()
	case "seq":
		if seq, ok := value.Int(); ok {
			r.Seq = seq
		}
	case "recorded_at":
		r.RecordedAt = parseTime(value)
	case "hlc":
		r.HLC = value.Text()
	case "event_id":
		r.ID = value.Text()
	case "ts":
		r.Time = parseTime(value)
	case "action":
		r.Action = value.Text()
	case "action_version":
		r.ActionVersion, _ = value.Int()
	case "outcome":
		r.Outcome = Outcome(value.Text())
	case "reason":
		r.Reason = value.Text()
	case "principal":
		r.Principal = value.Text()
	case "principal_kind":
		r.PrincipalKind = value.Text()
	case "auth_source":
		r.AuthSource = value.Text()
	case "authenticated_by":
		r.AuthenticatedBy = value.Texts()
	case "presenter":
		r.Presenter = parseParty(value)
	case "tenant":
		r.Tenant = value.Text()
	case "scope":
		r.Scope = value.Text()
	case "resource":
		r.Resource = value.Text()
	case "resource_kind":
		r.ResourceKind = value.Text()
	case "remote_addr":
		r.RemoteAddr = value.Text()
	case "correlation_id":
		r.CorrelationID = value.Text()
	case "policy":
		r.Policy = parsePolicy(value)
	case "approvers":
		r.Approvers = value.Texts()
	case "detail":
		r.Detail = value
	case "format":
		r.Format = value.Text()
	case "submitter":
		r.Submitter = parseParty(value)
	case "sanitized":
		r.Sanitized = value.Texts()
	}
}

// parseTime gives the zero time for a field that an export has hidden.
func parseTime(value jsonx.Value) (t time.Time) {
	if t.UnmarshalText(value.Bytes()) != nil {
		return time.Time{}
	}
	return t
}

func parseParty(value jsonx.Value) Party {
	return Party{Kind: value.Get("kind").Text(), ID: value.Get("id").Text()}
}

func parsePolicy(value jsonx.Value) Policy {
	policy := Policy{Decision: value.Get("decision").Text()}
	policy.Generation, _ = value.Get("generation").Int()
	for _, match := range value.Get("matches").Elements() {
		policy.Matches = append(policy.Matches, Match{ID: match.Get("id").Text(), Effect: match.Get("effect").Text()})
	}
	return policy
}
