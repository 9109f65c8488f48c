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
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A parcel is a closed segment in memory, so that the bytes that are verified
// are the bytes that are uploaded.
type parcel struct {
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
}

// wrap reads and verifies the segment that holds the seqs from first up to end.
func wrap(ctx context.Context, log *folder.Snapshot, first, end int64, suffix string) (*parcel, error) {
	p := &parcel{first: first, end: end, suffix: suffix, journals: map[folder.Journal][]byte{}}
	before, err := log.FrontierAt(first)
	if err != nil {
		return nil, fmt.Errorf("%w; run auditseal verify", err)
	}
	packed, err := segment.ReadCompressed(log.FS, p.first)
	if err != nil {
		return nil, err
	}
	held, file, err := p.open(packed)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	p.size = file.Size()
	p.tree, err = log.WalkCopy(ctx, held, before, end, p.take)
	switch {
	case err != nil:
		return nil, err
	case suffix == gzipSuffix:
		p.records, err = gzipped(file)
	default:
		p.records, p.table = packed[:len(packed)-file.TableSize()], packed[len(packed)-file.TableSize():]
	}
	return p, err
}

// open opens a packed form of the segment, in a folder that holds nothing else, if its lines are in order.
func (p *parcel) open(packed []byte) (fs.FS, *segment.File, error) {
	info := segment.Info{First: p.first, Compressed: true}
	held := &view{files: map[string]content{info.Name(): inMemory(packed)}}
	file, err := segment.Open(held, info)
	if err != nil {
		return nil, nil, err
	}
	if err := file.CheckOrder(p.end); err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	return held, file, nil
}

func (p *parcel) recordsKey(l layout) string { return l.records(p.first, p.recorded, p.suffix) }

func (p *parcel) take(row *folder.Row) error {
	if row.Seq == p.first {
		p.recorded = line.ParseTime(row.RecordedAt)
	}
	if !row.System() {
		return nil
	}
	if journal := folder.JournalFor(row.Action()); journal != "" {
		p.journals[journal] = append(append(p.journals[journal], row.Line...), '\n')
	}
	if !system.Is[system.Pruned](&row.Ends) {
		return nil
	}
	pruned, err := system.Read[system.Pruned](row.Line)
	p.prunedTo = max(p.prunedTo, pruned.FirstSeq)
	return err
}

// gzipped also unpacks its result, since that may become the only copy.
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
	var packed bytes.Buffer
	writer := gzip.NewWriter(&packed)
	_, err := writer.Write(lines)
	if err = errors.Join(err, writer.Close()); err != nil {
		return nil, err
	}
	if again, err := gunzip(packed.Bytes(), file.Size()); err != nil || !bytes.Equal(again, lines) {
		return nil, fmt.Errorf("the gzip form of %s did not unpack to its lines", file.Name)
	}
	return packed.Bytes(), nil
}

// uploads lists all but the checkpoint.
func (p *parcel) uploads(l layout) []upload {
	all := []upload{{key: p.recordsKey(l), data: p.records, records: true}}
	if len(p.table) > 0 {
		all = append(all, upload{key: l.numbered(framesDir, p.first), data: p.table})
	}
	for _, journal := range folder.Journals {
		if lines := p.journals[journal]; lines != nil {
			all = append(all, upload{key: l.numbered(journalDir(journal), p.first), data: lines})
		}
	}
	return all
}

type inMemory []byte

func (m inMemory) size() (int64, error) { return int64(len(m)), nil }
func (m inMemory) open() io.ReaderAt    { return bytes.NewReader(m) }
