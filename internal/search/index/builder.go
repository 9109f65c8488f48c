package index

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math"
	"runtime"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A builder makes one part from the records.
type builder struct {
	summary
	scheme       privacy.Scheme
	codes        [fields][]Code
	dictionaries [dictionaryFields]dictionary
	timeColumns  [clocks]timeColumn
	block        segment.Block
}

func newBuilder(log string, first int64) *builder {
	b := &builder{scheme: privacy.NewScheme(log)}
	b.summary = summary{Magic: [4]byte([]byte(magic)), Log: sha256.Sum256([]byte(log)), First: first, End: first}
	for c := range clocks {
		b.Times[c] = Interval{Min: math.MaxInt64, Max: math.MinInt64}
	}
	return b
}

// recycle takes over the memory of a builder that is done, so that a busy log need not grow
// every column again for every segment.
func (b *builder) recycle(done *builder) {
	b.block = done.block
	for f := range fields {
		b.codes[f] = done.codes[f][:0]
	}
	for f, d := range done.dictionaries {
		clear(d.slots)
		b.dictionaries[f] = dictionary{values: d.values[:0], hashes: d.hashes[:0], seed: d.seed, slots: d.slots}
	}
	for c := range clocks {
		b.timeColumns[c].deltas = done.timeColumns[c].deltas[:0]
	}
}

// extend adds the records of file up to seq end. After an error the builder
// still holds those before the fault.
func (b *builder) extend(ctx context.Context, file *segment.File, end int64) error {
	first, err := file.Find(b.End)
	if err != nil {
		return err
	}
	for _, n := range file.Blocks(first) {
		if b.End >= end {
			break
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := file.Read(n, &b.block); err != nil {
			return err
		}
		if !b.addLines(b.block.Data, end) {
			break
		}
		runtime.Gosched() // callers who wait for a receipt go first
	}
	if b.End < end {
		return &segment.DamageError{File: file.Name, Cause: fmt.Sprintf("the record at seq %d is missing or malformed", b.End)}
	}
	return nil
}

// addLines adds the records from seq b.End up to end, and skips earlier ones. It reports false
// once it has met end, a gap or a malformed line.
//
// The lines must be chained, so that the hash of the last stands for them all. Otherwise a
// part made from a damaged line would still be believed once the good file is back.
func (b *builder) addLines(lines []byte, end int64) (more bool) {
	var ends line.Ends
	more = true
	for stored := range line.Each(lines) {
		more = b.End < end && ends.Scan(stored) && ends.Seq <= b.End &&
			(ends.Seq < b.End || b.End == b.First || ends.Follows((*record.Hash)(&b.LastLine)))
		if !more {
			break
		}
		if ends.Seq == b.End {
			b.add(&ends)
			b.LastLine = sha256.Sum256(stored)
		}
	}
	return more
}

func (b *builder) add(ends *line.Ends) {
	for f, value := range valuesIn(ends) {
		b.codes[f] = append(b.codes[f], b.code(Field(f), value))
	}
	b.timeColumns[Happened].add(ends.Time, &b.Times[Happened])
	b.timeColumns[Recorded].add(ends.RecordedAt, &b.Times[Recorded])
	b.End++
}

// valuesIn returns a record's indexed values. It relies on the order of the keys to stop
// before the long ones, such as detail.
func valuesIn(ends *line.Ends) (values [fields]jsonx.Value) {
	for name, value := range jsonx.Value(ends.Line).Members() {
		switch string(name) {
		case `"event_id"`:
			values[EventID] = value
		case `"action"`:
			values[Action] = value
		case `"outcome"`:
			values[Outcome] = value
		case `"principal"`:
			values[Principal] = value
		case `"tenant"`:
			values[Tenant] = value
		case `"resource"`:
			values[Resource] = value
		case `"correlation_id"`:
			values[CorrelationID] = value
			return values
		case `"nonce"`:
			return values
		}
	}
	return values
}

// code returns the code for a field's value, and adds the value to the dictionary if there is
// one.
func (b *builder) code(f Field, value jsonx.Value) Code {
	switch {
	case value == nil:
		return Absent
	case value.Kind() != jsonx.String:
		return Unlisted
	case !b.scheme.IsMarker(value): // plain text
	case !IsPseudonym(b.scheme, value):
		return Protected
	case f != Principal:
		return Unlisted
	default:
		b.Pseudonyms = true
	}
	switch {
	case !f.HasDictionary():
		return hash(value.Bytes())
	case len(value) > maxValueBytes:
		return Unlisted
	}
	return b.dictionaries[f].code(value)
}

// IsPseudonym reports whether value is the pseudonym of a person in this log, as opposed to
// plain text or an encrypted value.
func IsPseudonym(scheme privacy.Scheme, value jsonx.Value) bool {
	const separators = 3 // an envelope has one more
	return scheme.IsMarker(value) && bytes.Count(value, []byte(":")) == separators
}

// contents returns the part's sections, uncompressed.
func (b *builder) contents() *[sections][]byte {
	var contents [sections][]byte
	for f := range fields {
		contents[codesOf(f)] = encodePlanes(b.codes[f], widthOf(b.codes[f]))
	}
	for f := range dictionaryFields {
		contents[valuesOf(f)] = b.dictionaries[f].values
		contents[hashesOf(f)] = encodePlanes(b.dictionaries[f].hashes, hashWidth)
	}
	for c := range clocks {
		contents[timesOf(c)] = b.timeColumns[c].deltas
	}
	return &contents
}

// A timeColumn holds one time for each row, as a varint of its difference from the row before.
type timeColumn struct {
	deltas []byte
	text   []byte // of the last time, which a whole commit shares
	last   int64
}

func (t *timeColumn) add(text []byte, span *Interval) {
	now := t.last
	if !bytes.Equal(text, t.text) {
		now = line.ParseTime(text).UnixMicro()
		t.text = append(t.text[:0], text...)
		span.Min, span.Max = min(span.Min, now), max(span.Max, now)
	}
	t.deltas = binary.AppendVarint(t.deltas, now-t.last)
	t.last = now
}
