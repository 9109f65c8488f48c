package export

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"iter"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/search"
)

// writeLines writes the export in one of the formats of package render.
func (j *Job) writeLines(ctx context.Context, w io.Writer) error {
	out := bufio.NewWriterSize(w, 64<<10)
	if header := j.lines.Header(); header != nil {
		_, _ = out.Write(append(header, '\n')) // the writer keeps its first error
	}
	var text []byte
	for row, err := range j.rows(ctx) {
		if err == nil {
			text, err = j.lines.Append(text[:0], row)
		}
		if err == nil {
			text = append(text, '\n')
			_, err = out.Write(text)
		}
		if err != nil {
			return err
		}
	}
	return out.Flush()
}

// rows merges the logs by their clocks, holding one chunk of each.
func (j *Job) rows(ctx context.Context) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		var each []iter.Seq2[search.Hit, error]
		current := make([][]byte, len(j.Parts))
		for i := range j.Parts {
			each = append(each, j.clocks(ctx, i, &current[i]))
		}
		hits := each[0]
		if len(each) > 1 {
			hits = search.Merge(each, false)
		}
		for hit, err := range hits {
			if !yield(current[hit.Seq], err) {
				return
			}
		}
	}
}

var errStopped = errors.New("no more rows are wanted")

// clocks yields a stand-in for each row of a part, by which to merge it, and puts
// the row itself in current. The stand-in's Seq is the index of the part.
func (j *Job) clocks(ctx context.Context, index int, current *[]byte) iter.Seq2[search.Hit, error] {
	part := j.Parts[index]
	return func(yield func(search.Hit, error) bool) {
		err := part.writeRows(ctx, func(rows, clocks []byte) error {
			for clock := range line.Each(clocks) {
				*current, rows, _ = bytes.Cut(rows, []byte{'\n'})
				if !yield(search.Hit{Log: part.Log(), Seq: int64(index), Line: clock}, nil) {
					return errStopped
				}
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStopped) {
			yield(search.Hit{}, j.nameLog(part.source, err))
		}
	}
}
