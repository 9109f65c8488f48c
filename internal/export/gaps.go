package export

import (
	"bytes"
	"errors"
	"io"
	"os"

	"github.com/go-json-experiment/json"
	"golang.org/x/mod/sumdb/tlog"

	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/integrity/tree"
)

// A gapWriter folds the leaves that a bundle leaves out into subtrees.
type gapWriter struct {
	open   bundle.Gap
	levels []int // of open.Subtrees
	spool  spool
}

func newGapWriter(base tree.Frontier) *gapWriter {
	g := &gapWriter{open: bundle.Gap{To: base.Size(), Subtrees: base.Subtrees()}}
	for at := int64(0); at < base.Size(); {
		level := bundle.Level(at, base.Size())
		g.levels, at = append(g.levels, level), at+1<<level
	}
	return g
}

// skip adds the next leaf or subtree to the open gap.
func (g *gapWriter) skip(node tree.Node) {
	seqs, root, level := node.Range(), node.Hash, node.Level
	if len(g.levels) == 0 {
		g.open.From = seqs.First
	}
	for last := len(g.levels) - 1; last >= 0 && g.levels[last] == level && seqs.First>>level&1 == 1; last-- {
		root, level = tlog.NodeHash(g.open.Subtrees[last], root), level+1
		g.levels, g.open.Subtrees = g.levels[:last], g.open.Subtrees[:last]
	}
	g.open.To, g.levels, g.open.Subtrees = seqs.Last+1, append(g.levels, level), append(g.open.Subtrees, root)
}

// end finishes the open gap, if there is one.
func (g *gapWriter) end() error {
	if len(g.levels) == 0 {
		return nil
	}
	text, err := json.Marshal(&g.open)
	g.levels, g.open.Subtrees = g.levels[:0], g.open.Subtrees[:0]
	return errors.Join(err, g.spool.add(append(text, '\n')))
}

// A spool keeps hashes, never content, in memory, and in a temporary file once they are many.
type spool struct {
	memory bytes.Buffer
	file   *os.File
}

func (s *spool) add(text []byte) (err error) {
	const inMemory = 8 << 20
	s.memory.Write(text)
	if s.memory.Len() < inMemory {
		return nil
	}
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "auditseal-proofs"); err != nil {
			return err
		}
	}
	_, err = s.memory.WriteTo(s.file)
	return err
}

func (s *spool) writeTo(w io.Writer) error {
	if s.file != nil {
		if _, err := s.file.Seek(0, io.SeekStart); err != nil {
			return err
		}
		if _, err := io.Copy(w, s.file); err != nil {
			return err
		}
	}
	_, err := w.Write(s.memory.Bytes())
	return err
}

func (s *spool) close() error {
	if s.file == nil {
		return nil
	}
	return errors.Join(s.file.Close(), os.Remove(s.file.Name()))
}
