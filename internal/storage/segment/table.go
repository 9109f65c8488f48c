package segment

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
	"sync"

	"github.com/klauspost/compress/zstd"
)

// A compressed segment ends in a table of its frames, inside a frame that zstd
// skips. The table's checksums cover every byte of the file.
const (
	tableMagic  = 0x184D2A5A
	tableTag    = "AST1"
	tableHeader = 8  // magic, size
	tableEntry  = 16 // compressed size, plain size, lines, checksum
	tableFooter = 12 // entries, checksum, tag

	// maxDecompressed bounds the memory that a hostile file can claim.
	maxDecompressed = 1 << 30
)

var (
	littleEndian = binary.LittleEndian
	castagnoli   = sync.OnceValue(func() *crc32.Table { return crc32.MakeTable(crc32.Castagnoli) })
	decoder      = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(maxDecompressed))
	})
)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli()) }

// A frame describes one zstd frame. The first four fields are stored in the table, and the
// others are running totals of them.
type frame struct {
	compressedSize, plainSize, lines, checksum uint32
	compressedOffset, plainOffset, firstSeq    int64
}

func encodeTable(frames []frame) []byte {
	table := littleEndian.AppendUint32(make([]byte, 0, tableHeader+len(frames)*tableEntry+tableFooter), tableMagic)
	table = littleEndian.AppendUint32(table, uint32(len(frames)*tableEntry+tableFooter))
	for _, f := range frames {
		for _, n := range []uint32{f.compressedSize, f.plainSize, f.lines, f.checksum} {
			table = littleEndian.AppendUint32(table, n)
		}
	}
	table = littleEndian.AppendUint32(table, uint32(len(frames)))
	return append(littleEndian.AppendUint32(table, checksum(table)), tableTag...)
}

func (f *File) openCompressed() (err error) {
	if f.frames, err = f.readTable(); err != nil || f.frames != nil {
		return err
	}
	return f.decompressAll()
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
	count := int64(littleEndian.Uint32(footer[:]))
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
		next.compressedSize, next.plainSize = littleEndian.Uint32(entry), littleEndian.Uint32(entry[4:])
		next.lines, next.checksum = littleEndian.Uint32(entry[8:]), littleEndian.Uint32(entry[12:])
		frames[i] = next
		next.compressedOffset += int64(next.compressedSize)
		next.plainOffset += int64(next.plainSize)
		next.firstSeq += int64(next.lines)
	}
	if next.compressedOffset != start || !bytes.Equal(table, encodeTable(frames)) {
		return nil, nil
	}
	return frames, nil
}

// readFrame decompresses frame n into b, and checks it against the table.
func (f *File) readFrame(n int, b *Block) error {
	frame := &f.frames[n]
	b.Data, b.Offset, b.plain = nil, frame.plainOffset, b.plain[:0]
	if err := f.readCompressed(frame, b); err != nil {
		return err
	}
	dec, err := decoder()
	if err != nil {
		return err
	}
	b.plain, err = dec.DecodeAll(b.compressed, b.plain[:0])
	if err != nil || checksum(b.compressed) != frame.checksum || len(b.plain) != int(frame.plainSize) ||
		bytes.Count(b.plain, []byte("\n")) != int(frame.lines) || !bytes.HasSuffix(b.plain, []byte("\n")) {
		return &DamageError{f.Name, fmt.Sprintf("the compressed frame of seq %d to %d is corrupt",
			frame.firstSeq, frame.firstSeq+int64(frame.lines)-1)}
	}
	b.Data = b.plain
	return nil
}

func (f *File) readCompressed(frame *frame, b *Block) error {
	b.compressed = slices.Grow(b.compressed[:0], int(frame.compressedSize))[:frame.compressedSize]
	_, err := f.source.ReadAt(b.compressed, frame.compressedOffset)
	return err
}

// HashFrameOf returns [Block.Hash] for the frame that holds seq, without decompressing it. It
// reports false if the file has no table, or cannot be read.
func (f *File) HashFrameOf(seq int64, scratch *Block) (hash [sha256.Size]byte, ok bool) {
	if f.frames == nil {
		return hash, false
	}
	n, err := f.Find(seq)
	if err != nil || f.readCompressed(&f.frames[n], scratch) != nil {
		return hash, false
	}
	return sha256.Sum256(scratch.compressed), true
}

// Remains returns what came out of a frame that [File.Read] found corrupt. One changed bit
// often spoils few of its lines, but only a reader that verifies them can tell which.
func (b *Block) Remains() []byte { return b.plain }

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

// decompressAll reads a segment without a valid table into memory. Another program may
// have compressed it, or the table may be damaged.
func (f *File) decompressAll() error {
	compressed, err := io.ReadAll(io.NewSectionReader(f.source, 0, f.size))
	if err != nil {
		return err
	}
	dec, err := decoder()
	if err != nil {
		return err
	}
	plain, err := dec.DecodeAll(compressed, nil)
	switch {
	case err != nil:
		f.Damage = &DamageError{f.Name, "it cannot be decompressed to its end: " + err.Error()}
		if !errors.Is(err, io.ErrUnexpectedEOF) { // a cut changes nothing that comes before it
			f.corrupt = int64(len(plain) - soundSize(dec, compressed))
		}
	case hasSkippedFrame(compressed):
		f.Damage = &DamageError{f.Name, "it holds bytes that are neither records nor a valid table of frames"}
	}
	f.source, f.size = bytes.NewReader(plain), int64(len(plain))
	return nil
}

// soundSize returns the decompressed size of the frames before the first that is corrupt.
func soundSize(dec *zstd.Decoder, compressed []byte) (size int) {
	for len(compressed) > 0 {
		length, ok := frameLength(compressed)
		if !ok {
			break
		}
		plain, err := dec.DecodeAll(compressed[:length], nil)
		if err != nil {
			break
		}
		size, compressed = size+len(plain), compressed[length:]
	}
	return size
}

// hasSkippedFrame reports whether a valid zstd stream has a skippable frame, in which
// bytes could be hidden from readers.
func hasSkippedFrame(compressed []byte) bool {
	for len(compressed) > 0 {
		length, ok := frameLength(compressed)
		if !ok {
			return true
		}
		compressed = compressed[length:]
	}
	return false
}

// frameLength returns where the first frame in compressed ends. It reports false if that
// frame is skippable, or has no valid header.
func frameLength(compressed []byte) (int, bool) {
	const blockHeader, frameChecksum, runLengthBlock = 3, 4, 1
	var header zstd.Header
	if header.Decode(compressed) != nil || header.Skippable {
		return 0, false
	}
	at := header.HeaderSize
	for last := false; !last && at+blockHeader <= len(compressed); {
		bits := int(compressed[at]) | int(compressed[at+1])<<8 | int(compressed[at+2])<<16
		size := bits >> 3
		if bits>>1&3 == runLengthBlock {
			size = 1
		}
		last, at = bits&1 == 1, at+blockHeader+size
	}
	if header.HasCheckSum {
		at += frameChecksum
	}
	return min(at, len(compressed)), true
}
