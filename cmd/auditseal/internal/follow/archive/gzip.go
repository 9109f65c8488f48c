package archive

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"github.com/klauspost/compress/gzip"

	"github.com/auditseal/auditseal/internal/storage/segment"
)

// maxGzipped bounds the memory that a gzip object can claim, since it is decompressed whole.
const maxGzipped = 1 << 30

// gzipSizeField is the length of the decompressed size that ends a gzip object.
const gzipSizeField = 4

// gunzipped is the lines in a gzip object.
type gunzipped struct {
	cache  *cache
	object object
	name   string
}

// size goes by the object's last four bytes, which decompressing checks.
func (g gunzipped) size() (int64, error) {
	if g.object.size < gzipSizeField || g.object.size > maxGzipped {
		return 0, g.damage("its size is not that of a segment")
	}
	trailer, err := g.cache.get(chunkKey{g.object.key, -gzipSizeField}, gzipSizeField, func() ([]byte, error) {
		return g.cache.archive.read(g.cache.ctx, g.object, g.object.size-gzipSizeField, gzipSizeField)
	})
	if err != nil {
		return 0, err
	}
	size := int64(binary.LittleEndian.Uint32(trailer))
	if size > maxGzipped {
		return 0, g.damage("it does not end as a segment in gzip does")
	}
	return size, nil
}

func (g gunzipped) damage(cause string) error {
	return &segment.DamageError{File: g.name, Cause: cause}
}

func (g gunzipped) open() io.ReaderAt { return &gunzippedFile{gunzipped: g} }

func (g gunzipped) load() ([]byte, error) {
	size, err := g.size()
	if err != nil {
		return nil, err
	}
	return g.cache.get(chunkKey{g.object.key, -1}, size, func() ([]byte, error) {
		compressed, err := g.cache.archive.read(g.cache.ctx, g.object, 0, g.object.size)
		if err != nil {
			return nil, err
		}
		lines, err := gunzip(compressed, size)
		if err != nil {
			return nil, g.damage("it cannot be decompressed: " + err.Error())
		}
		return lines, nil
	})
}

func gunzip(compressed []byte, size int64) ([]byte, error) {
	reader, err := gzip.NewReader(bytes.NewReader(compressed))
	if err != nil {
		return nil, err
	}
	lines, err := io.ReadAll(io.LimitReader(reader, size+1))
	if err == nil && int64(len(lines)) != size {
		err = errors.New("its length is not the one that it states")
	}
	return lines, err
}

// A gunzippedFile keeps its lines, or its damage, when the cache lets them go.
type gunzippedFile struct {
	gunzipped
	mu    sync.Mutex
	lines []byte
	err   error
}

func (f *gunzippedFile) ReadAt(p []byte, offset int64) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.lines == nil && !segment.IsDamage(f.err) {
		f.lines, f.err = f.load()
	}
	if f.err != nil {
		return 0, f.err
	}
	return copy(p, f.lines[offset:]), nil
}
