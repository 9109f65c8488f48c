package repair

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"path"
	"slices"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/codec/capture"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A Want says which lines a repair needs.
type Want struct {
	Log       string
	Seqs      []record.Range
	Rotations bool // every key rotation
}

func (w *Want) overlaps(first, last int64) bool {
	return slices.ContainsFunc(w.Seqs, func(r record.Range) bool { return r.First <= last && r.Last >= first })
}

// A Copy is what a source has of the wanted lines, unverified and in any order.
type Copy struct {
	Name  string
	Lines [][]byte
	// Starts are the first seqs of its segments, if it has any.
	Starts []int64
	// Problem says why it may have fewer lines than one would expect.
	Problem string
}

func (c *Copy) add(want *Want, ends *line.Ends) {
	if string(ends.Log) == want.Log && (want.overlaps(ends.Seq, ends.Seq) || want.Rotations && system.Is[system.Rotated](ends)) {
		c.Lines = append(c.Lines, bytes.Clone(ends.Line))
	}
}

// A Source looks for lines. What it cannot read is a [Copy.Problem], so that the other
// sources still serve.
type Source func(context.Context, Want) Copy

// Source returns a source that gives the copy, whatever is wanted.
func (c Copy) Source() Source { return func(context.Context, Want) Copy { return c } }

// From returns the source at a path in fsys, which messages call name. That is a log's
// folder, a node's folder with a mirror of the log, a file of stored lines, or a folder of
// such files.
func From(name string, fsys fs.FS, at string) Source {
	return func(ctx context.Context, want Want) Copy {
		c := Copy{Name: name}
		if err := c.read(ctx, fsys, at, &want); err != nil {
			c.Problem = err.Error()
		}
		return c
	}
}

func (c *Copy) read(ctx context.Context, fsys fs.FS, at string, want *Want) error {
	for _, dir := range []string{path.Join(at, folder.Mirrors, want.Log), at} {
		if info, err := fs.Stat(fsys, path.Join(dir, segment.Dir)); err == nil && info.IsDir() {
			log, err := fs.Sub(fsys, dir)
			if err != nil {
				return err
			}
			return c.readFolder(ctx, log, want)
		}
	}
	var problem error
	lines := c.lineFinder(want)
	defer lines.Flush()
	err := fs.WalkDir(fsys, at, func(name string, entry fs.DirEntry, err error) error {
		if err == nil && (name == at && !entry.IsDir() || entry.Type().IsRegular()) {
			err = readFile(ctx, fsys, name, lines)
		}
		if err != nil && problem == nil {
			problem = fmt.Errorf("%s: %w", name, err)
		}
		return ctx.Err()
	})
	return cmp.Or(err, problem)
}

func (c *Copy) readFolder(ctx context.Context, fsys fs.FS, want *Want) (problem error) {
	if public, err := folder.ReadPublic(fsys); err == nil && public.Log != want.Log {
		problem = fmt.Errorf("it is a copy of another log, %s", public.Log)
	}
	c.readJournals(fsys, want)
	listing, err := segment.List(fsys)
	if err != nil {
		return err
	}
	for i, info := range listing.Segments {
		last := int64(math.MaxInt64)
		if i+1 < len(listing.Segments) {
			last = listing.Segments[i+1].First - 1
		}
		if !want.overlaps(info.First, last) {
			continue
		}
		c.Starts = append(c.Starts, info.First)
		forms := []segment.Info{info}
		if info.Plain && info.Compressed {
			forms = append(forms, segment.Info{First: info.First, Plain: true})
		}
		for _, form := range forms {
			for ends, err := range folder.SegmentLines(fsys, form) {
				problem = cmp.Or(problem, err)
				if err == nil {
					c.add(want, ends)
				}
			}
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
	return problem
}

// readJournals takes the copies of the log's own records.
func (c *Copy) readJournals(fsys fs.FS, want *Want) {
	var ends line.Ends
	for _, journal := range folder.Journals {
		for stored, err := range journal.Lines(fsys, 0) {
			if err == nil && ends.Scan(stored) {
				c.add(want, &ends)
			}
		}
	}
}

// lineFinder takes the stored lines out of a sink's output, where they may follow a prefix
// or be wrapped in an object.
func (c *Copy) lineFinder(want *Want) *capture.Joiner {
	start := []byte(`{"v":1,"log":"` + want.Log + `"`)
	var ends line.Ends
	return capture.NewJoiner(func(l capture.Line) {
		if at := bytes.Index(l.Text, start); at >= 0 {
			if stored := bytes.TrimSpace(l.Text[at:]); ends.Scan(stored) || ends.Scan(stored[:len(stored)-1]) {
				c.add(want, &ends)
			}
		}
	})
}

func readFile(ctx context.Context, fsys fs.FS, name string, lines *capture.Joiner) error {
	file, err := fsys.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	text, err := decompress(bufio.NewReaderSize(file, 64<<10))
	if err != nil {
		return err
	}
	defer text.Close()
	return lines.Read(ctx, text, name)
}

func decompress(r *bufio.Reader) (io.ReadCloser, error) {
	switch start, _ := r.Peek(4); { // a shorter file is plain
	case bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return gzip.NewReader(r)
	case string(start) == "\x28\xb5\x2f\xfd":
		decoder, err := zstd.NewReader(r, zstd.WithDecoderConcurrency(1))
		if err != nil {
			return nil, err
		}
		return decoder.IOReadCloser(), nil
	case bytes.HasPrefix(start, []byte("PK\x03\x04")):
		return nil, errors.New("it is a zip file; unpack it first")
	}
	return io.NopCloser(r), nil
}

// ask adds what a source has to the plan's copy of it, and returns the new lines.
func (p *Plan) ask(ctx context.Context, sources []Source, i int, want Want) [][]byte {
	got, c := sources[i](ctx, want), &p.Copies[i]
	*c = Copy{got.Name, append(c.Lines, got.Lines...), append(c.Starts, got.Starts...), cmp.Or(c.Problem, got.Problem)}
	return got.Lines
}

// gather offers what the folder's journals and the sources have of the damaged spans.
func (p *Plan) gather(ctx context.Context, sources []Source) error {
	want := Want{Log: p.Log}
	for _, s := range p.spans {
		if s.cause != "" {
			want.Seqs = append(want.Seqs, record.Range{First: s.First, Last: s.end - 1})
		}
	}
	var own Copy
	var ends line.Ends
	own.readJournals(p.log.FS, &want)
	for _, stored := range own.Lines {
		ends.Scan(stored)
		p.offer(&ends).local = true
	}
	for i := range sources {
		for _, stored := range p.ask(ctx, sources, i, want) {
			if !ends.Scan(stored) {
				continue
			}
			if o := p.offer(&ends); !slices.Contains(o.sources, i) {
				o.sources = append(o.sources, i)
			}
		}
	}
	return ctx.Err()
}
