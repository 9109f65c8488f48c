package index

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"math"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A builder makes one part from the records, which read.go gives it.
type builder struct {
	header
	scheme      privacy.Scheme
	builders    []columnBuilder // by Field
	timeColumns [clocks]timeColumn
	values      valueLister

	// blockEnds and blockHashes are those sections so far, and lastBlock is the number that
	// the segment's file has for the last block in them.
	blockEnds, blockHashes []byte
	lastBlock              int
	block                  segment.Block
}

type columnBuilder struct {
	codes []Code
	dictionary
}

func newBuilder(log string, first int64, columns []field.Path) *builder {
	b := &builder{scheme: privacy.NewScheme(log), lastBlock: -1}
	b.summary = summary{Log: sha256.Sum256([]byte(log)), First: first, End: first, Columns: uint8(int(FixedFields) + len(columns))}
	b.paths, b.columns, b.builders = columns, make([]columnHeader, b.Columns), make([]columnBuilder, b.Columns)
	b.values = valueLister{scheme: b.scheme, recent: new([1 << 12]pair)}
	for c := range clocks {
		b.Times[c] = Interval{Min: math.MaxInt64, Max: math.MinInt64}
	}
	return b
}

// recycle takes over the memory of a builder with the same columns that is done, so that a
// busy log need not grow every column again for every segment.
func (b *builder) recycle(done *builder) {
	b.block, b.values.pairs, b.values.spare = done.block, done.values.pairs[:0], done.values.spare
	for f, c := range done.builders {
		clear(c.slots)
		b.builders[f] = columnBuilder{c.codes[:0], dictionary{values: c.values[:0], hashes: c.hashes[:0], seed: c.seed, slots: c.slots}}
	}
	for c := range clocks {
		b.timeColumns[c].deltas = done.timeColumns[c].deltas[:0]
	}
}

// add adds a row.
func (b *builder) add(ends *line.Ends) {
	var fixed [FixedFields]jsonx.Value
members:
	for name, value := range jsonx.Value(ends.Line).Members() {
		f := FixedFields
		switch string(name) {
		case `"v"`, `"log"`, `"seq"`, `"recorded_at"`, `"hlc"`, `"ts"`:
			continue
		case `"nonce"`: // only the seal follows
			break members
		case `"action"`:
			f = Action
		case `"outcome"`:
			f = Outcome
		case `"principal"`:
			f = Principal
		case `"tenant"`:
			f = Tenant
		case `"resource"`:
			f = Resource
		case `"remote_addr"`:
			f = RemoteAddr
		}
		if f < FixedFields {
			fixed[f] = value
		}
		b.values.addMember(name, value, f < FixedFields)
	}
	for f, value := range fixed {
		b.addCode(Field(f), b.code(Field(f), value))
	}
	for i, path := range b.paths {
		b.addCode(FixedFields+Field(i), b.codeAt(FixedFields+Field(i), path, ends.Line))
	}
	b.timeColumns[Happened].add(ends.Time, &b.Times[Happened])
	b.timeColumns[Recorded].add(ends.RecordedAt, &b.Times[Recorded])
	b.End++
}

func (b *builder) addCode(f Field, code Code) {
	b.builders[f].codes = append(b.builders[f].codes, code)
	if code == Protected || code == Unlisted {
		b.columns[f].Opaque = true
	}
}

// codeAt returns the code of a configured column.
func (b *builder) codeAt(f Field, path field.Path, stored jsonx.Value) Code {
	var only jsonx.Value
	single := path.Each(stored, func(value jsonx.Value) bool {
		first := only == nil
		only = value
		return first
	})
	if !single || b.scheme.HidesPath(path, stored) {
		return Unlisted
	}
	return b.code(f, only)
}

// code returns the code for a field's value, and adds the value to the dictionary.
func (b *builder) code(f Field, value jsonx.Value) Code {
	switch kind := value.Kind(); {
	case kind == jsonx.Absent:
		return Absent
	case IsEnvelope(b.scheme, value):
		return Protected
	case kind == jsonx.Array, kind == jsonx.Object, len(value) > maxValueBytes:
		return Unlisted
	case !b.scheme.IsMarker(value): // plain text
	case f != Principal:
		return Unlisted
	default:
		b.Pseudonyms = true
	}
	return b.builders[f].code(value)
}

// IsPseudonym reports whether value is the pseudonym of a person in this log, as opposed to
// plain text or an encrypted value.
func IsPseudonym(scheme privacy.Scheme, value jsonx.Value) bool {
	const separators = 3 // an envelope has one more
	return scheme.IsMarker(value) && bytes.Count(value, []byte(":")) == separators
}

// IsEnvelope reports whether value is encrypted by this log.
func IsEnvelope(scheme privacy.Scheme, value jsonx.Value) bool {
	return scheme.IsMarker(value) && !IsPseudonym(scheme, value)
}

// contents returns the part's sections, uncompressed, and completes its summary.
func (b *builder) contents() [][]byte {
	contents := make([][]byte, b.shard(0))
	for c := range clocks {
		contents[timesOf(c)] = b.timeColumns[c].deltas
	}
	contents[blockEnds], contents[blockHashes] = b.blockEnds, b.blockHashes
	for f := range Field(b.Columns) {
		c := &b.builders[f]
		contents[codesOf(f)] = encodePlanes(c.codes, widthOf(c.codes))
		contents[valuesOf(f)], contents[hashesOf(f)] = c.values, encodePlanes(c.hashes, hashWidth)
	}
	return append(contents, b.values.shards(&b.summary)...)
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
