package archive

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"io"
	"slices"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
)

// asStored returns a verified segment in the bytes that the bucket has, or nil
// unless they hold exactly its lines. Another version of the program may have
// compressed them differently, and a locked object cannot be replaced. An error
// means that the bucket could not be read, which says nothing of the bytes.
func (r *uploadRun) asStored(ctx context.Context, s verifiedSegment) (_ *verifiedSegment, err error) {
	if _, listed := r.records[s.first]; !listed { // an earlier upload may have arrived since
		if _, err := r.listBucket(ctx); err != nil {
			return nil, err
		}
	}
	const framing = 1 << 10
	o, frames := r.records[s.first], r.tables[s.first]
	if o.key != s.recordsKey(r.layout) || o.size+frames.size > 2*s.size+framing {
		return nil, nil
	}
	ours := s.digest()
	if s.records, err = r.archive.read(ctx, o, 0, o.size); err != nil || ours == nil || !bytes.Equal(s.digest(), ours) {
		return nil, err
	}
	// A segment can be read without a table.
	if s.table, err = r.archive.read(ctx, frames, 0, frames.size); err != nil || !s.isReadable() {
		return nil, err
	}
	return &s, nil
}

// digest returns the SHA-256 of the lines, or nil if they cannot be decompressed.
// It streams, so that a small foreign object cannot claim the writer's memory.
func (s *verifiedSegment) digest() []byte {
	decompressed, err := s.decompress()
	if err != nil {
		return nil
	}
	defer decompressed.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, io.LimitReader(decompressed, s.size+1)); err != nil {
		return nil
	}
	return hash.Sum(nil)
}

func (s *verifiedSegment) decompress() (io.ReadCloser, error) {
	if s.suffix == gzipSuffix {
		return gzip.NewReader(bytes.NewReader(s.records))
	}
	const maxWindow = 8 << 20 // what RFC 8878 asks every decoder to support
	decoder, err := zstd.NewReader(bytes.NewReader(s.records), zstd.WithDecoderConcurrency(1),
		zstd.WithDecoderMaxWindow(uint64(max(maxWindow, s.size))))
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}

// isReadable tells whether the archive's readers would take it: they go by
// the size that ends a gzip object, and by the table of zstd frames.
func (s *verifiedSegment) isReadable() bool {
	if s.suffix == gzipSuffix {
		return len(s.table) == 0 && int64(binary.LittleEndian.Uint32(s.records[len(s.records)-gzipSizeField:])) == s.size
	}
	_, file, err := s.open(slices.Concat(s.records, s.table))
	if err != nil {
		return false
	}
	defer file.Close()
	return file.TableSize() == len(s.table)
}
