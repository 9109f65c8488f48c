package filter

import (
	"cmp"
	"math"
	"strconv"
	"strings"
	"time"
)

// storedTime is how a record spells a time. It sorts as text.
const storedTime = "2006-01-02T15:04:05.000000Z"

// A period includes both its ends.
type period struct {
	first, last         int64 // Unix microseconds
	firstText, lastText []byte
	relative            bool // it was written with today or yesterday
}

// A writtenTime is the stretch of time that a text names: a month, a day, a minute, a second.
type writtenTime struct {
	start, end time.Time // end is the first moment after it
	hasClock   bool
	relative   bool
}

// last is where the time ends as a bound: a day with its last moment, a time of day at once.
func (w writtenTime) last() time.Time {
	if w.hasClock {
		return w.start
	}
	return w.end.Add(-time.Microsecond)
}

// parseTimeValue turns a value of ts or recorded_at into a period. Other text stays as it is.
func (c Context) parseTimeValue(p Pattern, operator Operator) (Pattern, error) {
	text, _ := p.Text()
	isOrder := (&Term{Operator: operator}).isOrder()
	if low, high, isRange := strings.Cut(text, ".."); isRange {
		from, fromOK := c.parseTime(cmp.Or(low, "0000-01-01T00:00Z"))
		to, toOK := c.parseTime(cmp.Or(high, "9999-12-31T23:59:59.999999Z"))
		switch {
		case isOrder || !fromOK || !toOK || text == "..":
			return p, nil
		case to.last().Before(from.start):
			return p, errBackwardRange
		}
		return periodPattern(from.start, to.last(), from.relative || to.relative), nil
	}
	switch w, ok := c.parseTime(text); {
	case !ok:
		return p, nil
	case operator == Above || operator == AtMost:
		return periodPattern(w.last(), w.last(), w.relative), nil
	case isOrder:
		return periodPattern(w.start, w.start, w.relative), nil
	default:
		return periodPattern(w.start, w.end.Add(-time.Microsecond), w.relative), nil
	}
}

// periodPattern spells its ends as records do, so that its text depends on no zone or day.
func periodPattern(first, last time.Time, relative bool) Pattern {
	clamp := func(t time.Time) (int64, []byte) {
		const earliest, latest = -62167219200000000, 253402300799999999 // the years 0 to 9999
		micros := min(max(t.UnixMicro(), earliest), latest)
		return micros, time.UnixMicro(micros).UTC().AppendFormat(nil, storedTime)
	}
	within := period{relative: relative}
	within.first, within.firstText = clamp(first)
	within.last, within.lastText = clamp(last)
	text := string(within.firstText)
	if within.last != within.first {
		text += ".." + string(within.lastText)
	}
	p := parsePattern(text)
	p.kind, p.period = timeRange, within
	return p
}

func (c Context) parseTime(text string) (w writtenTime, ok bool) {
	zone := cmp.Or(c.Location, time.UTC)
	days := func(year int, month time.Month, day, count int) (start, end time.Time) {
		return startOfDay(year, month, day, zone), startOfDay(year, month, day+count, zone)
	}
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1)
	if text == "TODAY" || text == "YESTERDAY" {
		now := c.Now
		if now.IsZero() {
			now = time.Now()
		}
		year, month, day := now.In(zone).Date()
		if text == "YESTERDAY" {
			day--
		}
		w.start, w.end = days(year, month, day, 1)
		w.relative = true
		return w, true
	}
	if t, err := time.Parse(time.DateOnly, text); err == nil {
		w.start, w.end = days(t.Year(), t.Month(), t.Day(), 1)
		return w, true
	}
	if t, err := time.Parse("2006-01", text); err == nil {
		w.start, w.end = days(t.Year(), t.Month(), 1, t.AddDate(0, 1, -1).Day())
		return w, true
	}
	start, length := parseMoment(text, zone)
	start = start.Truncate(time.Microsecond)
	return writtenTime{start: start, end: start.Add(length), hasClock: true}, length > 0
}

// startOfDay also holds where summer time skips midnight.
func startOfDay(year int, month time.Month, day int, zone *time.Location) time.Time {
	start := time.Date(year, month, day, 0, 0, 0, 0, zone)
	if start.Hour() > 12 { // it fell on the evening before
		_, start = start.ZoneBounds()
	}
	return start
}

// parseMoment reads a date with a time of day, or Unix seconds or milliseconds. length is the
// unit of its last digit, or 0 if text is none of those.
func parseMoment(text string, zone *time.Location) (start time.Time, length time.Duration) {
	if n, err := strconv.ParseUint(text, 10, 63); err == nil {
		switch len(text) {
		case 9, 10:
			return time.Unix(int64(n), 0), time.Second
		case 12, 13:
			return time.UnixMilli(int64(n)), time.Millisecond
		}
	}
	for _, offset := range []string{"", "Z07:00", "Z0700"} {
		if t, err := time.ParseInLocation("2006-01-02T15:04"+offset, text, zone); err == nil {
			return t, time.Minute
		}
		if t, err := time.ParseInLocation("2006-01-02T15:04:05"+offset, text, zone); err == nil {
			_, fraction, _ := strings.Cut(text, ".")
			digits := len(fraction) - len(strings.TrimLeft(fraction, "0123456789"))
			return t, time.Second / time.Duration(math.Pow10(min(digits, 6)))
		}
	}
	return start, 0
}
