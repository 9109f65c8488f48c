// Package units reads and writes the durations, sizes and times that people type.
package units

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/util/lazy"
)

// Day is 24 hours, whatever the calendar does.
const Day = 24 * time.Hour

// ParseDuration reads what [time.ParseDuration] does, after an optional number
// of days, weeks or years (of 365 days): 400d, 1d12h.
func ParseDuration(text string) (time.Duration, error) {
	malformed := fmt.Errorf("%q is not a duration; write it like 90s, 2h, 7d or 1y", text)
	var long float64
	rest := strings.TrimSpace(text)
	if at := strings.IndexAny(rest, "dwy"); at > 0 {
		count, err := strconv.ParseFloat(rest[:at], 64)
		if err != nil || count < 0 || math.IsNaN(count) {
			return 0, malformed
		}
		long = count * float64(Day) * map[byte]float64{'d': 1, 'w': 7, 'y': 365}[rest[at]]
		if rest = rest[at+1:]; rest == "" {
			rest = "0"
		}
	}
	short, err := time.ParseDuration(rest)
	if err != nil || short < 0 || long+float64(short) >= math.MaxInt64 {
		return 0, malformed
	}
	return time.Duration(long) + short, nil
}

// FormatDuration writes whole days as days.
func FormatDuration(d time.Duration) string {
	if d >= Day && d%Day == 0 {
		return fmt.Sprintf("%dd", d/Day)
	}
	return d.String()
}

// ParseSize reads a number of bytes with an optional unit: 4096, 64MiB, 1.5GB.
func ParseSize(text string) (int64, error) {
	digits := strings.TrimRight(text, "BbIiKkMmGgTt ")
	factor, known := map[string]float64{
		"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12, "kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
	}[strings.ToLower(strings.TrimSpace(text[len(digits):]))]
	count, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if err != nil || !known || !(count >= 0 && count*factor < math.MaxInt64) {
		return 0, fmt.Errorf("%q is not a size; write it like 4096, 512KiB, 64MiB or 10GB", text)
	}
	return int64(count * factor), nil
}

// FormatSize writes a number of bytes for reading.
func FormatSize(bytes int64) string {
	size, unit := float64(bytes), "bytes"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if size >= 1024 {
			size, unit = size/1024, larger
		}
	}
	return strings.TrimSuffix(fmt.Sprintf("%.1f", size), ".0") + " " + unit
}

// Count writes a number with its noun: 1 record, 1,200 records.
func Count[N int | int64](n N, noun string) string {
	digits := strconv.FormatInt(int64(n), 10)
	for at := len(digits) - 3; at > 0 && digits[at-1] != '-'; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	if n != 1 {
		noun += "s"
	}
	return digits + " " + noun
}

// ParseSince reads the start of a period: a duration before now, a day, a
// timestamp, or Unix seconds or milliseconds. Without a zone it is UTC.
// Empty text is the zero time.
func ParseSince(text string, now time.Time) (time.Time, error) {
	return ParseSinceIn(text, now, time.UTC)
}

// ParseUntil is [ParseSince] for the end of a period, where a day means the end of that day.
func ParseUntil(text string, now time.Time) (time.Time, error) {
	return ParseUntilIn(text, now, time.UTC)
}

// ParseSinceIn is [ParseSince] with a zone for days, and for timestamps that name none.
func ParseSinceIn(text string, now time.Time, zone *time.Location) (time.Time, error) {
	if date, ok := parseDay(text, now.In(zone)); ok {
		return startOfDay(date, zone), nil
	}
	return parseMoment(text, now, zone)
}

// ParseUntilIn is [ParseUntil] with a zone for days, and for timestamps that name none.
func ParseUntilIn(text string, now time.Time, zone *time.Location) (time.Time, error) {
	if date, ok := parseDay(text, now.In(zone)); ok {
		return startOfDay(date.Add(Day), zone).Add(-time.Nanosecond), nil
	}
	return parseMoment(text, now, zone)
}

// parseDay reads a date, today, yesterday, or a weekday, which is the latest one up to today.
// It returns that date's midnight in UTC.
func parseDay(text string, now time.Time) (date time.Time, ok bool) {
	text = strings.ToLower(strings.TrimSpace(text))
	for ago := range 7 {
		date = time.Date(now.Year(), now.Month(), now.Day()-ago, 0, 0, 0, 0, time.UTC)
		if ago == 0 && text == "today" || ago == 1 && text == "yesterday" || strings.EqualFold(text, date.Weekday().String()) {
			return date, true
		}
	}
	date, err := time.Parse(time.DateOnly, text)
	return date, err == nil
}

// startOfDay returns the first moment of a date in a zone, whose clocks may skip or repeat midnight.
func startOfDay(date time.Time, zone *time.Location) time.Time {
	start := time.Date(date.Year(), date.Month(), date.Day(), 0, 0, 0, 0, zone)
	changed, changes := start.ZoneBounds()
	if start.Day() != date.Day() {
		return changes
	}
	if before := start.Add(-time.Nanosecond); start.Equal(changed) && before.Day() == date.Day() {
		_, offset := before.Zone()
		return date.Add(-time.Duration(offset) * time.Second).In(zone)
	}
	return start
}

var unixTime = lazy.Regexp(`^\d{9,10}$|^\d{12,13}$`)

func parseMoment(text string, now time.Time, zone *time.Location) (t time.Time, err error) {
	text = strings.TrimSpace(text)
	switch {
	case text == "":
		return t, nil
	case text == "now":
		return now, nil
	case unixTime().MatchString(text):
		n, err := strconv.ParseInt(text, 10, 64)
		if len(text) <= 10 {
			n *= 1000
		}
		return time.UnixMilli(n), err
	}
	if ago, err := ParseDuration(text); err == nil && text != "0" {
		return now.Add(-ago), nil
	}
	// In a URL, an unescaped + arrives as a space.
	stamp := strings.Replace(strings.ToUpper(text), " ", "+", 2)
	if at := len(time.DateOnly); len(stamp) > at && stamp[at] == '+' {
		stamp = stamp[:at] + "T" + strings.Replace(stamp[at+1:], "++", "+", 1)
	}
	for _, clock := range []string{"15:04:05", "15:04"} {
		for _, offset := range []string{"Z07:00", "Z0700", ""} {
			if t, err := time.ParseInLocation(time.DateOnly+"T"+clock+offset, stamp, zone); err == nil {
				return t, nil
			}
		}
	}
	return t, errors.New(strconv.Quote(text) + " is not a time; write it like 2h, 7d, yesterday, 2026-06-30 or 2026-06-30T08:15:00Z")
}

// ParseZone reads a name such as Europe/Berlin, or an offset. It gives nil for "".
func ParseZone(text string) (*time.Location, error) {
	if text == "" {
		return nil, nil
	}
	if offset, err := time.Parse("Z07:00", text); err == nil {
		_, seconds := offset.Zone()
		return time.FixedZone(text, seconds), nil
	}
	zone, err := time.LoadLocation(text)
	if err != nil {
		return nil, fmt.Errorf("%q is not a zone; write it like Europe/Berlin, Local or +02:00", text)
	}
	return zone, nil
}
