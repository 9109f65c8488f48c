package index

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Part is an open file of the index. Its sections are read, and checked, when
// they are first asked for. It serves one goroutine.
type Part struct {
	header
	file    fs.File
	source  io.ReaderAt
	offsets []int64 // of each section, and of the end
	loaded  [][]byte
	ends    []int // see blockEnds
	arena   *arena
}

// Open opens the part of a log that starts at seq first, if writer signed it. Call
// [Part.CheckAgainst] before trusting it.
func Open(fsys fs.FS, log string, first int64, writer note.Verifier) (*Part, error) {
	return open(fsys, log, first, signedBy(writer))
}

// A signatureCheck returns why a part's signature will not do.
type signatureCheck func(signer uint32, text, signature []byte) error

func signedBy(writer note.Verifier) signatureCheck {
	return func(signer uint32, text, signature []byte) error {
		switch {
		case signer != writer.KeyHash():
			return ErrStale
		case !writer.Verify(text, signature):
			return ErrForged
		}
		return nil
	}
}

// open takes a nil check from a caller that does not believe what the part says of the records.
func open(fsys fs.FS, log string, first int64, check signatureCheck) (*Part, error) {
	file, err := fsys.Open(Name(first))
	if err != nil {
		return nil, err
	}
	p := &Part{file: file, arena: borrowArena()}
	if err = p.readHeader(check); err == nil && (p.First != first || p.Log != sha256.Sum256([]byte(log))) {
		err = ErrStale
	}
	if err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *Part) readHeader(check signatureCheck) error {
	info, err := p.file.Stat()
	if err != nil {
		return err
	}
	var ok bool
	if p.source, ok = p.file.(io.ReaderAt); !ok {
		return fmt.Errorf("%s cannot be read at an offset", info.Name())
	}
	data, err := p.readAt(0, preambleSize)
	switch {
	case err != nil:
		return err
	case string(data[:len(magic)]) == unsignedMagic:
		return ErrOutdated
	case string(data[:len(magic)]) != magic, little.Uint32(data[len(magic):]) > maxHeader:
		return ErrDamaged
	}
	headerEnd := preambleSize + int(little.Uint32(data[len(magic):]))
	if data, err = p.readAt(0, headerEnd+trailerSize); err != nil {
		return err
	}
	encoded, checked := data[preambleSize:headerEnd], data[:len(data)-4]
	if little.Uint32(data[len(checked):]) != checksum(checked) || !p.decode(encoded) {
		return ErrDamaged
	}
	p.offsets, p.loaded = append(make([]int64, 0, len(p.sections)+1), int64(len(data))), make([][]byte, len(p.sections))
	for i, s := range p.sections {
		p.offsets = append(p.offsets, p.offsets[i]+int64(s.Stored))
	}
	switch {
	case p.offsets[len(p.sections)] != info.Size():
		return ErrDamaged
	case check == nil:
		return nil
	}
	return check(p.Signer, signedText(encoded), checked[headerEnd:])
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
	p.arena, p.loaded = nil, nil
	return p.file.Close()
}

// Len returns the number of rows. Row 0 is the record at seq First.
func (p *Part) Len() int { return int(p.End - p.First) }

// CheckAgainst returns [ErrStale] unless the part was made from the records of file.
// It reads into scratch.
func (p *Part) CheckAgainst(file *segment.File, scratch *segment.Block) error {
	if p.endsWithFrameOf(file, scratch) {
		return nil
	}
	last, err := file.Line(p.End-1, scratch)
	if segment.IsDamage(err) || err == nil && sha256.Sum256(last) != p.LastLine {
		return ErrStale
	}
	return err
}

// endsWithFrameOf is a quick way to the same answer, which decompresses nothing.
func (p *Part) endsWithFrameOf(file *segment.File, scratch *segment.Block) bool {
	if !p.Compressed {
		return false
	}
	hashes, err := p.section(blockHashes)
	hash, ok := file.HashFrameOf(p.End-1, scratch)
	return err == nil && ok && bytes.HasSuffix(hashes, hash[:])
}

// section returns a section's bytes, checked and decompressed. They are valid until Close.
func (p *Part) section(s section) ([]byte, error) {
	if p.loaded[s] != nil {
		return p.loaded[s], nil
	}
	h := &p.sections[s]
	if h.Stored > h.Size || h.Stored < h.Size && int(h.Size) > p.Len()*(maxValueBytes+1) {
		return nil, ErrDamaged
	}
	data, err := p.readAt(p.offsets[s], int(h.Stored))
	if err != nil {
		return nil, err
	}
	if sha256.Sum256(data) != h.Hash {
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

func (p *Part) dictionaryLen(f Field) int { return int(p.sections[hashesOf(f)].Size / hashWidth) }

// FieldAt returns the column of a path, if the part has one.
func (p *Part) FieldAt(path field.Path) (Field, bool) {
	if len(path) == 1 && slices.Contains(fixedKeys[:], path[0]) {
		return Field(slices.Index(fixedKeys[:], path[0])), true
	}
	at := slices.IndexFunc(p.paths, func(column field.Path) bool { return slices.Equal(column, path) })
	return FixedFields + Field(at), at >= 0
}

// A Column is the value of a field in each row.
type Column struct {
	Codes []Code // for each row
	// Values has an entry for each code, which is nil before [FirstValue].
	Values []jsonx.Value
}

// Column returns the column of a field.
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

// Lookup returns the rows in which a field may have a value with one of keys, which are from
// [filter.Term.Keys]. It compares only hashes, so it does not find a pseudonym by the name
// that it stands for.
func (p *Part) Lookup(f Field, keys [][]byte) (Rows, error) {
	var codes []Code
	if p.columns[f].Opaque {
		codes = []Code{Protected, Unlisted}
	}
	hashes, err := p.planes(hashesOf(f), p.dictionaryLen(f))
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		hashes.find(shortHash(key), func(at int) { codes = append(codes, FirstValue+Code(at)) })
	}
	rows := NewRows(p.Len())
	if codes == nil {
		return rows, nil
	}
	column, err := p.planes(codesOf(f), p.Len())
	if err != nil {
		return nil, err
	}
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
	for s := range section(len(p.sections)) {
		if _, err := p.section(s); err != nil {
			return err
		}
	}
	return nil
}
