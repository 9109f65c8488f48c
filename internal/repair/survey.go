package repair

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A span is the records from one segment's first up to the next segment's. Its Info has
// neither form if the file is missing.
type span struct {
	segment.Info
	end int64
	// newest says that the checkpoint ends here, so that more lines may follow in the file.
	newest bool

	cause       string    // "" if the span is sound
	first, last tree.Link // of the file's lines; last.Seq is First-1 if it has none
	short       bool      // the file is sound as far as it goes
	forked      bool      // it is sound in itself, and the tree or the next segment disagrees
	anchored    bool      // the tree holds one of its lines, and so its first

	// These are only for a span with a cause.
	slots      []slot
	tail       []*offer // the lines that the checkpoint does not cover
	repair     *system.Replaced
	disordered bool // a line is repeated or has moved, which is mended even if others are lost
	unsettled  bool // there is something to put back, or to record as lost
}

func (s *span) exists() bool { return s.Plain || s.Compressed }

// name returns the file at fault, which is the one that should follow a short one.
func (s *span) name() string {
	if s.short {
		return segment.Info{First: s.last.Seq + 1}.PlainName()
	}
	return s.Name()
}

func (s *span) overlaps(r record.Range) bool { return r.First < s.end && r.Last >= s.First }

// survey finds the spans that are damaged, and reads what is left of them.
func (p *Plan) survey(ctx context.Context) (err error) {
	if p.prunings, p.firstKept, err = p.log.Prunings(); err != nil {
		return err
	}
	listing, err := segment.List(p.log.FS)
	if err != nil {
		return err
	}
	size := p.log.Checkpoint.Size
	all := slices.DeleteFunc(listing.Segments, func(s segment.Info) bool { return s.First >= size })
	if at, found := slices.BinarySearchFunc(all, p.firstKept, func(s segment.Info, seq int64) int { return cmp.Compare(s.First, seq) }); !found && p.firstKept < size {
		all = slices.Insert(all, at, segment.Info{First: p.firstKept})
	}
	for i, info := range all {
		s := &span{Info: info, end: size, newest: i+1 == len(all), last: tree.Link{Seq: info.First - 1}}
		if !s.newest {
			s.end = all[i+1].First
		}
		if err := errors.Join(ctx.Err(), p.check(s)); err != nil {
			return err
		}
		p.spans = append(p.spans, s)
	}
	if err := p.load(); err != nil {
		return err
	}
	holes, reached, err := p.salvage(ctx, func(o *offer) bool { return o.inPlace }, false)
	if err != nil {
		return err
	}
	p.findForks(holes, reached)
	return p.load()
}

// check sets the cause of a span whose file does not hold exactly its records, chained and signed.
func (p *Plan) check(s *span) error {
	if !s.exists() {
		s.cause = "it is missing"
		return nil
	}
	err := p.checkFile(s)
	if err == nil && s.Plain && s.Compressed {
		if err = segment.CheckForms(p.log.FS, s.Info); errors.Is(err, fs.ErrNotExist) { // it was being compressed
			err = nil
		}
	}
	switch damage, isDamage := errors.AsType[*segment.DamageError](err); {
	case isDamage:
		s.cause = damage.Cause
	case folder.Unreadable(err):
		s.cause = "the disk cannot read it"
	case err != nil:
		return err
	case s.last.Seq+1 == s.end:
	case s.First < p.firstKept: // it was copied back in, and what followed it was pruned
		s.end = s.last.Seq + 1
	default:
		s.cause, s.short = "it is missing, or the segment before it was cut short", true
	}
	return nil
}

func (p *Plan) checkFile(s *span) error {
	file, err := segment.Open(p.log.FS, s.Info)
	if err != nil {
		return err
	}
	defer file.Close()
	if file.Damage != nil {
		return file.Damage
	}
	damaged := func(format string, args ...any) error {
		return &segment.DamageError{File: file.Name, Cause: fmt.Sprintf(format, args...)}
	}
	head := chain.Head{Log: p.Log, Next: s.First}
	var block segment.Block
	var ends line.Ends
	var last []byte
	for _, n := range file.Blocks(0) {
		if head.Next == s.end && s.newest {
			break
		}
		if err := file.Read(n, &block); err != nil {
			return err
		}
		for text := range bytes.Lines(block.Data) {
			if head.Next == s.end && s.newest {
				break
			}
			stored, whole := bytes.CutSuffix(text, []byte("\n"))
			if !whole || !ends.Scan(stored) || head.Next == s.end {
				return damaged("line %d is malformed or out of place", head.Next-s.First+1)
			}
			link := folder.LinkOf(&ends)
			if head.Extend(&ends, link.Hash) != nil {
				return damaged("the chain breaks at line %d", head.Next-s.First+1)
			}
			s.last, last = link, append(last[:0], stored...)
			if link.Seq == s.First {
				s.first = link
			}
		}
	}
	switch {
	case !ends.Scan(last):
		return damaged("it is empty")
	case ends.Key == 0:
		return damaged("it is cut short after seq %d", ends.Seq)
	case ends.Key <= p.log.History.Current() && p.log.History.Check(&ends) != nil:
		return damaged("the signature at seq %d is not valid", ends.Seq)
	}
	return nil
}

// findForks gives a cause to the spans that are well made, but of another history.
func (p *Plan) findForks(holes []tree.Node, reached bool) {
	damaged := func(s *span) bool { return s.cause != "" }
	for i, s := range p.spans[:max(len(p.spans)-1, 0)] {
		next := p.spans[i+1]
		s.forked = !damaged(s) && s.end == next.First && next.last.Seq >= next.First && !damaged(next) && next.first.Previous != s.last.Hash
	}
	if !reached && !slices.ContainsFunc(p.spans, func(s *span) bool { return damaged(s) || s.forked }) {
		holes = []tree.Node{{Level: 62}} // nothing says where the fault is
	}
	for _, hole := range holes {
		seqs := hole.Range()
		explained := reached && seqs.First < p.firstKept || slices.ContainsFunc(p.spans, func(s *span) bool { return damaged(s) && s.overlaps(seqs) })
		for _, s := range p.spans {
			s.forked = s.forked || !explained && s.overlaps(seqs)
		}
	}
	for _, s := range p.spans {
		if s.forked {
			s.cause = "its records are not those that the checkpoint was signed over"
		}
	}
}

// load offers the lines of each damaged span's files, unless it has done so.
func (p *Plan) load() error {
	for _, s := range p.spans {
		if s.cause == "" || s.slots != nil {
			continue
		}
		s.slots = make([]slot, s.end-s.First)
		var err error
		if s.exists() {
			err = p.loadLines(s, folder.SegmentLines(p.log.FS, s.Info), inPlace)
		}
		if err == nil && s.Plain && s.Compressed {
			err = p.loadLines(s, folder.SegmentLines(p.log.FS, segment.Info{First: s.First, Plain: true}), inOtherForm)
		}
		if err == nil && s.Compressed { // last, since the first line offered for a seq is tried first
			err = p.loadLines(s, folder.CorruptLines(p.log.FS, s.Info), inCorruptFrame)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// A location is where in a segment's files a line was found.
type location int

const (
	inPlace location = iota // where readers look
	inOtherForm
	inCorruptFrame
)

func (p *Plan) loadLines(s *span, lines iter.Seq2[*line.Ends, error], found location) error {
	next := s.First
	for ends, err := range lines {
		switch {
		case err != nil:
			return err
		case string(ends.Log) != p.Log:
		case s.newest && ends.Seq >= s.end:
			s.tail = append(s.tail, &offer{Link: folder.LinkOf(ends), line: bytes.Clone(ends.Line)})
		case ends.Seq < s.First || ends.Seq >= s.end:
			p.offer(ends).local = true
		default:
			o := p.offer(ends)
			o.local, o.inPlace = true, o.inPlace || found == inPlace
			o.inOtherForm, o.inCorruptFrame = o.inOtherForm || found == inOtherForm, o.inCorruptFrame || found == inCorruptFrame
			if found == inPlace {
				s.disordered, next = s.disordered || ends.Seq < next, ends.Seq+1
			}
			if ends.Seq > s.last.Seq {
				s.last = o.Link
			}
		}
	}
	return nil
}
