package archive

import (
	"context"
	"errors"
	"fmt"
	"math"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

// timesFormat is the text of the note that bounds a segment's times, so that a search can pass
// over the segment. It is signed, or whoever can write to the bucket could hide records. The same
// key signs checkpoints, but this cannot pass for one, since its second line is not a number.
const timesFormat = "auditseal segment times v1\nlog %s\nseq %d %d\nts %d %d\nrecorded_at %d %d\n"

// noteTimes widens the segment's span to take in a row.
func (s *verifiedSegment) noteTimes(row *folder.Row) {
	widen := func(i *search.Interval, low, high int64) {
		if row.Seq == s.first {
			*i = search.Interval{Low: low, High: high}
		}
		i.Low, i.High = min(i.Low, low), max(i.High, high)
	}
	widenTime := func(i *search.Interval, stored []byte) {
		if t := line.ParseTime(stored); t.IsZero() {
			widen(i, math.MinInt64, math.MaxInt64)
		} else {
			widen(i, t.UnixMicro(), t.UnixMicro())
		}
	}
	widen(&s.span.Seqs, row.Seq, row.Seq)
	widenTime(&s.span.Happened, row.Time)
	widenTime(&s.span.Recorded, row.RecordedAt)
}

// timesUpload returns the signed note of the segment's times.
func (s *verifiedSegment) timesUpload(l layout, signer note.Signer) (upload, error) {
	seqs, happened, recorded := s.span.Seqs, s.span.Happened, s.span.Recorded
	text := fmt.Sprintf(timesFormat, l, seqs.Low, seqs.High, happened.Low, happened.High, recorded.Low, recorded.High)
	signed, err := note.Sign(&note.Note{Text: text}, signer)
	return upload{key: l.numbered(timesDir, s.first), data: signed}, err
}

// readTimes returns the span that an object states for its segment, or nil if it is not one that
// a signer wrote for it.
func (a *Archive) readTimes(ctx context.Context, l layout, p piece, signers []note.Verifier) (*search.Span, error) {
	const maxSize = 4 << 10
	cached, _ := a.times.Load(p.key)
	if span, ok := cached.(*search.Span); ok {
		return span, nil
	}
	signed, err := a.read(ctx, p.object, 0, min(p.size, maxSize))
	if err != nil {
		return nil, err
	}
	span := parseTimes(signed, l, signers)
	if span == nil || span.Seqs.Low != p.seq {
		return nil, nil
	}
	a.times.Store(p.key, span)
	return span, nil
}

func parseTimes(signed []byte, l layout, signers []note.Verifier) *search.Span {
	opened, err := note.Open(signed, note.VerifierList(signers...))
	if err != nil {
		return nil
	}
	var log string
	var s search.Span
	_, err = fmt.Sscanf(opened.Text, timesFormat, &log, &s.Seqs.Low, &s.Seqs.High, &s.Happened.Low, &s.Happened.High, &s.Recorded.Low, &s.Recorded.High)
	if err != nil || log != string(l) {
		return nil
	}
	return &s
}

// unlessConflict returns err, or nil if it only says that an object holds other bytes.
func unlessConflict(err error) error {
	if _, conflicts := errors.AsType[conflictError](err); conflicts {
		return nil
	}
	return err
}
