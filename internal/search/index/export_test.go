package index

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io/fs"
	"math"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/storage/folder"
)

// MaxRows is the most rows of one part.
const MaxRows = maxRows

// Forge returns the first part of a log with valid checksums, after change has altered its
// last line's hash and its principals. It names the signer that the log's own parts do.
func Forge(fsys fs.FS, signer note.Signer, end int64, change func(lastLine *[32]byte, principals []Code)) ([]byte, error) {
	public, err := folder.ReadPublic(fsys)
	if err != nil {
		return nil, err
	}
	b := newBuilder(public.Log, 0, nil)
	if err := b.read(context.Background(), fsys, folder.NewKeyring(fsys, nil), segmentRange{end: math.MaxInt64}, end); err != nil {
		return nil, err
	}
	change(&b.LastLine, b.builders[Principal].codes)
	contents := b.contents()
	b.Signer = public.Identity.KeyHash()
	return encode(b.header, contents, signer)
}

// Resign makes the hashes and the signature of a file right, so that a fuzzer gets past them.
func Resign(file []byte, log string, signer note.Signer) []byte {
	var h header
	if len(file) < preambleSize {
		return file
	}
	end := preambleSize + int(little.Uint32(file[len(magic):]))
	if end+trailerSize > len(file) || !h.decode(file[preambleSize:end]) {
		return file
	}
	body := file[end+trailerSize:]
	rest := body
	for i, s := range h.sections {
		stored := min(int(s.Stored), len(rest))
		h.sections[i].Hash, rest = sha256.Sum256(rest[:stored]), rest[stored:]
	}
	h.Log, h.Signer = sha256.Sum256([]byte(log)), signer.KeyHash()
	signed, _ := h.sign(signer) // an Ed25519 signer does not fail
	return bytes.Join([][]byte{signed, body}, nil)
}
