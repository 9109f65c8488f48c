package syslog

import "bytes"

// A Frame is the place of one message in a stream, in either framing of RFC 6587.
type Frame struct {
	// Counted says that the message has its length before it. Otherwise it ends with a line feed.
	Counted bool
	// Start and End are offsets from the start of the frame. The End of a counted message may lie
	// past the data seen so far. That of another includes the line feed, and is -1 until it is seen.
	Start, End int
}

// maxCountDigits keeps a count within 32 bits.
const maxCountDigits = 9

// NextFrame returns the frame at the start of data. afterLine says that the message before it
// ended with a line feed. A number is then a count only if a priority follows it, since the second
// line of a message may well begin with a number, and must not swallow the messages behind it.
func NextFrame(data []byte, afterLine bool) Frame {
	count, digits := 0, 0
	for ; digits < min(len(data), maxCountDigits) && isDigit(data[digits]); digits++ {
		count = count*10 + int(data[digits]-'0')
	}
	if digits > 0 && data[0] != '0' && len(data) > digits && data[digits] == ' ' {
		if _, _, found := cutPriority(data[digits+1:]); found || !afterLine {
			return Frame{Counted: true, Start: digits + 1, End: digits + 1 + count}
		}
	}
	if end := bytes.IndexByte(data, '\n'); end >= 0 {
		return Frame{End: end + 1}
	}
	return Frame{End: -1}
}

func isDigit(b byte) bool { return '0' <= b && b <= '9' }
