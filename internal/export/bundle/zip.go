package bundle

import (
	"archive/zip"
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"math"
	"slices"

	"github.com/klauspost/compress/flate"
)

// A ZipError reports a zip file that two programs might unpack differently.
type ZipError struct {
	Entry string // "" for the file as a whole
	Cause string
}

func (e *ZipError) Error() string { return cmp.Or(e.Entry, "the zip file") + ": " + e.Cause }

// The signatures and fixed sizes of a zip file's parts, from PKWARE's APPNOTE.
const (
	localMagic, localSize     = "PK\x03\x04", 30
	centralMagic, centralSize = "PK\x01\x02", 46
	end64Magic, end64Size     = "PK\x06\x06", 56
	locatorMagic, locatorSize = "PK\x06\x07", 20
	endMagic, endSize         = "PK\x05\x06", 22
	descriptorMagic           = "PK\x07\x08"

	hasDescriptor = 1 << 3
	// plainFlags are the level of compression, hasDescriptor, and names in UTF-8.
	plainFlags = 0b110 | hasDescriptor | 1<<11

	zip64Field, unicodePathField = 0x0001, 0x7075
	zip64Version                 = 45
)

// usualSystems are the numbers for DOS, Unix, Windows and macOS.
var usualSystems = []byte{0, 3, 10, 11, 14, 19}

// harmlessFields are the extra fields that hold only times, owners or padding.
var harmlessFields = []uint16{0x000a, 0x4453, 0x5455, 0x5855, 0x7855, 0x7875, 0xa220, 0xcafe, 0xd935}

// A fields is a part of a zip file, whose numbers are little-endian.
type fields []byte

func (f fields) u16(at int) uint16 { return binary.LittleEndian.Uint16(f[at:]) }
func (f fields) u32(at int) uint64 { return uint64(binary.LittleEndian.Uint32(f[at:])) }
func (f fields) u64(at int) uint64 { return binary.LittleEndian.Uint64(f[at:]) }

// A header is what both the central directory and the local header say of an entry.
type header struct {
	name                  string
	flags, method         uint16
	crc, compressed, size uint64
	offset                uint64 // of the local header
	zip64                 bool
}

// CheckZip returns a [*ZipError] unless a zip file can be read in only one way. Some
// programs go by the central directory at its end, and others read it from the start
// as a stream. So every byte must belong to one listed entry or to the directory, and
// all that is said twice must agree. archive is the same file, as it will be read.
func CheckZip(ctx context.Context, file io.ReaderAt, size int64, archive *zip.Reader) error {
	z := zipFile{file, uint64(size)} //nolint:gosec // a size is not negative
	start, end, err := z.findDirectory(len(archive.File))
	if err != nil {
		return err
	}
	type entry struct {
		header
		file *zip.File
	}
	var entries []entry
	at := start
	for _, f := range archive.File {
		h, next, err := z.readHeader(at, true)
		if err != nil {
			return err
		}
		if h.name != f.Name || h.compressed != f.CompressedSize64 || h.size != f.UncompressedSize64 {
			return &ZipError{f.Name, "the directory can be read in two ways"}
		}
		entries, at = append(entries, entry{h, f}), next
	}
	if at != end {
		return &ZipError{"", "its directory holds more than its entries"}
	}
	slices.SortFunc(entries, func(a, b entry) int { return cmp.Compare(a.offset, b.offset) })
	at = 0
	for _, e := range entries {
		if e.offset != at {
			return &ZipError{e.name, "it overlaps another entry, or bytes that the directory does not list stand before it"}
		}
		if at, err = z.checkEntry(e.header, e.file); err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	if at != start {
		return &ZipError{"", "bytes that the directory does not list follow the last entry"}
	}
	return nil
}

type zipFile struct {
	io.ReaderAt
	size uint64
}

// section returns n bytes from at on, or fewer at the end of the file.
func (z zipFile) section(at, n uint64) *io.SectionReader {
	at = min(at, z.size)
	return io.NewSectionReader(z, int64(at), int64(min(n, z.size-at))) //nolint:gosec // both are within the file
}

// read returns n bytes, which must start with magic.
func (z zipFile) read(at, n uint64, magic string) (fields, error) {
	data, err := io.ReadAll(z.section(at, n))
	if err == nil && (uint64(len(data)) < n || !bytes.HasPrefix(data, []byte(magic))) {
		err = &ZipError{"", fmt.Sprintf("the header that should be at byte %d is not there", at)}
	}
	return data, err
}

// findDirectory returns where the central directory lies. The records that end the file
// must follow it at once, and agree with each other.
func (z zipFile) findDirectory(entries int) (start, end uint64, err error) {
	tailSize := min(z.size, endSize+math.MaxUint16)
	tail, err := z.read(z.size-tailSize, tailSize, "")
	if err != nil {
		return 0, 0, err
	}
	ambiguous := &ZipError{"", "its end does not describe exactly one directory, or other bytes stand before or after the zip data"}
	at := bytes.LastIndex(tail, []byte(endMagic))
	if at < 0 || len(tail)-at < endSize {
		return 0, 0, ambiguous
	}
	// A comment may follow, a line ending, and the zeros with which bsdtar pads what it writes to a pipe.
	last, rest := tail[at:], tail[at+endSize:]
	if comment := int(last.u16(20)); comment > len(rest) || bytes.Contains(rest, []byte("PK\x03")) || len(bytes.Trim(rest[comment:], "\x00\r\n")) > 0 {
		return 0, 0, ambiguous
	}
	end = z.size - uint64(len(last))
	// These are the two disk numbers, the two counts of entries, and the directory's size and offset.
	said := [6]uint64{uint64(last.u16(4)), uint64(last.u16(6)), uint64(last.u16(8)), uint64(last.u16(10)), last.u32(12), last.u32(16)}
	if locator, err := z.read(end-locatorSize, locatorSize, locatorMagic); err == nil {
		end -= locatorSize + end64Size
		wide, err := z.read(end, end64Size, end64Magic)
		if err != nil || locator.u64(8) != end || wide.u64(4) != end64Size-12 {
			return 0, 0, cmp.Or[error](err, ambiguous)
		}
		for i, n := range [6]uint64{wide.u32(16), wide.u32(20), wide.u64(24), wide.u64(32), wide.u64(40), wide.u64(48)} {
			if said[i] != n && (i < 4 && said[i] != math.MaxUint16 || i >= 4 && said[i] != math.MaxUint32) {
				return 0, 0, ambiguous
			}
			said[i] = n
		}
	}
	count, start := uint64(entries), said[5] //nolint:gosec // a length is not negative
	if start > end || said != [6]uint64{0, 0, count, count, end - start, start} {
		return 0, 0, ambiguous
	}
	return start, end, nil
}

// readHeader reads a central or a local header, and returns where it ends.
func (z zipFile) readHeader(at uint64, central bool) (h header, end uint64, err error) {
	magic, size, shared := localMagic, uint64(localSize), 6
	if central {
		magic, size, shared = centralMagic, centralSize, 8
	}
	fixed, err := z.read(at, size, magic)
	if err != nil {
		return h, 0, err
	}
	f := fixed[shared:]
	nameSize, extraSize := uint64(f.u16(20)), uint64(f.u16(22))
	rest, err := z.read(at+size, nameSize+extraSize, "")
	if err != nil {
		return h, 0, err
	}
	h = header{name: string(rest[:nameSize]), flags: f.u16(0), method: f.u16(2), crc: f.u32(8), compressed: f.u32(12), size: f.u32(16), offset: at}
	end = at + size + nameSize + extraSize
	if central {
		h.offset, end = fixed.u32(42), end+uint64(fixed.u16(32))
	}
	if h.flags&^plainFlags != 0 || h.method != zip.Store && h.method != zip.Deflate || central && fixed.u16(34) != 0 {
		return h, 0, &ZipError{h.name, "it is encrypted, on another disk, or compressed by another method than deflate"}
	}
	// unzip skips an entry that needs a later version, and attributes mean other things on other systems.
	if fixed[shared-2] > zip64Version || !slices.Contains(usualSystems, fixed[shared-1]) || central && !slices.Contains(usualSystems, fixed[5]) {
		return h, 0, &ZipError{h.name, "it is marked for a version of zip, or an operating system, that programs treat in different ways"}
	}
	err = h.readExtra(rest[nameSize:])
	return h, end, err
}

// readExtra takes the large numbers from a header's extra fields. It refuses any field
// that could give the entry another name or type.
func (h *header) readExtra(extra fields) error {
	for len(extra) > 0 {
		if len(extra) < 4 || len(extra) < 4+int(extra.u16(2)) {
			return &ZipError{h.name, "its extra fields are malformed"}
		}
		id, data := extra.u16(0), extra[4:4+int(extra.u16(2))]
		extra = extra[4+len(data):]
		switch {
		case id == zip64Field && !h.zip64:
			h.zip64 = true
			for _, n := range []*uint64{&h.size, &h.compressed, &h.offset} {
				if *n == math.MaxUint32 && len(data) >= 8 {
					*n, data = data.u64(0), data[8:]
				}
			}
		case id == unicodePathField && len(data) >= 5 && string(data[5:]) == h.name:
		case !slices.Contains(harmlessFields, id):
			return &ZipError{h.name, fmt.Sprintf("it has the extra field 0x%04x, by which some programs may unpack it as something else", id)}
		}
	}
	return nil
}

// checkEntry reads an entry as a streaming program does, and returns where it ends.
func (z zipFile) checkEntry(want header, file *zip.File) (end uint64, err error) {
	local, data, err := z.readHeader(want.offset, false)
	if err != nil {
		return 0, err
	}
	described := local.flags&hasDescriptor != 0
	agrees := func(local, central uint64) bool { return local == central || described && local == 0 }
	offset, err := file.DataOffset()
	if err != nil || uint64(offset) != data || local.name != want.name || local.flags != want.flags || local.method != want.method || //nolint:gosec // an offset is not negative
		!agrees(local.crc, want.crc) || !agrees(local.compressed, want.compressed) || !agrees(local.size, want.size) {
		return 0, &ZipError{want.name, "its local header differs from the directory"}
	}
	if err := checkData(bufio.NewReaderSize(z.section(data, want.compressed), 64<<10), want); err != nil {
		return 0, err
	}
	end = data + want.compressed
	if !described {
		return end, nil
	}
	descriptor := binary.LittleEndian.AppendUint32([]byte(descriptorMagic), file.CRC32)
	for _, n := range []uint64{want.compressed, want.size} {
		if local.zip64 || max(want.compressed, want.size) >= math.MaxUint32 {
			descriptor = binary.LittleEndian.AppendUint64(descriptor, n)
		} else {
			descriptor = binary.LittleEndian.AppendUint32(descriptor, uint32(n)) //nolint:gosec // it fits
		}
	}
	if _, err := z.read(end, uint64(len(descriptor)), string(descriptor)); err != nil {
		return 0, &ZipError{want.name, "the sizes that follow it differ from the directory"}
	}
	return end + uint64(len(descriptor)), nil
}

// checkData checks that an entry's data ends where the directory says, and no sooner: a
// streaming program would take the rest for more entries.
func checkData(data *bufio.Reader, want header) error {
	var content io.Reader = data
	if want.method == zip.Deflate {
		content = flate.NewReader(data) // which takes no more from a bufio.Reader than it needs
	}
	sum := checksummer{findEnd: want.method == zip.Store && want.flags&hasDescriptor != 0}
	size, err := io.Copy(&sum, io.LimitReader(content, int64(min(want.size, math.MaxInt64-1))+1)) //nolint:gosec // it is bounded
	if _, failed := errors.AsType[*fs.PathError](err); failed {
		return err
	}
	if _, more := data.Peek(1); err != nil || more == nil || sum.endsEarly || uint64(size) != want.size || uint64(sum.sum()) != want.crc { //nolint:gosec // a size is not negative
		return &ZipError{want.name, "its data does not have the length or the checksum that the directory gives"}
	}
	return nil
}

// A checksummer computes a CRC-32. With findEnd it also looks for what ends a stored
// entry of unknown size for a streaming program: a descriptor with the checksum so far.
type checksummer struct {
	findEnd, endsEarly bool
	crc                uint32
	held               []byte // not in crc yet, since a descriptor may start in it
}

func (c *checksummer) Write(p []byte) (int, error) {
	const descriptorStart = len(descriptorMagic) + crc32.Size
	c.held = append(c.held, p...)
	data := c.held
	done, limit := 0, max(len(data)-descriptorStart+1, 0)
	for from := 0; c.findEnd; from = done + 1 {
		at := bytes.Index(data[from:], []byte(descriptorMagic))
		if at < 0 || from+at >= limit {
			break
		}
		c.crc, done = crc32.Update(c.crc, crc32.IEEETable, data[done:from+at]), from+at
		c.endsEarly = c.endsEarly || fields(data).u32(done+len(descriptorMagic)) == uint64(c.crc)
	}
	c.crc = crc32.Update(c.crc, crc32.IEEETable, data[done:limit])
	c.held = slices.Delete(data, 0, limit)
	return len(p), nil
}

func (c *checksummer) sum() uint32 { return crc32.Update(c.crc, crc32.IEEETable, c.held) }
