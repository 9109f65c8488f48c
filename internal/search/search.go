// Package search finds the records of a log that meet a request.
package search

import (
	"bytes"
	"io/fs"
	"math"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Source is a log to search.
type Source struct {
	FS        fs.FS
	Log       string // the log's id; without it the index is not used
	Protected privacy.Reader
	// Extent says how far the log may be read right now. If changed is not
	// nil, it is closed once that is further.
	Extent func() (extent segment.Extent, changed <-chan struct{}, err error)
	// Unindexed, if not nil, is told the first seq of each segment that had to
	// be scanned because its index is missing or damaged.
	Unindexed func(segmentFirst int64)
}

// Folder returns the source for a folder that another process may be writing.
func Folder(fsys fs.FS) Source {
	log := ""
	if public, err := folder.ReadPublic(fsys); err == nil {
		log = public.Log
	}
	keys := privacy.NewRevealer(fsys, log)
	return Source{FS: fsys, Log: log, Protected: privacy.Reader{Scheme: keys.Scheme, Keys: keys}, Extent: func() (segment.Extent, <-chan struct{}, error) {
		extent, err := segment.Discover(fsys)
		return extent, nil, err
	}}
}

// A Request selects records. The zero Request selects all, oldest first.
type Request struct {
	Filter filter.Filter
	// Tenant, if not nil, is compared exactly.
	Tenant *string
	// Happened bounds ts, and Recorded bounds recorded_at.
	Happened, Recorded Period
	// From and Before bound seq. A Before of 0 means the end.
	From, Before int64
	Reverse      bool
	// Reveal gives protected values in the clear, in lines without nonce and signature.
	Reveal bool
	// Scan reads every record, and so does not rest on the unsigned index.
	Scan bool
}

// A Period includes both its ends. A zero end is open.
type Period struct {
	Since, Until time.Time
}

// A Hit is a record that was found. Line is valid only until the next is asked for.
type Hit struct {
	Log  string
	Seq  int64
	Line []byte
}

// A matcher is a request made ready to test lines.
type matcher struct {
	Request
	protected          privacy.Reader
	happened, recorded textPeriod
	pseudonyms         map[termAndValue]answer
}

type textPeriod struct{ since, until []byte }

func newMatcher(r Request, protected privacy.Reader, extent segment.Extent) *matcher {
	if r.Before == 0 {
		r.Before = math.MaxInt64
	}
	r.Before = min(r.Before, extent.End)
	return &matcher{Request: r, protected: protected, happened: r.Happened.text(), recorded: r.Recorded.text()}
}

func (p Period) text() (text textPeriod) {
	spell := func(t time.Time) []byte {
		switch year := t.UTC().Year(); {
		case year < 0:
			return []byte("0")
		case year > 9999:
			return []byte("a")
		}
		return line.AppendTime(nil, t)
	}
	if !p.Since.IsZero() {
		text.since = spell(p.Since)
	}
	if !p.Until.IsZero() {
		text.until = spell(p.Until)
	}
	return text
}

func (p *textPeriod) contains(t []byte) bool {
	return bytes.Compare(t, p.since) >= 0 && (p.until == nil || bytes.Compare(t, p.until) <= 0)
}

// selectLine returns the line to show, or nil if the record is not selected.
func (m *matcher) selectLine(ends *line.Ends) ([]byte, error) {
	if ends.Seq < m.From || ends.Seq >= m.Before || !m.happened.contains(ends.Time) || !m.recorded.contains(ends.RecordedAt) ||
		m.Tenant != nil && string(jsonx.Value(ends.Line).Get("tenant").Bytes()) != *m.Tenant {
		return nil, nil
	}
	if matches, err := m.protected.Match(m.Filter, ends.Line); !matches {
		return nil, err
	}
	if m.Reveal {
		return m.protected.Show(ends.Line)
	}
	return ends.Line, nil
}
