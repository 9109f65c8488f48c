package succession

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// window is how many later records are asked for, and held in memory, at a time. Each such run
// becomes a segment. It is more than any commit has.
const window = 100_000

// A LaterReport says what use a later copy was.
type LaterReport struct {
	Name string
	// Taken counts the records that came from it first.
	Taken int64
	// Left counts its lines from past the end, which no unbroken chain leads to.
	Left    int64
	Problem string
}

type laterLine struct {
	seq    int64
	stored []byte
	source int
}

// takeLater extends the log by the records that continue its chain (invariant 2).
func (c *closer) takeLater(ctx context.Context) error {
	c.result.Later = make([]LaterReport, len(c.opts.Later))
	for len(c.opts.Later) > 0 {
		first := c.head.Next
		offered := c.ask(ctx, record.Range{First: first, Last: first + window - 1})
		content, err := c.follow(offered)
		if err = cmp.Or(err, ctx.Err()); err != nil {
			return err
		}
		if len(content) == 0 {
			c.noteLeft(offered)
			return nil
		}
		c.cutOff = false // a sound copy has replaced what was cut
		if err := disk.WriteFile(c.dir, segment.Info{First: first}.PlainName(), content); err != nil {
			return err
		}
	}
	return nil
}

// ask returns what the sources have of some seqs, in order.
func (c *closer) ask(ctx context.Context, seqs record.Range) (offered []laterLine) {
	var ends line.Ends
	for i, source := range c.opts.Later {
		found := source(ctx, repair.Want{Log: c.public.Log, Seqs: []record.Range{seqs}})
		c.result.Later[i].Name, c.result.Later[i].Problem = found.Name, found.Problem
		for _, stored := range found.Lines {
			if ends.Scan(stored) && seqs.First <= ends.Seq && ends.Seq <= seqs.Last {
				offered = append(offered, laterLine{ends.Seq, stored, i})
			}
		}
	}
	slices.SortStableFunc(offered, func(a, b laterLine) int { return cmp.Compare(a.seq, b.seq) })
	return offered
}

// follow moves the head along the offered lines, to the last valid signature that it reaches,
// and returns the lines up to there.
func (c *closer) follow(offered []laterLine) (content []byte, _ error) {
	genuine := c.signedLines(offered)
	head := c.head
	head.Keys = &keys.History{Public: c.public, Handovers: slices.Clip(head.Keys.Handovers)}
	var ends line.Ends
	var pending []laterLine
	var last chain.Head // before the line that was taken last
	for _, l := range offered {
		hash := record.Hash(sha256.Sum256(l.stored))
		ends.Scan(l.stored)
		switch before := head; {
		case !genuine[hash] || hash == head.Hash:
			continue
		case l.seq == head.Next-1 && last.Check(&ends) == 0:
			return nil, fmt.Errorf("%s has a record at seq %d that is validly signed, and differs from that of another copy: the log was forked; give only the copies of one history",
				c.result.Later[l.source].Name, l.seq)
		case head.Check(&ends) != 0:
			continue
		default:
			head.Advance(&ends, hash)
			last, pending = before, append(pending, l)
		}
		if system.Is[system.Rotated](&ends) {
			if err := head.Keys.Add(l.stored); err != nil {
				return nil, fmt.Errorf("%s: %w", c.result.Later[l.source].Name, err)
			}
		}
		if ends.Key == 0 {
			continue
		}
		for _, taken := range pending {
			content = append(append(content, taken.stored...), '\n')
			c.result.Later[taken.source].Taken++
		}
		pending, c.through, c.head = pending[:0], string(ends.RecordedAt), head
	}
	return content, nil
}

// signedLines returns the hashes of the offered lines that lead on to a valid signature.
func (c *closer) signedLines(offered []laterLine) map[record.Hash]bool {
	history := &keys.History{Public: c.public, Handovers: slices.Clip(c.head.Keys.Handovers)}
	var ends line.Ends
	for _, l := range offered {
		if ends.Scan(l.stored) && system.Is[system.Rotated](&ends) {
			_ = history.Add(l.stored) // refused if it is known, or forged
		}
	}
	genuine := map[record.Hash]bool{}
	for _, l := range slices.Backward(offered) {
		hash := record.Hash(sha256.Sum256(l.stored))
		if ends.Scan(l.stored) && (genuine[hash] || history.Check(&ends) == nil) {
			var previous record.Hash
			_ = previous.UnmarshalText(ends.Previous) // it is genuine, and so well formed
			genuine[hash], genuine[previous] = true, true
		}
	}
	return genuine
}

// noteLeft counts the lines that could not be taken. One that is signed shows how far the log got.
func (c *closer) noteLeft(offered []laterLine) {
	genuine := c.signedLines(offered)
	offered = slices.CompactFunc(offered, func(a, b laterLine) bool { return a.source == b.source && bytes.Equal(a.stored, b.stored) })
	for _, l := range offered {
		c.result.Later[l.source].Left++
		if genuine[sha256.Sum256(l.stored)] {
			c.reached = max(c.reached, l.seq+1)
			c.beyond = append(c.beyond, l.stored)
		}
	}
}
