package privacy

import (
	"bufio"
	"bytes"
	"io"
	"iter"
	"math"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// An entry is the bytes of the key file that belong to one person: a line, unless damage
// has added or removed a line feed. Its slices are valid only until the scan moves on.
type entry struct {
	offset int64
	text   []byte
	parts  [4]jsonx.Value // id, key, tenant and name, if whole
	whole  bool
}

// entries yields every entry of the key file, erased and damaged ones too.
func entries(file io.ReaderAt) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		var next entry
		scanner := bufio.NewScanner(io.NewSectionReader(file, 0, math.MaxInt64))
		scanner.Buffer(make([]byte, 256<<10), math.MaxInt32)
		scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
			length := entryLength(data, next.offset)
			if length == len(data) && (!atEOF || length == 0) {
				return 0, nil, nil
			}
			return length, data[:length], nil
		})
		for ; scanner.Scan(); next.offset += int64(len(next.text)) {
			next.text = scanner.Bytes()
			next.parts, next.whole = splitPerson(next.text)
			if !yield(next, nil) {
				return
			}
		}
		if err := scanner.Err(); err != nil {
			yield(entry{}, err)
		}
	}
}

// entryAt returns the entry that starts at offset, without its parts.
func entryAt(file io.ReaderAt, offset int64) (entry, error) {
	for size := 512; ; size *= 4 {
		data, err := readUpTo(file, offset, size)
		if length := entryLength(data, offset); err != nil || length < size {
			return entry{offset: offset, text: data[:length]}, err
		}
	}
}

// entryLength returns where the second entry in data starts, or len(data). The first is
// at offset. A start has three signs: a line feed before it, the shape ["…", and an id
// that names its place. Two suffice, so that one damaged byte neither splits an entry nor
// joins two, and an erasure overwrites all of one person and nothing of the next.
func entryLength(data []byte, offset int64) int {
	for at := 1; at+keptLength <= len(data); at++ {
		afterLine := data[at-1] == '\n'
		shaped := data[at] == '[' && data[at+1] == '"' && data[at+keptLength-1] == '"'
		if afterLine && shaped || (afterLine || shaped) && namesOffset(storedID(data[at:]), offset+int64(at)) {
			return at
		}
	}
	return len(data)
}

func namesOffset(id string, offset int64) bool {
	named, ok := offsetOf(id)
	return ok && named == offset
}

// storedID returns what stands in the id's place in an entry's text.
func storedID(text []byte) string {
	if len(text) < keptLength {
		return ""
	}
	return string(text[len(`["`) : keptLength-1])
}

// resembles reports whether two ids are the same but for slight damage. Their random parts
// keep any two real ones much further apart.
func resembles(a, b string) bool {
	const maxDifferent = 3
	if len(a) != idLength || len(b) != idLength {
		return false
	}
	different := 0
	for i := range idLength {
		if a[i] != b[i] {
			different++
		}
	}
	return different <= maxDifferent
}

// isErased reports whether nothing is left of an entry but its id.
func (e entry) isErased() bool { return len(e.text) <= keptLength || isBlank(e.text[keptLength:]) }

// isTorn reports whether a write stopped within the entry's checksum. The next writer ends such
// an entry with a line feed.
func (e entry) isTorn() bool {
	_, rest, ok := cutFields(e.text)
	return ok && !e.whole && bytes.HasPrefix(checksum(e.text[:len(e.text)-len(rest)]), bytes.TrimSuffix(rest, []byte("\n")))
}

// isRegular reports whether an entry is whole or erased, and is where its id says.
func (e entry) isRegular() bool {
	return (e.whole || e.isErased()) && namesOffset(storedID(e.text), e.offset)
}

// owner says whose an entry is, so that an erasure reaches a damaged one too. The checksum
// tells which byte was changed, if only one was. After worse damage the answer is what can
// still be read. Neither is ever shown as a record's name, or used to encrypt.
func (e entry) owner() (id string, tenant, name []byte, ok bool) {
	parts, ok := e.parts, e.whole
	if !ok && !e.isErased() {
		parts, ok = undoBitFlip(e.text)
		if !ok {
			parts, ok = undoChangedByte(e.text)
		}
		if !ok {
			parts, ok = readDamaged(e.text)
		}
	}
	if !ok {
		return "", nil, nil, false
	}
	return parts[0].Text(), parts[2].Bytes(), parts[3].Bytes(), true
}

// undoBitFlip returns the parts of the line that is one bit away and whose checksum holds.
// Failing that, it returns those of one that has no checksum.
func undoBitFlip(damaged []byte) (parts [4]jsonx.Value, ok bool) {
	const maxLength = 2048 // the search is quadratic
	text := bytes.Clone(bytes.TrimRight(damaged, " \n"))
	for bit := 0; bit < 8*len(text) && len(text) <= maxLength; bit++ {
		text[bit/8] ^= 1 << (bit % 8)
		if _, whole := splitPerson(text); whole {
			var rest []byte
			if parts, rest, ok = cutFields(bytes.Clone(text)); !isBlank(rest) {
				break
			}
		}
		text[bit/8] ^= 1 << (bit % 8)
	}
	return parts, ok
}

// undoChangedByte returns the parts of the line that is one byte away and whose checksum holds.
func undoChangedByte(damaged []byte) (parts [4]jsonx.Value, ok bool) {
	const maxLength = 384 // as in undoBitFlip, with more to try
	text := bytes.Clone(bytes.TrimRight(damaged, " \n"))
	if len(text) > maxLength || !bytes.Contains(text, []byte(` ["`)) {
		return parts, false
	}
	for at, stored := range text {
		for b := int(' '); b <= math.MaxUint8; b++ {
			text[at] = byte(b)
			if parts, rest, ok := cutFields(text); ok && bytes.HasPrefix(rest, checksum(text[:len(text)-len(rest)])) {
				return parts, true
			}
		}
		text[at] = stored
	}
	return parts, false
}

// readDamaged reads the tenant and the name from their fixed place, whatever has become
// of the key and the checksum.
func readDamaged(damaged []byte) (parts [4]jsonx.Value, ok bool) {
	const tenantStart = keptLength + len(`,"`) + keyLength + len(`",`)
	if _, ok := offsetOf(storedID(damaged)); !ok || len(damaged) < tenantStart {
		return parts, false
	}
	start := `["` + storedID(damaged) + `","` + string(bytes.Repeat([]byte("A"), keyLength)) + `",`
	parts, _, ok = cutFields(append([]byte(start), damaged[tenantStart:]...))
	return parts, ok
}
