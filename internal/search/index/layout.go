package index

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"sync"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/field"
)

// A part's file is:
//
//	magic, and the size of the header
//	the header: a summary, a columnHeader for each column, a sectionHeader for each
//	  section, and the path of each configured column with its length before it
//	the writer's signature of the header
//	a checksum of all that, which tells damage from forgery
//	the sections, in order
const (
	magic         = "ASX2"
	unsignedMagic = "ASX1" // of the layout before, which nothing reads
	preambleSize  = len(magic) + 4
	trailerSize   = ed25519.SignatureSize + 4
	maxHeader     = 1 << 20
)

type header struct {
	summary
	columns  []columnHeader
	sections []sectionHeader
	paths    []field.Path // of the configured columns
}

// A summary follows from the records and the writer, however the sections are compressed.
type summary struct {
	Log        [32]byte // the hash of the log's id
	Signer     uint32   // the key hash of the identity that signed it
	First, End int64
	Previous   [32]byte // the prev_hash of the first record
	LastLine   [32]byte // the last record's hash, which through the chain stands for all of them
	Times      [clocks]Interval
	Pseudonyms bool // whether any principal is a pseudonym
	Compressed bool // whether it was made from the compressed form of the segment
	Blocks     uint32
	Columns    uint8
	// The values are in 2^ShardBits sections, and the first ValueBits of their hashes are kept.
	ShardBits, ValueBits uint8
}

type columnHeader struct {
	Opaque bool // whether any row is Protected or Unlisted
}

// A sectionHeader describes a section, which is compressed with zstd unless Stored equals
// Size. The hash is of the stored bytes.
type sectionHeader struct {
	Stored, Size uint32
	Hash         [32]byte
}

// An Interval is in Unix microseconds, and includes both its ends.
type Interval struct{ Min, Max int64 }

// A section is the number of one run of bytes in a part's file.
type section int

const (
	blockEnds   = section(clocks) + iota // for each block, the row after its last, in four bytes
	blockHashes                          // for each block, its hash, or zeros if the part lacks some of its lines
	firstColumn
)

// timesOf holds, as a varint, each row's difference from the row before.
func timesOf(c Clock) section { return section(c) }

// codesOf holds a code for each row, as planes.
func codesOf(f Field) section { return firstColumn + 3*section(f) }

// valuesOf holds the dictionary: JSON scalars, each ended by a line feed.
func valuesOf(f Field) section { return codesOf(f) + 1 }

// hashesOf holds the hash of each value's key in the dictionary, as planes.
func hashesOf(f Field) section { return codesOf(f) + 2 }

// shard holds the blocks of the values whose hashes start with n (values.go).
func (s *summary) shard(n int) section { return codesOf(Field(s.Columns)) + section(n) }

func (s *summary) sectionCount() int { return int(s.shard(1 << s.ShardBits)) }

const (
	decoderSlack  = 16  // spare room lets zstd copy faster
	maxValueBytes = 512 // in a dictionary
	maxSection    = maxRows * (maxValueBytes + 1)
)

var (
	little     = binary.LittleEndian
	castagnoli = sync.OnceValue(func() *crc32.Table { return crc32.MakeTable(crc32.Castagnoli) })
	encoder    = sync.OnceValues(func() (*zstd.Encoder, error) {
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithAllLitEntropyCompression(true),
			zstd.WithEncoderCRC(false), zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<17))
	})
	decoder = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(maxSection))
	})
)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli()) }

const hashWidth = 3

// shortHash is short, since a collision costs only the reading of more blocks.
func shortHash(key []byte) Code { return max(Code(checksum(key)>>(32-8*hashWidth)), 1) }

// signedText cannot pass for a checkpoint, whose first line is a log's id.
func signedText(header []byte) []byte {
	return fmt.Appendf(nil, "auditseal index 2\n%x\n", sha256.Sum256(header))
}

// encode returns the bytes of a part's file. It fills in h.sections.
func encode(h header, contents [][]byte, signer note.Signer) ([]byte, error) {
	enc, err := encoder()
	if err != nil {
		return nil, err
	}
	var body []byte
	for i, content := range contents {
		start := len(body)
		if s := section(i); s != blockHashes && s < h.shard(0) { // the others look random
			body = enc.EncodeAll(content, body)
		}
		// Decompressing takes a search more time than a small saving is worth.
		if len(body) == start || len(body)-start >= len(content)*3/4 {
			body = append(body[:start], content...)
		}
		h.sections = append(h.sections, sectionHeader{Stored: uint32(len(body) - start), Size: uint32(len(content)), Hash: sha256.Sum256(body[start:])})
	}
	file, err := h.sign(signer)
	return append(file, body...), err
}

// sign returns all that comes before the sections.
func (h *header) sign(signer note.Signer) ([]byte, error) {
	// None of these can fail, since their types have a fixed size.
	encoded, _ := binary.Append(nil, little, &h.summary)
	encoded, _ = binary.Append(encoded, little, h.columns)
	encoded, _ = binary.Append(encoded, little, h.sections)
	for _, path := range h.paths {
		encoded = append(binary.AppendUvarint(encoded, uint64(len(path.String()))), path.String()...)
	}
	signature, err := signer.Sign(signedText(encoded))
	file := append(append(little.AppendUint32([]byte(magic), uint32(len(encoded))), encoded...), signature...)
	return little.AppendUint32(file, checksum(file)), err
}

// decode reports whether encoded is a header that makes sense.
func (h *header) decode(encoded []byte) bool {
	n, err := binary.Decode(encoded, little, &h.summary)
	if err != nil || h.First < 0 || h.End <= h.First || h.End-h.First > maxRows || h.Blocks == 0 || int64(h.Blocks) > h.End-h.First ||
		Field(h.Columns) < FixedFields || h.ShardBits > maxShardBits || h.ShardBits > h.ValueBits || h.ValueBits > 32 {
		return false
	}
	h.columns, h.sections = make([]columnHeader, h.Columns), make([]sectionHeader, h.sectionCount())
	m, err := binary.Decode(encoded[n:], little, h.columns)
	const sectionHeaderSize = 4 + 4 + sha256.Size
	rest := encoded[n+m:]
	if err != nil || len(rest) < len(h.sections)*sectionHeaderSize {
		return false
	}
	for i := range h.sections { // by hand, since reflection would take longer than a lookup
		h.sections[i] = sectionHeader{little.Uint32(rest), little.Uint32(rest[4:]), [32]byte(rest[8:])}
		rest = rest[sectionHeaderSize:]
	}
	for range Field(h.Columns) - FixedFields {
		size, n := binary.Uvarint(rest)
		if n <= 0 || size > uint64(len(rest)-n) {
			return false
		}
		path, err := field.ParsePath(string(rest[n:][:size]))
		if err != nil {
			return false
		}
		h.paths, rest = append(h.paths, path), rest[n:][size:]
	}
	return len(rest) == 0
}
