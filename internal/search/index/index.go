// Package index keeps what lets a search read few records, and a count none: columns of the
// fields that people search by, the blocks in which every other value occurs, and a hash of
// each block. Package search reads it, and an [Updater] writes it in the background for each
// open log.
//
// It has one file, called a [Part], for each segment, and further ones for a segment of very
// many records. [Check] compares a part with the records, and [Writer.Repair] rebuilds it.
//
// # Invariants
//
//  1. A part is made only from lines that a chain leads from to a valid signature.
//  2. The writer signs a part's header, which has the SHA-256 of each section. So whoever
//     cannot sign a checkpoint cannot make a part hide a record or change a count.
//  3. The index is a cache. A part that is missing, damaged, stale or unsigned is an error
//     here, and makes the caller read the records.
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
	ErrDamaged  = errors.New("it is cut short or fails its checksum")
	ErrStale    = errors.New("it was made from other records, or by another writer")
	ErrOutdated = errors.New("it has an older layout")
	ErrForged   = errors.New("it is not as the writer signed it")
)

// maxRows bounds the memory that one part takes.
const maxRows = 1 << 18

// A Field is the number of a column in a part.
type Field int

// Every part has these columns. Those that are configured follow them.
const (
	Action Field = iota
	Outcome
	Principal
	Tenant
	Resource
	RemoteAddr
	// FixedFields is how many they are.
	FixedFields
)

var fixedKeys = [FixedFields]string{"action", "outcome", "principal", "tenant", "resource", "remote_addr"}

// MaxColumns is how many columns may be configured.
const MaxColumns = 32

// ParseColumns reads the paths of further columns. It leaves out those that need none.
func ParseColumns(texts []string) (paths []field.Path, _ error) {
	for _, text := range texts {
		path, err := field.ParseRecordPath(text)
		switch {
		case err != nil:
			return nil, fmt.Errorf("the column %q: %w", text, err)
		case len(path) == 1 && slices.Contains(fixedKeys[:], path[0]), slices.ContainsFunc(paths, func(p field.Path) bool { return slices.Equal(p, path) }):
		case !HasValuesOf(path[0]):
			return nil, fmt.Errorf("%s cannot be a column; name a field of the event, such as detail.status", path)
		case slices.Contains(path, "*"), len(path) == 1 && path[0] == "detail":
			return nil, fmt.Errorf("the column %q must name one value, such as detail.status", text)
		default:
			paths = append(paths, path)
		}
	}
	if len(paths) > MaxColumns {
		return nil, fmt.Errorf("%d columns are too many; the limit is %d", len(paths), MaxColumns)
	}
	return paths, nil
}

// HasValuesOf reports whether [Part.RowsWith] knows the values below a top-level key.
func HasValuesOf(key string) bool {
	switch key {
	case "v", "log", "seq", "recorded_at", "hlc", "ts", "nonce", "prev_hash", "key", "sig":
		return false
	}
	return !slices.Contains(fixedKeys[:], key)
}

// A Code stands for a row's value: its position in the dictionary.
type Code uint32

// The codes that stand for no particular value.
const (
	Absent    Code = iota
	Protected      // an encrypted value, which must never enter a dictionary
	Unlisted       // too long, not one scalar, or a pseudonym outside principal: read the record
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
