package search

import (
	"bytes"
	"math"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A matcher is a request made ready to test lines and, in columns.go, rows of the index.
type matcher struct {
	Request
	protected          privacy.Reader
	happened, recorded textPeriod
	mu                 sync.Mutex // guards pseudonyms, since segments are planned in parallel
	pseudonyms         map[termAndValue]answer
	cautious           bool // see [Source.Candidates]
}

// A textPeriod is a [Period] in the stored form of times, which sorts as text. That saves
// parsing the times of every line.
type textPeriod struct{ since, until []byte }

func newMatcher(r Request, protected privacy.Reader, extent segment.Extent) *matcher {
	if r.Before == 0 {
		r.Before = math.MaxInt64
	}
	r.Before = min(r.Before, extent.End)
	return &matcher{Request: r, protected: protected, happened: r.Happened.text(), recorded: r.Recorded.text()}
}

func (p Period) text() (text textPeriod) {
	format := func(t time.Time) []byte {
		switch year := t.UTC().Year(); {
		case year < 0:
			return []byte("0") // sorts before every stored time
		case year > 9999:
			return []byte("a") // sorts after them
		}
		return line.AppendTime(nil, t)
	}
	if !p.Since.IsZero() {
		text.since = format(p.Since)
	}
	if !p.Until.IsZero() {
		text.until = format(p.Until)
	}
	return text
}

func (p *textPeriod) contains(t []byte) bool {
	return bytes.Compare(t, p.since) >= 0 && (p.until == nil || bytes.Compare(t, p.until) <= 0)
}

// selectLine returns the line to show, or nil if the record is not selected. Several
// goroutines may call it at once.
func (m *matcher) selectLine(ends *line.Ends) ([]byte, error) {
	if ends.Seq < m.From || ends.Seq >= m.Before || !m.happened.contains(ends.Time) || !m.recorded.contains(ends.RecordedAt) ||
		m.Tenant != nil && string(jsonx.Value(ends.Line).Get("tenant").Bytes()) != *m.Tenant {
		return nil, nil
	}
	if m.cautious {
		return ends.Line, nil
	}
	if matches, err := m.protected.Match(m.Filter, ends.Line); !matches {
		return nil, err
	}
	if m.Reveal {
		return m.protected.Show(ends.Line)
	}
	return ends.Line, nil
}

// Selector is for a caller that reads the lines itself. The function that it returns gives
// what r shows of a line, or nil if r does not select it.
func (s Source) Selector(r Request, extent segment.Extent) func(*line.Ends) ([]byte, error) {
	return newMatcher(r, s.Protected, extent).selectLine
}
