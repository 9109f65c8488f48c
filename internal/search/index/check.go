package index

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// ErrWrong reports a part that is well made, and that the records contradict.
var ErrWrong = errors.New("it does not agree with the records")

// Check rebuilds the part that starts at seq first from its segment, and compares that with
// the stored part, whoever signed it. It returns how many rows it compared.
func Check(ctx context.Context, fsys fs.FS, log string, in segment.Info, first int64) (rows int, err error) {
	part, err := open(fsys, log, first, nil)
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
	b := newBuilder(log, first, part.paths)
	if err := part.CheckAgainst(file, &b.block); err != nil {
		return 0, err
	}
	if err := b.extend(ctx, file, folder.NewKeyring(fsys, nil), part.End); err != nil {
		return 0, err
	}
	contents := b.contents()
	b.Signer, b.Compressed = part.Signer, part.Compressed
	if b.summary != part.summary || !slices.Equal(b.columns, part.columns) {
		return 0, ErrWrong
	}
	// A search trusts each section whose hash is right, so damage to one must not hide a forged other.
	var damage error
	for s, want := range contents {
		got, err := part.section(section(s))
		switch {
		case err != nil:
			damage = err
		case section(s) == blockHashes && len(got) == len(want):
			// They are of whichever form the segment had. A wrong one could vouch for a forged
			// block, but not for any that is here, since these records have been verified.
		case !bytes.Equal(got, want):
			return 0, ErrWrong
		}
	}
	return part.Len(), damage
}
