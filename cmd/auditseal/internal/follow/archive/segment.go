package archive

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A verifiedSegment is a closed segment in memory, so that the bytes that are verified
// are the bytes that are uploaded.
type verifiedSegment struct {
	first, end int64
	recorded   time.Time // of the first record
	suffix     string
	size       int64 // of the lines
	records    []byte
	// table finds the zstd frames. It is kept apart from them, since some query
	// engines fail on the skippable frame that it is in.
	table    []byte
	journals map[folder.Journal][]byte
	// prunedTo is the highest first_seq of the pruning records among the records.
	prunedTo int64
	tree     tree.Frontier // up to end
	span     search.Span
}

// readVerified reads from a folder the segment that holds the seqs from first up to end, and
// verifies it against log.
func readVerified(ctx context.Context, log *folder.Snapshot, from fs.FS, first, end int64, suffix string) (*verifiedSegment, error) {
	s := &verifiedSegment{first: first, end: end, suffix: suffix, journals: map[folder.Journal][]byte{}}
	before, err := log.FrontierAt(first)
	if segment.IsDamage(err) || errors.Is(err, folder.ErrMismatch) {
		return nil, fmt.Errorf("%w; run auditseal repair", err)
	} else if err != nil {
		return nil, err
	}
	compressed, err := segment.ReadCompressed(from, s.first)
	if err != nil {
		return nil, err
	}
	held, file, err := s.open(compressed)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	s.size = file.Size()
	s.tree, err = log.WalkCopy(ctx, held, before, end, s.noteRow)
	switch {
	case err != nil:
		return nil, err
	case suffix == gzipSuffix:
		s.records, err = gzipped(file)
	default:
		s.records, s.table = compressed[:len(compressed)-file.TableSize()], compressed[len(compressed)-file.TableSize():]
	}
	return s, err
}

// open presents compressed bytes as a folder that holds just this segment, and
// checks that its lines are in order.
func (s *verifiedSegment) open(compressed []byte) (fs.FS, *segment.File, error) {
	info := segment.Info{First: s.first, Compressed: true}
	held := &view{files: map[string]content{info.Name(): inMemory(compressed)}}
	file, err := segment.Open(held, info)
	if err != nil {
		return nil, nil, err
	}
	if err := file.CheckOrder(s.end); err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return held, file, nil
}

func (s *verifiedSegment) recordsKey(l layout) string {
	return l.records(s.first, s.recorded, s.suffix)
}

// noteRow collects what the upload needs from a verified record.
func (s *verifiedSegment) noteRow(row *folder.Row) error {
	if row.Seq == s.first {
		s.recorded = line.ParseTime(row.RecordedAt)
	}
	s.noteTimes(row)
	if !row.System() {
		return nil
	}
	if journal := folder.JournalFor(row.Action()); journal != "" {
		s.journals[journal] = append(append(s.journals[journal], row.Line...), '\n')
	}
	if !system.Is[system.Pruned](&row.Ends) {
		return nil
	}
	pruned, err := system.Read[system.Pruned](row.Line)
	s.prunedTo = max(s.prunedTo, pruned.FirstSeq)
	return err
}

// gzipped returns a segment's lines in gzip. It decompresses the result to check
// it, since that may become the only copy.
func gzipped(file *segment.File) ([]byte, error) {
	if file.Size() > maxGzipped {
		return nil, fmt.Errorf(`%s is over 1 GiB, which is too large for gzip; set compression = "zstd"`, file.Name)
	}
	lines := make([]byte, 0, file.Size())
	var block segment.Block
	for _, n := range file.Blocks(0) {
		if err := file.Read(n, &block); err != nil {
			return nil, err
		}
		lines = append(lines, block.Data...)
	}
	var compressed bytes.Buffer
	writer := gzip.NewWriter(&compressed)
	_, err := writer.Write(lines)
	if err = errors.Join(err, writer.Close()); err != nil {
		return nil, err
	}
	if again, err := gunzip(compressed.Bytes(), file.Size()); err != nil || !bytes.Equal(again, lines) {
		return nil, fmt.Errorf("the gzip form of %s did not decompress to its lines", file.Name)
	}
	return compressed.Bytes(), nil
}

// uploads lists all but the checkpoint.
func (s *verifiedSegment) uploads(l layout) []upload {
	all := []upload{{key: s.recordsKey(l), data: s.records, records: true}}
	if len(s.table) > 0 {
		all = append(all, upload{key: l.numbered(framesDir, s.first), data: s.table})
	}
	for _, journal := range folder.Journals {
		if lines := s.journals[journal]; lines != nil {
			all = append(all, upload{key: l.numbered(journalDir(journal), s.first), data: lines})
		}
	}
	return all
}

type inMemory []byte

func (m inMemory) size() (int64, error) { return int64(len(m)), nil }
func (m inMemory) open() io.ReaderAt    { return bytes.NewReader(m) }
