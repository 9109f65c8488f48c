package search

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"hash/crc32"
	"maps"
	"math"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Position is a position in several logs: a seq for each, since a time would
// skip the records of a log that arrives late. Any node of a fleet can read it.
type Position struct {
	// top, if not 0, is the clock at which a walk backwards began.
	top   hlc.Time
	spans map[logKey]span
}

// A span has been passed by a walk backwards. For one forwards, only low counts.
type span struct{ low, high int64 }

type logKey [8]byte

func keyOf(log string) logKey {
	sum := sha256.Sum256([]byte(log))
	return logKey(sum[:len(logKey{})])
}

// Next returns the seq of a log's first record after the place. It is 0 for a log that the place does not know.
func (p *Position) Next(log string) int64 { return p.spans[keyOf(log)].low }

// Set moves the place to before a record of one log.
func (p *Position) Set(log string, seq int64) { p.set(log, span{seq, seq}) }

func (p *Position) set(log string, s span) {
	if p.spans == nil {
		p.spans = map[logKey]span{}
	}
	p.spans[keyOf(log)] = s
}

const positionVersion = 2

// IsPosition reports whether a cursor starts as those of a [Place] do.
func IsPosition(cursor string) bool {
	data, _ := base64.RawURLEncoding.DecodeString(cursor) // as far as it goes
	return len(data) > 0 && data[0] == positionVersion
}

// String spells the place as a cursor.
func (p *Position) String() string {
	data := binary.AppendUvarint([]byte{positionVersion}, uint64(p.top))
	for _, key := range slices.SortedFunc(maps.Keys(p.spans), func(a, b logKey) int { return bytes.Compare(a[:], b[:]) }) {
		s := p.spans[key]
		data = binary.AppendUvarint(binary.AppendUvarint(append(data, key[:]...), uint64(s.low)), uint64(s.high-s.low))
	}
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data)))
}

// ParsePosition reads a cursor, which may be from before the first log had company.
func (l Logs) ParsePosition(cursor string) (p Position, err error) {
	data, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(data) < 1+1+crc32.Size {
		return p, ErrCursor
	}
	if data[0] != positionVersion {
		seq, err := l[0].boundary(cursor, false, segment.Listing{}, segment.Extent{End: math.MaxInt64})
		p.Set(l[0].Log, seq)
		return p, err
	}
	rest := data[1 : len(data)-crc32.Size]
	number := func() int64 {
		n, size := binary.Uvarint(rest)
		if size <= 0 || n > math.MaxInt64/2 {
			n, size = 0, len(rest) // and so it is spelled otherwise than it was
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
	if p.String() != cursor {
		return Position{}, ErrCursor
	}
	return p, nil
}
