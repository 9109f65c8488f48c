package oldcopy

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

const (
	chunkSize = 256 << 10
	// maxLine is the longest line that is put together from chunks. Junk may have no line feeds.
	maxLine = 16 << 20
	// An ordinary search gives up after these many bytes without a record that agrees, and looks up
	// only these many of the folder's records.
	maxSearched = 4 << 20
	maxLookups  = 16
)

// Files returns the source for a sink's files of stored lines. List returns a path that leads
// `restore --from` to them all, and the files, newest first.
func Files(sink string, list func() (from string, files []string, err error)) Source {
	name := "the sink " + sink
	return Source{Name: name, ID: name, Local: true, Ask: func(ctx context.Context, q *Question) error {
		from, files, err := list()
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		q.From, _ = filepath.Abs(from) // without it, the command lacks a flag
		s := fileSearch{ctx: ctx, q: q, log: q.Log()}
		for i := 0; i < len(files) && !s.done(); i++ {
			err = cmp.Or(err, s.readFile(files[i]))
		}
		return cmp.Or(ctx.Err(), err)
	}}
}

// A fileSearch reads a sink's lines from the newest back. Ordinarily the last chunk has a record
// that agrees with the log, which ends it.
type fileSearch struct {
	ctx context.Context
	q   *Question
	log string

	agreed bool
	// suspect says that a line claims to be later than the log. If a key that the folder lacks has
	// signed it, the proof is further back: the rotation, which the older key signed.
	suspect           bool
	searched, lookups int
	// expected is the hash of the line before the last one that agreed, which needs no lookup.
	expected record.Hash
}

func (s *fileSearch) done() bool {
	return s.q.finding != nil || s.ctx.Err() != nil || !s.q.Copied && (s.agreed || !s.suspect && s.searched >= maxSearched)
}

func (s *fileSearch) readFile(path string) error {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() { // opening a pipe would hang
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	switch filepath.Ext(path) {
	case ".gz":
		if text, err := gzip.NewReader(file); err == nil {
			s.readForwards(text)
			return nil
		}
	case ".zst":
		if text, err := zstd.NewReader(file, zstd.WithDecoderConcurrency(1)); err == nil {
			defer text.Close()
			s.readForwards(text)
		}
	}
	return s.readBackwards(file, info.Size()) // a fixed path may have such a name, and yet be plain
}

func (s *fileSearch) readBackwards(file io.ReaderAt, end int64) error {
	var rest []byte // the end of a line that starts further back
	for end > 0 && !s.done() {
		size := min(end, int64(max(chunkSize, len(rest))))
		chunk := make([]byte, size, int(size)+len(rest))
		end -= size
		if _, err := file.ReadAt(chunk, end); err != nil {
			return err
		}
		chunk, rest = append(chunk, rest...), nil
		if end > 0 {
			rest, chunk, _ = bytes.Cut(chunk, []byte("\n"))
		}
		if len(rest) > maxLine {
			rest = nil
		}
		s.judge(chunk, true)
	}
	return nil
}

// readForwards reads a compressed file, as far as it is sound.
func (s *fileSearch) readForwards(text io.Reader) {
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, maxLine)
	var chunk []byte
	for lines.Scan() && s.q.finding == nil && s.ctx.Err() == nil {
		if len(chunk) >= chunkSize {
			s.judge(chunk, s.q.Copied)
			chunk = chunk[:0]
		}
		chunk = append(append(chunk, lines.Bytes()...), '\n')
	}
	s.judge(chunk, true)
}

// judge goes through whole lines from the last to the first. Without compare, it looks only for later records.
func (s *fileSearch) judge(chunk []byte, compare bool) {
	s.searched += len(chunk)
	extent, _ := s.q.log.Tip()
	newestKey := s.q.log.Keys().Current()
	var ends line.Ends
	for len(chunk) > 0 && s.q.finding == nil {
		start := bytes.LastIndexByte(chunk, '\n') + 1
		stored := chunk[start:]
		chunk = chunk[:max(start-1, 0)]
		if !ends.Scan(stored) || string(ends.Log) != s.log {
			continue
		}
		verdict := NoEvidence
		switch {
		case ends.Key > newestKey:
			s.suspect, s.agreed = true, false
		case ends.Seq >= extent.End:
			s.suspect, s.agreed = true, false
			s.q.Record(stored)
		case !compare:
		case sha256.Sum256(stored) == s.expected:
			verdict = Agrees
		case ends.Key != 0 && (s.lookups < maxLookups || s.q.Copied):
			s.lookups++
			verdict = s.q.Record(stored)
		}
		if verdict == Agrees {
			s.agreed = true
			_ = s.expected.UnmarshalText(ends.Previous) // it is the log's own line
		}
	}
}
