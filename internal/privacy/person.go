package privacy

import (
	"bufio"
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"math"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// peopleFile has a line for each person: ["id","key","tenant","name"]. Lines
// never move, so erasure overwrites the one copy there is, and an id can say
// where its line is.
const peopleFile = folder.Private + "/people"

const (
	offsetBytes = 5
	idBytes     = offsetBytes + 10
	idLength    = idBytes / 3 * 4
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
}

// newPersonLine returns the key file's line, with a new id and key, for a subject whose
// line will start at offset.
func newPersonLine(subject Subject, offset int64) []byte {
	const padding = 32 // so that an erased line does not give away the name's length
	id := binary.BigEndian.AppendUint64(nil, uint64(offset))[8-offsetBytes:]
	id = append(id, make([]byte, idBytes-offsetBytes)...)
	rand.Read(id[offsetBytes:])
	text := jsonx.AppendStrings(nil, []string{base64URL.EncodeToString(id), base64URL.EncodeToString(newKey()), subject.Tenant, subject.Name})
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

// splitPerson splits a line into id, key, tenant and name. It reports false for a line
// that is erased, or that a crash left incomplete.
func splitPerson(text []byte) (parts [4]jsonx.Value, ok bool) {
	text = bytes.TrimRight(text, " \n")
	if !bytes.HasSuffix(text, []byte(`"]`)) || bytes.IndexByte(text, 0) >= 0 {
		return parts, false
	}
	for n, part := range jsonx.Value(text).Elements() {
		if n >= len(parts) {
			return parts, false
		}
		parts[n] = part
	}
	return parts, parts[3] != nil && len(parts[0]) == idLength+2
}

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
	return &person{Subject: Subject{parts[2].Text(), parts[3].Text()}, id: parts[0].Text(), aead: aead}
}

// lineAt returns the line that starts at offset, or nil if there is no whole one.
func lineAt(file io.ReaderAt, offset int64) ([]byte, error) {
	text, err := bufio.NewReaderSize(io.NewSectionReader(file, offset, math.MaxInt64-offset), 256).ReadBytes('\n')
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	return text, err
}

// lineByID returns the line, erased or not, that has the id, or nil.
func lineByID(file io.ReaderAt, id string) ([]byte, error) {
	offset, ok := offsetOf(id)
	if !ok {
		return nil, nil
	}
	text, err := lineAt(file, offset)
	if !bytes.HasPrefix(text, []byte(`["`+id+`"`)) {
		return nil, err
	}
	return text, nil
}

// A personEntry is one line of the key file, without the key. Its slices are valid only
// until the scan moves on.
type personEntry struct {
	offset           int64
	id, tenant, name []byte
}

// listPeople yields the people who are not erased.
func listPeople(file io.ReaderAt) iter.Seq2[personEntry, error] {
	return func(yield func(personEntry, error) bool) {
		lines := bufio.NewScanner(io.NewSectionReader(file, 0, math.MaxInt64))
		lines.Buffer(make([]byte, 256<<10), math.MaxInt32)
		lines.Split(func(data []byte, atEOF bool) (int, []byte, error) { // keeps a CR, which counts toward offsets
			advance, _, err := bufio.ScanLines(data, atEOF)
			if advance == 0 {
				return 0, nil, err
			}
			return advance, bytes.TrimSuffix(data[:advance], []byte("\n")), err
		})
		for offset := int64(0); lines.Scan(); offset += int64(len(lines.Bytes())) + 1 {
			parts, ok := splitPerson(lines.Bytes())
			if ok && !yield(personEntry{offset, parts[0].Bytes(), parts[2].Bytes(), parts[3].Bytes()}, nil) {
				return
			}
		}
		if err := lines.Err(); err != nil {
			yield(personEntry{}, err)
		}
	}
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
