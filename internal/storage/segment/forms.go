package segment

import (
	"bytes"
	"io/fs"
)

// Forms says how the plain form of a segment relates to the compressed one.
type Forms int

// The relations.
const (
	Different Forms = iota
	Same
	// PlainIsPrefix is what a backup leaves that copied the segment while it was
	// active, and again after it was compressed.
	PlainIsPrefix
	CompressedIsPrefix
)

// CheckForms returns a [*DamageError] unless the compressed form of a segment, which is
// the one that readers use, holds all that the plain form does.
func CheckForms(fsys fs.FS, s Info) error {
	forms, err := CompareForms(fsys, s)
	if err != nil {
		return err
	}
	return forms.Check(s)
}

// Check is [CheckForms] for forms that have been compared.
func (f Forms) Check(s Info) error {
	if f == Same || f == PlainIsPrefix {
		return nil
	}
	return &DamageError{s.PlainName(), "it differs from its compressed copy"}
}

// CompareForms reads both forms of a segment, as far as they agree.
func CompareForms(fsys fs.FS, s Info) (Forms, error) {
	plainFile, err := OpenAs(fsys, Info{First: s.First, Plain: true})
	if err != nil {
		return Different, err
	}
	defer plainFile.Close()
	compressedFile, err := OpenAs(fsys, Info{First: s.First, Compressed: true})
	if err != nil {
		return Different, err
	}
	defer compressedFile.Close()
	if compressedFile.Damage != nil {
		return Different, compressedFile.Damage
	}
	plain, compressed := blockReader{file: plainFile}, blockReader{file: compressedFile}
	for {
		if err := plain.fill(); err != nil {
			return Different, err
		}
		if err := compressed.fill(); err != nil {
			return Different, err
		}
		switch n := min(len(plain.unread), len(compressed.unread)); {
		case len(plain.unread)+len(compressed.unread) == 0:
			return Same, nil
		case len(plain.unread) == 0:
			return PlainIsPrefix, nil
		case len(compressed.unread) == 0:
			return CompressedIsPrefix, nil
		case !bytes.Equal(plain.unread[:n], compressed.unread[:n]):
			return Different, nil
		default:
			plain.unread, compressed.unread = plain.unread[n:], compressed.unread[n:]
		}
	}
}

// A blockReader reads a file's blocks in order.
type blockReader struct {
	file   *File
	next   int
	block  Block
	unread []byte
}

// fill leaves unread empty only at the end of the file.
func (r *blockReader) fill() error {
	for ; len(r.unread) == 0 && r.next < r.file.BlockCount(); r.next++ {
		if err := r.file.Read(r.next, &r.block); err != nil {
			return err
		}
		r.unread = r.block.Data
	}
	return nil
}
