// Package index keeps columns of the fields that people search by, so that a search reads few
// records and a count reads none. Package search reads it, and an [Updater] writes it in the
// background for each open log.
//
// The index is a cache: it is derived from the records and is not signed. [Check] compares it
// with them, and [Repair] rebuilds it. It has one file, called a [Part], for each segment, and
// further ones for a segment of very many records. A part that is missing, damaged or stale is
// an error here, and makes the caller scan.
package index

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// The reasons why a part that exists is not used.
var (
	ErrDamaged = errors.New("it is cut short or fails its checksum")
	ErrStale   = errors.New("it was made from other records")
)

// maxRows bounds the memory that one part takes.
const maxRows = 1 << 18

// A Field is a key of a record that has a column.
type Field int

// The fields before EventID have a dictionary of their values. Nearly every
// value of the others is new, so only a short hash of it is kept.
const (
	Action Field = iota
	Outcome
	Principal
	Tenant
	Resource
	EventID
	CorrelationID

	fields           = CorrelationID + 1
	dictionaryFields = EventID
)

var fieldKeys = [fields]string{"action", "outcome", "principal", "tenant", "resource", "event_id", "correlation_id"}

// FieldAt returns the field at a path, if that has a column.
func FieldAt(path field.Path) (Field, bool) {
	if len(path) != 1 {
		return 0, false
	}
	at := slices.Index(fieldKeys[:], path[0])
	return Field(at), at >= 0
}

func (f Field) String() string { return fieldKeys[f] }

// HasDictionary reports whether the field has a dictionary.
func (f Field) HasDictionary() bool { return f < dictionaryFields }

// A Code stands for a row's value: its position in the dictionary, or its hash.
type Code uint32

// The codes that stand for no particular value.
const (
	Absent    Code = iota
	Protected      // an encrypted value, which must never enter a dictionary
	Unlisted       // too long, not a string, or a pseudonym outside principal: read the record
	FirstValue
)

// A Clock is one of a record's two times.
type Clock int

// The clocks.
const (
	Happened Clock = iota // ts
	Recorded              // recorded_at
	clocks
)

const suffix = ".idx"

// Name returns the path of the part that starts at seq first.
func Name(first int64) string { return fmt.Sprintf("%s/%020d%s", folder.Index, first, suffix) }

func parseName(base string) (first int64, ok bool) {
	digits, ok := strings.CutSuffix(base, suffix)
	first, err := strconv.ParseInt(digits, 10, 64)
	return first, ok && err == nil
}

// PartRanges divides a segment, which holds the seqs from first up to end, into parts. It
// yields the first seq of each, and the end that it has once it is complete.
func PartRanges(first, end int64) iter.Seq2[int64, int64] {
	return func(yield func(int64, int64) bool) {
		for at := first; at < end && yield(at, min(at+maxRows, end)); at += maxRows {
			continue
		}
	}
}
