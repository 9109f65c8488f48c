package segment

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// A packed segment ends in a table of its frames, inside a frame that zstd
// skips. The table's checksums cover every byte of the file.
const (
	tableMagic  = 0x184D2A5A
	tableTag    = "AST1"
	tableHeader = 8  // magic, size
	tableEntry  = 16 // packed size, plain size, lines, checksum
	tableFooter = 12 // entries, checksum, tag

	// maxUnpacked bounds the memory that a hostile file can claim.
	maxUnpacked = 1 << 30
)

var (
	little     = binary.LittleEndian
	castagnoli = sync.OnceValue(func() *crc32.Table { return crc32.MakeTable(crc32.Castagnoli) })
	decoder    = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(maxUnpacked))
	})
)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli()) }

type frame struct {
	packedSize, plainSize, lines, checksum uint32
	packedOffset, plainOffset, firstSeq    int64
}

func encodeTable(frames []frame) []byte {
	table := little.AppendUint32(make([]byte, 0, tableHeader+len(frames)*tableEntry+tableFooter), tableMagic)
	table = little.AppendUint32(table, uint32(len(frames)*tableEntry+tableFooter))
	for _, f := range frames {
		for _, n := range []uint32{f.packedSize, f.plainSize, f.lines, f.checksum} {
			table = little.AppendUint32(table, n)
		}
	}
	table = little.AppendUint32(table, uint32(len(frames)))
	return append(little.AppendUint32(table, checksum(table)), tableTag...)
}

func (f *File) openPacked() (err error) {
	if f.frames, err = f.readTable(); err != nil || f.frames != nil {
		return err
	}
	return f.unpackWhole()
}

// readTable returns nil if the file has no valid table.
func (f *File) readTable() ([]frame, error) {
	var footer [tableFooter]byte
	if f.size < tableHeader+tableFooter {
		return nil, nil
	}
	if _, err := f.source.ReadAt(footer[:], f.size-tableFooter); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	count := int64(little.Uint32(footer[:]))
	start := f.size - tableHeader - count*tableEntry - tableFooter
	if string(footer[8:]) != tableTag || count == 0 || start < 0 {
		return nil, nil
	}
	table := make([]byte, f.size-start)
	if _, err := f.source.ReadAt(table, start); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	frames, next := make([]frame, count), frame{firstSeq: f.First}
	for i := range frames {
		entry := table[tableHeader+i*tableEntry:]
		next.packedSize, next.plainSize = little.Uint32(entry), little.Uint32(entry[4:])
		next.lines, next.checksum = little.Uint32(entry[8:]), little.Uint32(entry[12:])
		frames[i] = next
		next.packedOffset += int64(next.packedSize)
		next.plainOffset += int64(next.plainSize)
		next.firstSeq += int64(next.lines)
	}
	if next.packedOffset != start || !bytes.Equal(table, encodeTable(frames)) {
		return nil, nil
	}
	return frames, nil
}

func (f *File) readFrame(n int, b *Block) error {
	frame := &f.frames[n]
	b.Data, b.Offset = nil, frame.plainOffset
	b.packed = slices.Grow(b.packed[:0], int(frame.packedSize))[:frame.packedSize]
	if _, err := f.source.ReadAt(b.packed, frame.packedOffset); err != nil {
		return err
	}
	dec, err := decoder()
	if err != nil {
		return err
	}
	b.plain, err = dec.DecodeAll(b.packed, b.plain[:0])
	if err != nil || checksum(b.packed) != frame.checksum || len(b.plain) != int(frame.plainSize) ||
		bytes.Count(b.plain, []byte("\n")) != int(frame.lines) || !bytes.HasSuffix(b.plain, []byte("\n")) {
		return &DamageError{f.Name, fmt.Sprintf("the compressed frame of seq %d to %d is corrupt",
			frame.firstSeq, frame.firstSeq+int64(frame.lines)-1)}
	}
	b.Data = b.plain
	return nil
}

// TableSize returns how many bytes at the end of the file are its table.
func (f *File) TableSize() int {
	if f.frames == nil {
		return 0
	}
	return tableHeader + len(f.frames)*tableEntry + tableFooter
}

// Span returns the first seq and the number of lines that the table gives for
// block n. It reports false if the file has no table.
func (f *File) Span(n int) (first, lines int64, ok bool) {
	if f.frames == nil {
		return 0, 0, false
	}
	return f.frames[n].firstSeq, int64(f.frames[n].lines), true
}

// unpackWhole serves a segment that another program packed, or whose table is damaged.
func (f *File) unpackWhole() error {
	packed, err := io.ReadAll(io.NewSectionReader(f.source, 0, f.size))
	if err != nil {
		return err
	}
	dec, err := decoder()
	if err != nil {
		return err
	}
	plain, err := dec.DecodeAll(packed, nil)
	switch {
	case err != nil:
		f.Flaw = &DamageError{f.Name, "it cannot be unpacked to its end: " + err.Error()}
	case hasSkippedFrame(packed):
		f.Flaw = &DamageError{f.Name, "it holds bytes that are neither records nor a valid table of frames"}
	}
	f.source, f.size = bytes.NewReader(plain), int64(len(plain))
	return nil
}

// hasSkippedFrame walks the frames of a stream that is known to decode.
func hasSkippedFrame(packed []byte) bool {
	const blockHeader, frameChecksum, runLengthBlock = 3, 4, 1
	for at := 0; at < len(packed); {
		var header zstd.Header
		if header.Decode(packed[at:]) != nil || header.Skippable {
			return true
		}
		at += header.HeaderSize
		for last := false; !last && at+blockHeader <= len(packed); {
			bits := int(packed[at]) | int(packed[at+1])<<8 | int(packed[at+2])<<16
			size := bits >> 3
			if bits>>1&3 == runLengthBlock {
				size = 1
			}
			last, at = bits&1 == 1, at+blockHeader+size
		}
		if header.HasCheckSum {
			at += frameChecksum
		}
	}
	return false
}
