package index

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Part is an open file of the index. Its sections are read, and checked, when
// they are first asked for. It serves one goroutine.
type Part struct {
	header
	file   fs.File
	source io.ReaderAt
	loaded [sections][]byte
	arena  *arena
}

// Open opens the part of a log that starts at seq first. Call [Part.CheckAgainst] before
// trusting it.
func Open(fsys fs.FS, log string, first int64) (*Part, error) {
	file, err := fsys.Open(Name(first))
	if err != nil {
		return nil, err
	}
	p := &Part{file: file, arena: borrowArena()}
	if err = p.readHeader(); err == nil && (p.First != first || p.Log != sha256.Sum256([]byte(log))) {
		err = ErrStale
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Part) readHeader() error {
	info, err := p.file.Stat()
	if err != nil {
		return err
	}
	var ok bool
	if p.source, ok = p.file.(io.ReaderAt); !ok {
		return fmt.Errorf("%s cannot be read at an offset", info.Name())
	}
	data, err := p.readAt(0, headerSize())
	if err != nil {
		return err
	}
	n, err := binary.Decode(data, little, &p.header)
	switch {
	case err != nil || little.Uint32(data[n:]) != checksum(data[:n]):
		return ErrDamaged
	case string(p.Magic[:]) != magic:
		return ErrStale
	case p.First < 0 || p.End <= p.First || p.End-p.First > maxRows || p.offsetOf(section(sections)) != info.Size():
		return ErrDamaged
	}
	return nil
}

func (p *Part) offsetOf(s section) int64 {
	offset := int64(headerSize())
	for _, before := range p.Sections[:s] {
		offset += int64(before.Stored)
	}
	return offset
}

func (p *Part) readAt(offset int64, size int) ([]byte, error) {
	data := p.arena.alloc(size)
	n, err := p.source.ReadAt(data, offset)
	switch {
	case n == size:
		return data, nil
	case errors.Is(err, io.EOF):
		return nil, ErrDamaged
	}
	return nil, err
}

// Close closes the file. The values of its columns are no longer valid.
func (p *Part) Close() error {
	p.arena.release()
	p.arena, p.loaded = nil, [sections][]byte{}
	return p.file.Close()
}

// Len returns the number of rows. Row 0 is the record at seq First.
func (p *Part) Len() int { return int(p.End - p.First) }

// CheckAgainst returns [ErrStale] unless the part was made from the records of file.
// It reads into scratch.
func (p *Part) CheckAgainst(file *segment.File, scratch *segment.Block) error {
	last, err := file.Line(p.End-1, scratch)
	if segment.IsDamage(err) || err == nil && sha256.Sum256(last) != p.LastLine {
		return ErrStale
	}
	return err
}

// section returns a section's bytes, checked and decompressed. They are valid until Close.
func (p *Part) section(s section) ([]byte, error) {
	if p.loaded[s] != nil {
		return p.loaded[s], nil
	}
	h := p.Sections[s]
	if h.Stored > h.Size || int(h.Size) > p.Len()*(maxValueBytes+1) {
		return nil, ErrDamaged
	}
	data, err := p.readAt(p.offsetOf(s), int(h.Stored))
	if err != nil {
		return nil, err
	}
	if checksum(data) != h.Checksum {
		return nil, ErrDamaged
	}
	if h.Stored < h.Size {
		dec, err := decoder()
		if err != nil {
			return nil, err
		}
		if data, err = dec.DecodeAll(data, p.arena.alloc(int(h.Size) + decoderSlack)[:0]); err != nil || len(data) != int(h.Size) {
			return nil, ErrDamaged
		}
	}
	p.loaded[s] = data
	return data, nil
}

// planes returns a section that holds count codes.
func (p *Part) planes(s section, count int) (planes, error) {
	data, err := p.section(s)
	if err == nil && len(data) > 0 && (count == 0 || len(data)%count != 0 || len(data)/count > hashWidth) {
		err = ErrDamaged
	}
	return planes{data, count}, err
}

func (p *Part) dictionaryLen(f Field) int { return int(p.Sections[hashesOf(f)].Size / hashWidth) }

// A Column is the value in each row of a field that has a dictionary.
type Column struct {
	Codes []Code // for each row
	// Values has an entry for each code, which is nil before [FirstValue].
	Values []jsonx.Value
}

// Column returns the column of a field that has a dictionary.
func (p *Part) Column(f Field) (Column, error) {
	codes, err := p.planes(codesOf(f), p.Len())
	if err != nil {
		return Column{}, err
	}
	values, err := p.section(valuesOf(f))
	if err != nil {
		return Column{}, err
	}
	count := bytes.Count(values, []byte("\n"))
	if count > p.Len() {
		return Column{}, ErrDamaged
	}
	column := Column{Codes: codes.decode(), Values: make([]jsonx.Value, FirstValue, int(FirstValue)+count)}
	for value := range line.Each(values) {
		column.Values = append(column.Values, value)
	}
	for _, code := range column.Codes {
		if int(code) >= len(column.Values) {
			return Column{}, ErrDamaged
		}
	}
	return column, nil
}

// Lookup returns the rows in which a field may be one of texts. It compares only hashes, so it
// does not find a pseudonym by the name that it stands for.
func (p *Part) Lookup(f Field, texts []string) (Rows, error) {
	codes := []Code{Protected, Unlisted}
	for _, text := range texts {
		if !f.HasDictionary() {
			codes = append(codes, hash([]byte(text)))
			continue
		}
		hashes, err := p.planes(hashesOf(f), p.dictionaryLen(f))
		if err != nil {
			return nil, err
		}
		hashes.find(hash([]byte(text)), func(at int) { codes = append(codes, FirstValue+Code(at)) })
	}
	column, err := p.planes(codesOf(f), p.Len())
	if err != nil {
		return nil, err
	}
	rows := NewRows(p.Len())
	for _, code := range codes {
		column.find(code, rows.Add)
	}
	return rows, nil
}

// Timestamps returns each row's time, in Unix microseconds.
func (p *Part) Timestamps(c Clock) ([]int64, error) {
	data, err := p.section(timesOf(c))
	if err != nil {
		return nil, err
	}
	times, now := make([]int64, p.Len()), int64(0)
	for row := range times {
		difference, size := binary.Varint(data)
		if size <= 0 {
			return nil, ErrDamaged
		}
		now, data = now+difference, data[size:]
		times[row] = now
	}
	return times, nil
}

// checkSections reads every section, and returns the first error.
func (p *Part) checkSections() error {
	for s := range section(sections) {
		if _, err := p.section(s); err != nil {
			return err
		}
	}
	return nil
}
