package search

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"maps"
	"math"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/hlc"
)

// ErrCursor reports a cursor that is malformed or belongs to another log.
var ErrCursor = errors.New("the cursor is not one that this log gave out")

// A cursor is URL-safe base64 of one of two forms, told apart by the first byte.
// Clients keep cursors, so both must stay readable. A cursor is no secret, and
// grants nothing.
const (
	seqCursorVersion = 1 // a seq in one log: see seqCursor
	positionVersion  = 2 // a seq in each of several logs: see Position.String
)

// A Position lies between two records in each of several logs. It holds a seq
// for each, since a time would skip the records of a mirror that arrive late.
// Any node of a fleet can read it. The zero Position is the start of every log.
type Position struct {
	// top, if not 0, is the clock at which paging backwards began.
	top   hlc.Time
	spans map[logKey]span
}

// A span is the seqs of one log that paging backwards has passed, from low up
// to high. Going forwards, only low counts.
type span struct{ low, high int64 }

func spanAt(seq int64) span { return span{seq, seq} }

// A logKey is a short hash of a log's id, which keeps cursors short.
type logKey [8]byte

func keyOf(log string) logKey {
	sum := sha256.Sum256([]byte(log))
	return logKey(sum[:len(logKey{})])
}

// Next returns the seq of a log's first record after the position. It is 0 for
// a log that the position does not know.
func (p *Position) Next(log string) int64 { return p.spans[keyOf(log)].low }

// Set moves the position to just before a record of one log.
func (p *Position) Set(log string, seq int64) { p.set(log, spanAt(seq)) }

func (p *Position) set(log string, s span) {
	if p.spans == nil {
		p.spans = map[logKey]span{}
	}
	p.spans[keyOf(log)] = s
}

// End returns the position after every record so far.
func (l Logs) End() (position Position, err error) {
	for _, s := range l {
		extent, _, err := s.Extent()
		if err != nil {
			return position, err
		}
		position.Set(s.Log, extent.End)
	}
	return position, nil
}

// IsPosition reports whether a cursor starts as those of [Position.String] do.
func IsPosition(cursor string) bool {
	data, _ := base64.RawURLEncoding.DecodeString(cursor) // on an error, the bytes before it serve
	return len(data) > 0 && data[0] == positionVersion
}

// String encodes the position as a cursor: the version, top, then each log's
// key, low and high-low in the order of the keys, and a CRC-32. The numbers are varints.
func (p *Position) String() string {
	data := binary.AppendUvarint([]byte{positionVersion}, uint64(p.top))
	for _, key := range slices.SortedFunc(maps.Keys(p.spans), func(a, b logKey) int { return bytes.Compare(a[:], b[:]) }) {
		s := p.spans[key]
		data = binary.AppendUvarint(binary.AppendUvarint(append(data, key[:]...), uint64(s.low)), uint64(s.high-s.low))
	}
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
}

// seqCursor encodes the boundary before seq in a single log: the version, the
// seq, and a hash that binds both to the log.
func seqCursor(log string, seq int64) string {
	const checkSize = 6
	data := binary.BigEndian.AppendUint64([]byte{seqCursorVersion}, uint64(seq))
	check := sha256.Sum256(append([]byte(log), data...))
	return base64.RawURLEncoding.EncodeToString(append(data, check[:checkSize]...))
}

// ParsePosition reads a cursor of either form. A seq cursor must be of the first
// log, which may have gained mirrors since. The error is [ErrCursor].
func (l Logs) ParsePosition(cursor string) (p Position, err error) {
	// Every fault shows in the end, when encoding the result gives another cursor.
	data, _ := base64.RawURLEncoding.DecodeString(cursor)
	if len(data) > 8 && data[0] == seqCursorVersion {
		seq := int64(binary.BigEndian.Uint64(data[1:]))
		if seq < 0 || cursor != seqCursor(l[0].Log, seq) {
			return p, ErrCursor
		}
		p.Set(l[0].Log, seq)
		return p, nil
	}
	if len(data) < 1+1+crc32.Size {
		return p, ErrCursor
	}
	rest := data[1 : len(data)-crc32.Size]
	number := func() int64 {
		n, size := binary.Uvarint(rest)
		if size <= 0 || n > math.MaxInt64/2 { // so that low plus a length cannot overflow
			n, size = 0, len(rest)
		}
		rest = rest[size:]
		return int64(n)
	}
	p.top, p.spans = hlc.Time(number()), map[logKey]span{}
	for len(rest) > len(logKey{}) {
		key := logKey(rest)
		rest = rest[len(key):]
		low := number()
		p.spans[key] = span{low, low + number()}
	}
	known := func(s Source) bool { _, ok := p.spans[keyOf(s.Log)]; return ok }
	if p.String() != cursor || len(p.spans) > 0 && !slices.ContainsFunc(l, known) {
		return Position{}, ErrCursor
	}
	return p, nil
}
