package privacy

import (
	"bufio"
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"math"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// peopleFile has a line for each person: ["id","key","tenant","name"] ["checksum"].
// The writer never moves a line, so erasure overwrites the one copy there is, and
// an id can say where its line is.
const peopleFile = folder.People

const (
	offsetBytes = 5
	idBytes     = offsetBytes + 10
	idLength    = idBytes / 3 * 4
	keyLength   = 43 // 32 bytes in base64
	// keptLength is what erasure leaves of a line: ["id"
	keptLength = len(`["`) + idLength + len(`"`)
)

var base64URL = base64.RawURLEncoding

// A Subject is a name within a tenant.
type Subject struct {
	Tenant, Name string
}

// A person is a subject with its key.
type person struct {
	Subject
	id   string // the line's offset, then 80 random bits
	aead cipher.AEAD

	line   []byte // as in the key file
	offset int64  // where line is, which differs from the id's offset if the file was edited
}

// newPersonLine returns the key file's line, with a new id and key, for a subject whose
// line will start at offset.
func newPersonLine(subject Subject, offset int64) []byte {
	const padding = 32 // so that an erased line does not give away the name's length
	id := binary.BigEndian.AppendUint64(nil, uint64(offset))[8-offsetBytes:]
	id = append(id, make([]byte, idBytes-offsetBytes)...)
	rand.Read(id[offsetBytes:])
	text := jsonx.AppendStrings(nil, []string{base64URL.EncodeToString(id), base64URL.EncodeToString(newKey()), subject.Tenant, subject.Name})
	text = append(text, checksum(text)...)
	return append(append(text, bytes.Repeat([]byte(" "), padding-1-len(text)%padding)...), '\n')
}

// offsetOf returns the position in the key file that an id encodes.
func offsetOf(id string) (int64, bool) {
	raw, err := base64URL.DecodeString(id)
	if err != nil || len(raw) != idBytes {
		return 0, false
	}
	return int64(binary.BigEndian.Uint64(raw) >> (64 - 8*offsetBytes)), true
}

// checksum returns what follows a line's fields. It is an array of its own, which a
// reader that knows only the fields passes over.
func checksum(fields []byte) []byte {
	sum := sha256.Sum256(fields)
	return append(hex.AppendEncode([]byte(` ["`), sum[:8]), `"]`...)
}

// cutFields splits a line after its first array, and returns that array's four strings.
func cutFields(text []byte) (parts [4]jsonx.Value, rest []byte, ok bool) {
	rest = text
	for n, before := range []string{`["`, `,"`, `,"`, `,"`} {
		if !bytes.HasPrefix(rest, []byte(before)) {
			return parts, nil, false
		}
		end := len(before)
		for ; end < len(rest) && rest[end] != '"'; end++ {
			if rest[end] < ' ' {
				return parts, nil, false
			} else if rest[end] == '\\' {
				end++
			}
		}
		if end >= len(rest) {
			return parts, nil, false
		}
		parts[n], rest = rest[1:end+1], rest[end+1:]
	}
	rest, ok = bytes.CutPrefix(rest, []byte("]"))
	return parts, rest, ok && len(parts[0]) == idLength+2 && len(parts[1]) == keyLength+2
}

// splitPerson splits a line into id, key, tenant and name. It reports false for a line
// that is erased, incomplete or damaged. A line may have no checksum.
func splitPerson(text []byte) (parts [4]jsonx.Value, ok bool) {
	parts, rest, ok := cutFields(text)
	return parts, ok && (isBlank(rest) || bytes.HasPrefix(rest, checksum(text[:len(text)-len(rest)])))
}

func isBlank(text []byte) bool { return len(bytes.TrimSpace(text)) == 0 }

// parsePerson returns nil unless text is a whole person.
func parsePerson(text []byte) *person {
	parts, ok := splitPerson(text)
	if !ok {
		return nil
	}
	key, err := base64URL.AppendDecode(nil, parts[1].Bytes())
	if err != nil {
		return nil
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return nil
	}
	return &person{Subject: Subject{parts[2].Text(), parts[3].Text()}, id: parts[0].Text(), aead: aead, line: bytes.Clone(text)}
}

// personAt returns the person whose whole line starts at offset, or nil.
func personAt(file io.ReaderAt, offset int64) (*person, error) {
	text, err := bufio.NewReaderSize(io.NewSectionReader(file, offset, math.MaxInt64-offset), 256).ReadBytes('\n')
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	found := parsePerson(text)
	if found != nil {
		found.offset = offset
	}
	return found, nil
}

// A personCache keeps the ciphers of recently used people. It is emptied when full.
type personCache[K comparable] map[K]*person

func (r personCache[K]) put(key K, p *person) {
	const maxCached = 16 << 10
	if len(r) >= maxCached {
		clear(r)
	}
	r[key] = p
}
