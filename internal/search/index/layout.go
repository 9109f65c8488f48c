package index

import (
	"encoding/binary"
	"hash/crc32"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// A part's file is a header, the header's checksum, and the sections in order.
type header struct {
	summary
	Sections [sections]sectionHeader
}

// A summary follows from the records alone, however the sections are compressed.
type summary struct {
	Magic      [4]byte
	Log        [32]byte // the hash of the log's id
	First, End int64
	LastLine   [32]byte // the last record's hash, which through the chain stands for all of them
	Times      [clocks]Interval
	Pseudonyms bool // whether any principal is a pseudonym
}

// A sectionHeader describes a section, which is compressed with zstd unless Stored equals
// Size. The checksum is of the stored bytes.
type sectionHeader struct {
	Stored, Size, Checksum uint32
}

// An Interval is in Unix microseconds, and includes both its ends.
type Interval struct{ Min, Max int64 }

// A section is the number of one run of bytes in a part's file. The functions below give it.
type section int

const sections = int(fields) + 2*int(dictionaryFields) + int(clocks)

// codesOf holds a code for each row, as planes.
func codesOf(f Field) section { return section(f) }

// valuesOf holds the dictionary: JSON strings, each ended by a line feed.
func valuesOf(f Field) section { return section(fields + f) }

// hashesOf holds the hash of each value in the dictionary, as planes.
func hashesOf(f Field) section { return section(fields + dictionaryFields + f) }

// timesOf holds, as a varint, each row's difference from the row before.
func timesOf(c Clock) section { return section(fields+2*dictionaryFields) + section(c) }

const (
	magic         = "ASX1"
	checksumSize  = 4
	decoderSlack  = 16  // spare room lets zstd copy faster
	maxValueBytes = 512 // in a dictionary
	maxSection    = maxRows * (maxValueBytes + 1)
)

var (
	little     = binary.LittleEndian
	headerSize = sync.OnceValue(func() int { return binary.Size(header{}) + checksumSize })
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

// hash is short, since a collision costs only the reading of one more block.
func hash(text []byte) Code { return max(Code(checksum(text)>>(32-8*hashWidth)), FirstValue) }

// encode returns the bytes of a part's file.
func encode(s summary, contents *[sections][]byte) ([]byte, error) {
	enc, err := encoder()
	if err != nil {
		return nil, err
	}
	h, file := header{summary: s}, make([]byte, headerSize())
	for i, content := range contents {
		start := len(file)
		// Decompressing takes a search more time than a small saving is worth.
		file = enc.EncodeAll(content, file)
		if len(file)-start >= len(content)*3/4 {
			file = append(file[:start], content...)
		}
		h.Sections[i] = sectionHeader{Stored: uint32(len(file) - start), Size: uint32(len(content)), Checksum: checksum(file[start:])}
	}
	n, err := binary.Encode(file, little, &h)
	little.PutUint32(file[n:], checksum(file[:n]))
	return file, err
}
