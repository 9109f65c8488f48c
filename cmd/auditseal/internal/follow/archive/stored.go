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

// asStored returns a verified segment in the bytes that the bucket has, or nil unless
// they hold just its lines. Another version of the program may have compressed
// those in another way, and a locked object cannot make way.
// An error means that the bucket could not be read, which says nothing of the bytes.
func (c *course) asStored(ctx context.Context, p parcel) (_ *parcel, err error) {
	if _, listed := c.records[p.first]; !listed { // an earlier upload may have arrived since
		if _, err := c.takeStock(ctx); err != nil {
			return nil, err
		}
	}
	const framing = 1 << 10
	o, frames := c.records[p.first], c.tables[p.first]
	if o.key != p.recordsKey(c.layout) || o.size+frames.size > 2*p.size+framing {
		return nil, nil
	}
	ours := p.digest()
	if p.records, err = c.archive.read(ctx, o, 0, o.size); err != nil || ours == nil || !bytes.Equal(p.digest(), ours) {
		return nil, err
	}
	// A segment can be read without a table.
	if p.table, err = c.archive.read(ctx, frames, 0, frames.size); err != nil || !p.readsAsASegment() {
		return nil, err
	}
	return &p, nil
}

// digest returns the SHA-256 of the lines, or nil if they cannot be unpacked.
// It streams, so that a small foreign object cannot claim the writer's memory.
func (p *parcel) digest() []byte {
	unpacked, err := p.unpack()
	if err != nil {
		return nil
	}
	defer unpacked.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, io.LimitReader(unpacked, p.size+1)); err != nil {
		return nil
	}
	return hash.Sum(nil)
}

func (p *parcel) unpack() (io.ReadCloser, error) {
	if p.suffix == gzipSuffix {
		return gzip.NewReader(bytes.NewReader(p.records))
	}
	const widestWindow = 8 << 20 // what RFC 8878 asks every decoder to support
	decoder, err := zstd.NewReader(bytes.NewReader(p.records), zstd.WithDecoderConcurrency(1),
		zstd.WithDecoderMaxWindow(uint64(max(widestWindow, p.size))))
	if err != nil {
		return nil, err
	}
	return decoder.IOReadCloser(), nil
}

// readsAsASegment tells whether the archive's readers would take it: they go by
// the size that ends a gzip object, and by the table of zstd frames.
func (p *parcel) readsAsASegment() bool {
	if p.suffix == gzipSuffix {
		return len(p.table) == 0 && int64(binary.LittleEndian.Uint32(p.records[len(p.records)-gzipSizeField:])) == p.size
	}
	_, file, err := p.open(slices.Concat(p.records, p.table))
	if err != nil {
		return false
	}
	defer file.Close()
	return file.TableSize() == len(p.table)
}
