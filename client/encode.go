package client

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/privacy/secrets"
	"github.com/auditseal/auditseal/record"
)

const noDigestKey = "a digest needs a key; set DigestKey in the client's options"

// An encodedBatch is the events of one call. They are encoded once, so that every attempt
// sends the same bytes and a collector can recognise a duplicate.
type encodedBatch struct {
	lines   []byte
	ids     []string
	refused refusals // if there are any, nothing is sent

	encodedAt time.Time
	stamped   []string // the ids of the events that got both their id and their time here
}

// unconfirmed returns the receipts that go with an error.
func (p *encodedBatch) unconfirmed() []auditseal.Receipt {
	receipts := make([]auditseal.Receipt, len(p.ids))
	for i, id := range p.ids {
		receipts[i].EventID = id
	}
	return receipts
}

// refusals are the invalid events of one call.
type refusals []*auditseal.InvalidError

func invalid(index int, message string) *auditseal.InvalidError {
	return &auditseal.InvalidError{Index: index, Problems: []record.Problem{{Message: message}}}
}

func (r refusals) numbered() error {
	numbered := make([]error, len(r))
	for i, refusal := range r {
		numbered[i] = fmt.Errorf("event %d: %w", refusal.Index, refusal)
	}
	return errors.Join(numbered...)
}

// An encoder turns events into the lines of a request. It may be used from any goroutine.
type encoder struct {
	limits    line.Limits
	digestKey *privacy.DigestKey // may be nil
	screen    *secrets.Screen
	pool      sync.Pool
	times     recentByID[time.Time] // given to events whose write is in doubt
}

func newEncoder(o Options) (e *encoder, err error) {
	e = &encoder{limits: line.Limits{Bytes: o.MaxEventSize}.OrDefault()}
	if o.DigestKey != nil {
		if len(o.DigestKey) < 16 {
			return nil, fmt.Errorf("DigestKey has %d bytes; give at least 16 random ones", len(o.DigestKey))
		}
		if e.digestKey, err = privacy.NewDigestKey(o.DigestKey, cmp.Or(o.DigestKeyVersion, 1)); err != nil {
			return nil, err
		}
	}
	e.screen, err = secrets.New(nil)
	return e, err
}

func (e *encoder) encode(events ...auditseal.Event) *encodedBatch {
	enc, ok := e.pool.Get().(*line.Encoder)
	if !ok {
		enc = new(line.Encoder)
		if e.digestKey != nil {
			enc.Digest = e.digestKey.Digest
		}
	}
	defer e.pool.Put(enc)
	p := &encodedBatch{ids: make([]string, len(events)), encodedAt: time.Now()}
	for i, event := range events {
		if event.ID = sendableID(event.ID); event.ID != "" && event.Time.IsZero() {
			event.Time = e.times.get(event.ID)
		}
		draft, err := enc.Encode(&line.Entry{Event: event}, e.limits, p.encodedAt)
		if refusal, ok := errors.AsType[*auditseal.InvalidError](err); ok {
			refusal.Index = i
			p.refused = append(p.refused, e.adaptRefusal(refusal))
			continue
		}
		body := e.redactBinary(draft)
		if draft.GivenID && !draft.GivenTime {
			// With a time of its own, each call for this event would be a new one.
			before, after, _ := bytes.Cut(body, []byte(`,"ts":"`))
			_, body, _ = bytes.Cut(after, []byte(`"`))
			p.lines = append(p.lines, before...)
		}
		if !draft.GivenID && !draft.GivenTime {
			p.stamped = append(p.stamped, draft.ID)
		}
		p.ids[i], p.lines = draft.ID, append(append(p.lines, body...), '\n')
		enc.Reset()
	}
	return p
}

// rememberTimes lets a later call send the same bytes. That call may overtake an
// attempt that is still under way, which with another time would be stored too.
func (e *encoder) rememberTimes(p *encodedBatch) {
	for _, id := range p.stamped {
		e.times.put(id, p.encodedAt)
	}
}

// sendableID keeps an id within its limit once its broken bytes are spelled out.
func sendableID(id string) string {
	if len(id) <= line.MaxIDBytes && len(jsonx.EscapeInvalid(id)) > line.MaxIDBytes {
		return fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(id)))
	}
	return id
}

// redactBinary redacts the []byte values that hold secrets, which the collector would
// see only as base64 and miss. It leaves all else to the collector, which must check
// catalogs and compute digests first, and knows not_secret.
func (e *encoder) redactBinary(draft line.Draft) []byte {
	if !draft.Binary {
		return draft.Body
	}
	return e.screen.RedactBytes(draft.Body)
}

// adaptRefusal redacts secrets in a refusal's paths, and makes its advice name the
// client's options.
func (e *encoder) adaptRefusal(refusal *auditseal.InvalidError) *auditseal.InvalidError {
	for i, problem := range refusal.Problems {
		message := strings.Replace(problem.Message, "max_event_size", "MaxEventSize and the collector's max_event_size", 1)
		if strings.HasPrefix(message, "a digest needs") {
			message = noDigestKey
		}
		refusal.Problems[i] = record.Problem{Path: e.screen.RedactText(problem.Path), Message: message}
	}
	return refusal
}
