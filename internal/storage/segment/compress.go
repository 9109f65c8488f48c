package segment

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"runtime"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

var encoder = sync.OnceValues(func() (*zstd.Encoder, error) {
	return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithWindowSize(128<<10))
})

// Compress replaces a closed plain segment with its compressed form, or finishes doing so.
// The plain file is removed only once the compressed one is durable. If a crash or a copy
// left both, the compressed one must hold all that the plain one does.
func Compress(fsys disk.FS, s Info) error {
	if s.Compressed {
		if err := CheckForms(fsys, s); err != nil {
			return err
		}
		if err := fsys.SyncDir(Dir); err != nil {
			return err
		}
	} else if err := disk.Replace(fsys, ".", s.CompressedName(), func(w io.Writer) error { return compress(w, fsys, s) }); err != nil {
		return err
	}
	return disk.RemoveDurably(fsys, s.PlainName())
}

// ReadCompressed returns the compressed form of a closed segment, even if the folder does not have that yet.
func ReadCompressed(fsys fs.FS, first int64) ([]byte, error) {
	// A plain file beside the compressed one may be an older, shorter copy.
	if stored, err := fs.ReadFile(fsys, Info{First: first}.CompressedName()); !errors.Is(err, fs.ErrNotExist) {
		return stored, err
	}
	var compressed bytes.Buffer
	err := compress(&compressed, fsys, Info{First: first, Plain: true})
	if errors.Is(err, fs.ErrNotExist) {
		return fs.ReadFile(fsys, Info{First: first}.CompressedName())
	}
	return compressed.Bytes(), err
}

// compress writes the compressed form of s to w: one frame for each block, and then the
// table.
func compress(w io.Writer, fsys fs.FS, s Info) error {
	f, err := OpenAs(fsys, s)
	if err != nil {
		return err
	}
	defer f.Close()
	out := bufio.NewWriterSize(w, 16*blockSize)
	var frames []frame
	var block, scratch Block
	for _, n := range f.Blocks(0) {
		if err := f.Read(n, &block); err != nil {
			return err
		}
		if len(block.Data) == 0 {
			continue
		}
		if !bytes.HasSuffix(block.Data, []byte("\n")) {
			return &DamageError{f.Name, "its last line is cut short"}
		}
		if err := scratch.compressFrame(block.Data); err != nil {
			return fmt.Errorf("compress %s: %w", f.Name, err)
		}
		frames = append(frames, frame{
			compressedSize: uint32(len(scratch.compressed)), plainSize: uint32(len(block.Data)),
			lines: uint32(bytes.Count(block.Data, []byte("\n"))), checksum: checksum(scratch.compressed),
		})
		if _, err := out.Write(scratch.compressed); err != nil {
			return err
		}
		runtime.Gosched() // callers who wait for a receipt go first
	}
	if len(frames) == 0 {
		return &DamageError{f.Name, "it is empty"}
	}
	if _, err := out.Write(encodeTable(frames)); err != nil {
		return err
	}
	return out.Flush()
}

// compressFrame also decompresses the frame, since the original is about to be deleted.
func (b *Block) compressFrame(data []byte) error {
	enc, err := encoder()
	if err != nil {
		return err
	}
	dec, err := decoder()
	if err != nil {
		return err
	}
	b.compressed = enc.EncodeAll(data, b.compressed[:0])
	if b.plain, err = dec.DecodeAll(b.compressed, b.plain[:0]); err == nil && !bytes.Equal(b.plain, data) {
		err = errors.New("a frame did not decompress to its lines")
	}
	return err
}

// RemoveBefore removes the segments before the one that holds firstKept.
func RemoveBefore(fsys disk.FS, firstKept int64) error {
	listing, err := List(fsys)
	if err != nil {
		return err
	}
	return Remove(fsys, listing.Segments[:max(listing.Find(firstKept), 0)])
}

// Remove removes segments in both their forms. Given the oldest first, a crash
// leaves no hole, since it syncs after each.
func Remove(fsys disk.FS, segments []Info) error {
	for _, info := range segments {
		if err := disk.RemoveDurably(fsys, info.PlainName()); err != nil {
			return err
		}
		if err := disk.RemoveDurably(fsys, info.CompressedName()); err != nil {
			return err
		}
	}
	return nil
}
