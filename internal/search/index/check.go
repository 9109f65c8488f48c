package index

import (
	"bytes"
	"context"
	"errors"
	"io/fs"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// ErrWrong reports a part that a search would trust, and that the records contradict.
var ErrWrong = errors.New("it does not agree with the records")

// Check rebuilds the part that starts at seq first from its segment, and compares that with
// the stored part. It returns how many rows it compared.
func Check(ctx context.Context, fsys fs.FS, log string, in segment.Info, first int64) (rows int, err error) {
	part, err := Open(fsys, log, first)
	if err != nil {
		return 0, err
	}
	defer part.Close()
	// The segment is opened second, so a writer cannot put the part ahead of it.
	file, err := segment.Open(fsys, in)
	if err != nil {
		return 0, err
	}
	defer file.Close()
	b := newBuilder(log, first)
	if err := part.CheckAgainst(file, &b.block); err != nil {
		return 0, err
	}
	if err := b.extend(ctx, file, part.End); err != nil {
		return 0, err
	}
	if b.summary != part.summary {
		return 0, ErrWrong
	}
	// A search trusts each section whose checksum is right, so damage to one must not hide a forged other.
	var damage error
	for s, want := range b.contents() {
		got, err := part.section(section(s))
		if err != nil {
			damage = err
		} else if !bytes.Equal(got, want) {
			return 0, ErrWrong
		}
	}
	return part.Len(), damage
}
