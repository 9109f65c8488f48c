// Package hlc is a hybrid logical clock: it follows the wall clock, and keeps
// rising when that stands still or steps back.
//
// Each record carries one in its hlc field, by which the records of several logs are
// merged.
package hlc

import (
	"errors"
	"strconv"
	"strings"
	"time"
)

const (
	// Size is the length of a time's text.
	Size = 20

	ticksPerMilli = 1_000_000
	maxMillis     = 9_999_999_999_999
)

// A Time is Unix milliseconds times a million, plus a counter.
// So a full counter carries into the milliseconds.
type Time uint64

// At returns the first time in the millisecond of wall.
func At(wall time.Time) Time {
	// The last day is left free, so that a wild wall clock cannot exhaust the digits.
	const spare = 24 * 60 * 60 * 1000
	return Time(min(max(wall.UnixMilli(), 0), maxMillis-spare)) * ticksPerMilli
}

// Next returns the time of the event that follows t, given the wall clock.
func (t Time) Next(wall Time) Time { return max(t+1, wall) }

// Wall returns the wall clock part of t.
func (t Time) Wall() time.Time { return time.UnixMilli(int64(t / ticksPerMilli)) }

// Append appends t as 13 digits, a dot and 6 digits, which order as text.
func (t Time) Append(dst []byte) []byte {
	var text [Size]byte
	for i := Size - 1; i >= 0; i-- {
		if i == 13 {
			text[i] = '.'
			continue
		}
		text[i], t = byte('0'+t%10), t/10
	}
	return append(dst, text[:]...)
}

func (t Time) String() string { return string(t.Append(nil)) }

// Parse reads "<Unix ms>.<counter>", a pair of integers with or without padding.
func Parse(text string) (Time, error) {
	left, right, _ := strings.Cut(text, ".")
	millis, leftErr := strconv.ParseUint(left, 10, 64)
	counter, rightErr := strconv.ParseUint(right, 10, 64)
	if leftErr != nil || rightErr != nil || millis > maxMillis || counter >= ticksPerMilli {
		return 0, errors.New("a clock is written <Unix milliseconds>.<counter>, such as 1782807304938.000001")
	}
	return Time(millis*ticksPerMilli + counter), nil
}

// ParseStored reads a time exactly as [Time.Append] writes it. Verification
// calls it for every record, so it does not allocate.
func ParseStored(text []byte) (t Time, ok bool) {
	if len(text) != Size || text[13] != '.' {
		return 0, false
	}
	for i, b := range text {
		if digit := b - '0'; digit <= 9 {
			t = t*10 + Time(digit)
		} else if i != 13 {
			return 0, false
		}
	}
	return t, true
}
