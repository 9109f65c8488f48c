package repair

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

// An offer is a line that claims to be the record at its seq.
type offer struct {
	tree.Link
	line    []byte
	sources []int // the copies that have it
	local   bool  // the folder has it somewhere
	inPlace bool  // it has it where readers look
	// These say that its own segment has it, but where readers do not look.
	inOtherForm, inCorruptFrame bool
}

// A slot is what is known of one record of a damaged span.
type slot struct {
	hash *record.Hash // proven, or nil
	line *offer       // proven or, in the end, covered by the folder's own signature; or nil
}

// offer returns the offer of a line, which it adds if it is new.
func (p *Plan) offer(ends *line.Ends) *offer {
	link := folder.LinkOf(ends)
	o := p.find(link.Seq, func(o *offer) bool { return o.Hash == link.Hash })
	if o == nil {
		o = &offer{Link: link, line: bytes.Clone(ends.Line)}
		p.offers[link.Seq] = append(p.offers[link.Seq], o)
	}
	return o
}

func (p *Plan) find(seq int64, wanted func(*offer) bool) *offer {
	if at := slices.IndexFunc(p.offers[seq], wanted); at >= 0 {
		return p.offers[seq][at]
	}
	return nil
}

// prove fills in the slots. Chains prove most. Where one breaks, or has nothing to start
// from, it tries the tree with the folder's own lines, and then with each copy's in turn.
func (p *Plan) prove(ctx context.Context) error {
	p.followChains()
	preferences := []func(*offer) bool{
		func(o *offer) bool { return o.local },
		func(o *offer) bool { return o.local && !o.inPlace }, // as in the plain form beside a compressed one
	}
	for source := range p.Copies {
		preferences = append(preferences, func(o *offer) bool { return slices.Contains(o.sources, source) })
	}
	for _, preferred := range preferences {
		if !p.hasUnprovenOffer() {
			break
		}
		if _, _, err := p.salvage(ctx, preferred, true); err != nil {
			return err
		}
		p.followChains()
	}
	for _, s := range p.spans {
		if !s.forked {
			p.followSignatures(s)
		}
	}
	return nil
}

func (p *Plan) hasUnprovenOffer() bool {
	for _, s := range p.spans {
		for i, at := range s.slots {
			if at.hash == nil && p.find(s.First+int64(i), func(o *offer) bool { return !o.inPlace }) != nil {
				return true
			}
		}
	}
	return false
}

// salvage rebuilds the signed root, and marks all that this proves. For a record of a
// damaged span it tries the preferred line or, if orAny is set and there is none, another.
func (p *Plan) salvage(ctx context.Context, preferred func(*offer) bool, orAny bool) (holes []tree.Node, reached bool, err error) {
	choose := func(s *span, seq int64) *offer {
		o := s.slots[seq-s.First].line
		if o == nil {
			o = p.find(seq, preferred)
		}
		if o == nil && orAny {
			o = p.find(seq, func(*offer) bool { return true })
		}
		return o
	}
	holes, err = p.log.Salvage(func(yield func(tree.Link, error) bool) {
		for _, s := range p.spans {
			if err := ctx.Err(); err != nil {
				yield(tree.Link{}, err)
				return
			}
			if !p.yieldLinks(s, choose, yield) {
				return
			}
		}
	}, p.prunings)
	if errors.Is(err, folder.ErrMismatch) {
		return nil, false, nil
	} else if err != nil {
		return nil, false, err
	}
	ahead := holes
	for _, s := range p.spans {
		for seq := s.First; seq < s.end; seq++ {
			for len(ahead) > 0 && ahead[0].Range().Last < seq {
				ahead = ahead[1:]
			}
			if len(ahead) > 0 && ahead[0].Range().First <= seq {
				continue
			}
			if s.slots == nil {
				s.anchored = true
				break
			}
			if o := choose(s, seq); o != nil {
				s.slots[seq-s.First] = slot{&o.Hash, o}
			}
		}
	}
	return holes, true, nil
}

// yieldLinks reports whether more are wanted.
func (p *Plan) yieldLinks(s *span, choose func(*span, int64) *offer, yield func(tree.Link, error) bool) bool {
	if s.slots != nil {
		for seq := s.First; seq < s.end; seq++ {
			if o := choose(s, seq); o != nil && !yield(o.Link, nil) {
				return false
			}
		}
		return true
	}
	for ends, err := range folder.SegmentLines(p.log.FS, s.Info) {
		if err != nil {
			yield(tree.Link{}, err)
			return false
		}
		if ends.Seq >= s.end {
			break
		}
		if !yield(folder.LinkOf(ends), nil) {
			return false
		}
	}
	return true
}

// followChains proves the line before each proven one, by its prev_hash (invariant 1).
func (p *Plan) followChains() {
	var named *record.Hash // by the proven line at next
	var next int64
	for _, s := range slices.Backward(p.spans) {
		if s.end != next {
			named = nil
		}
		next = s.First
		if s.slots == nil {
			if s.anchored = s.anchored || named != nil && *named == s.last.Hash; s.anchored {
				named = &s.first.Previous
			} else {
				named = nil
			}
		}
		for i := range slices.Backward(s.slots) {
			at := &s.slots[i]
			if at.line == nil && named != nil {
				*at = slot{named, p.find(s.First+int64(i), func(o *offer) bool { return o.Hash == *named })}
			}
			named = nil
			if at.line != nil {
				named = &at.line.Previous
			}
		}
	}
}

// followSignatures accepts the folder's own unproven lines that lead on to a valid signature (invariant 2).
func (p *Plan) followSignatures(s *span) {
	var next *offer
	var ends line.Ends
	for i := range slices.Backward(s.slots) {
		at := &s.slots[i]
		if at.hash == nil {
			at.line = p.find(s.First+int64(i), func(o *offer) bool {
				return (o.inPlace || o.inOtherForm || o.inCorruptFrame) && (next != nil && next.Previous == o.Hash || ends.Scan(o.line) && p.log.History.Check(&ends) == nil)
			})
		}
		next = at.line
	}
}
