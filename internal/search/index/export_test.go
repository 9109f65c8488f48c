package index

import (
	"context"
	"encoding/binary"
	"io/fs"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// MaxRows is the most rows of one part.
const MaxRows = maxRows

// Forge returns the first part of a log with valid checksums, after change has
// altered its last line's hash and its principals.
func Forge(fsys fs.FS, log string, end int64, change func(lastLine *[32]byte, principals []Code)) ([]byte, error) {
	b := newBuilder(log, 0)
	if err := b.read(context.Background(), fsys, segment.Info{}, end); err != nil {
		return nil, err
	}
	change(&b.LastLine, b.codes[Principal])
	return encode(b.summary, b.contents())
}

// FixChecksums makes the checksums of a file right, so that a fuzzer gets past them.
func FixChecksums(file []byte) {
	var h header
	n, err := binary.Decode(file, little, &h)
	if err != nil || len(file) < headerSize() {
		return
	}
	rest := file[headerSize():]
	for i, s := range h.Sections {
		stored := min(int(s.Stored), len(rest))
		h.Sections[i].Checksum, rest = checksum(rest[:stored]), rest[stored:]
	}
	_, _ = binary.Encode(file, little, &h) // it was decoded from there
	little.PutUint32(file[n:], checksum(file[:n]))
}
