package tail

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

const (
	batchEvents = 1024
	batchBytes  = 1 << 20
	// batchesPerTurn is how much one section may seal before the others have their turn.
	batchesPerTurn = 16
)

// sealSection seals a section's files in order, and reports whether it left some for the next turn.
func (f *Follower) sealSection(ctx context.Context, s *section) (more bool, err error) {
	budget, heldBack := batchesPerTurn, map[string]bool{}
	for _, held := range f.files {
		if held.section != s || heldBack[held.name] {
			continue
		}
		for held.stream != nil && held.problem == nil && !held.finished() && (held.readTo != held.stamp() || f.isFinal(held)) {
			budget--
			if budget < 0 || f.stopping() {
				return true, nil
			}
			if err := f.sealBatch(ctx, held); err != nil {
				return false, err
			}
		}
		// Later files wait for one that may soon be readable, but not for ever.
		heldBack[held.name] = held.waiting && held.stream == nil || held.problem != nil && f.isRecent(held.problemSince)
	}
	return false, nil
}

// isFinal reports whether nobody is expected to write to the file again (invariant 8).
func (f *Follower) isFinal(held *file) bool {
	return held.compressed || !held.live() && !f.isRecent(held.info.ModTime())
}

// A lineBatch is consecutive lines of a stream, decoded.
type lineBatch struct {
	items []reader.Item
	after []position // of each item
	end   position   // which is further on if the last lines hold no event
	atEOF bool
}

// sealBatch seals the next lines of a file, and finishes the file if they are its last.
func (f *Follower) sealBatch(ctx context.Context, held *file) error {
	if held.cursor == nil {
		return errChanged
	}
	s, final := held.stream, f.isFinal(held)
	before, err := held.cursor.clone()
	if err != nil {
		return err
	}
	lines, err := f.readBatch(held, final)
	intact := true
	if err == nil && !held.compressed { // invariant 6
		if intact, err = before.matches(held.handle); intact {
			intact, err = held.cursor.matches(held.handle)
		}
	}
	if err != nil {
		held.dropCursor()
		held.fail(err, f.now())
		return nil
	}
	if !intact {
		held.dropCursor()
		return errChanged
	}
	if err := f.commit(ctx, held, &lines); err != nil || !lines.atEOF {
		return err
	}
	if held.readTo = held.stamp(); !final {
		return nil
	}
	if held.damage != nil {
		cause := fmt.Sprintf("the compressed file is damaged: %v", held.damage)
		if err := f.ledger.recordGap(ctx, system.FollowGap{Follow: held.section.Path, Path: held.path, Number: s.Number, Offset: s.Offset, Cause: cause}); err != nil {
			return err
		}
	}
	held.dropCursor()
	finished := held.describe(s.FollowedFile)
	finished.State, finished.Stamp = system.FileFinished, held.stamp()
	return f.ledger.describe(ctx, finished)
}

// readBatch moves the file's cursor over its next lines, up to the size that the scan found.
func (f *Follower) readBatch(held *file, final bool) (lines lineBatch, err error) {
	c, limit := held.cursor, held.section.Input.Limits.Bytes+len("\r\n")
	text := c.text
	if text == nil {
		f.buffer.Reset(io.NewSectionReader(held.handle, c.offset, max(held.info.Size()-c.offset, 0)))
		text = f.buffer
	}
	if held.decoder == nil || c.offset == 0 { // the first line may have been unfinished
		first, err := held.firstLine()
		if err != nil {
			return lines, err
		}
		held.decoder = newDecoder(held.section.Input, first)
	}
	lines.end = held.stream.position()
	for start := c.offset; len(lines.items) < batchEvents && c.offset-start < batchBytes; {
		line, tooLong, err := c.next(text, lineRules{limit, held.decoder.header != nil, final})
		if isIOError(err) {
			return lines, err
		} else if lines.atEOF = err != nil; lines.atEOF {
			break
		}
		items, within := held.decoder.decode(line, tooLong), lines.end
		lines.end = position{number: within.number, offset: c.offset, sum: c.sum()}
		for within.part < len(items) {
			lines.items = append(lines.items, items[within.part])
			within.part++
			if within.part < len(items) {
				lines.after = append(lines.after, within)
			} else {
				lines.after = append(lines.after, lines.end)
			}
		}
	}
	return lines, nil
}

// firstLine returns the line that may be a CSV header.
func (f *file) firstLine() ([]byte, error) {
	text, _, release, err := f.open()
	defer release()
	if err != nil {
		return nil, err
	}
	first, err := bufio.NewReaderSize(text, bufferBytes).ReadSlice('\n')
	if isIOError(err) {
		return nil, err
	}
	return bytes.Clone(first), nil
}

// commit stores a batch, each event with the position after it (invariant 1).
func (f *Follower) commit(ctx context.Context, held *file, lines *lineBatch) error {
	l, s := f.ledger, held.stream
	if len(lines.items) == 0 {
		if lines.end != s.position() {
			s.moveTo(lines.end)
		}
		return nil
	}
	// Rotation will not wait for a sink that is down, so the lines go to the disk meanwhile.
	batch := l.log.NewBatch(len(lines.items), engine.BatchOptions{Mode: engine.RecordRefused, WriteIfNotReady: true})
	for i := range lines.items {
		batch.SetSubmitter(lines.after[i].submitter(held.name))
		batch.Add(&lines.items[i].Entry, lines.items[i].Raw, lines.items[i].Err)
	}
	encrypted := batch.LastSubmitter() != lines.after[len(lines.after)-1].submitter(held.name)
	l.markCurrent()
	results, err := batch.Commit(ctx)
	if l.stale = err != nil; l.stale {
		return err
	}
	s.moveTo(lines.end)
	l.markCurrent()
	for i := range results {
		if results[i].Status == engine.Refused {
			held.section.rejected++
		}
	}
	// The position needs a record of its own after a duplicate, which leaves none, after a record in
	// a side log, and after one whose submitter an erasure could make unreadable.
	s.unrecorded = encrypted || results[len(results)-1].Status == engine.Duplicate || slices.ContainsFunc(results, func(r engine.AppendResult) bool {
		return r.Status == engine.Stored && r.Receipt.Log != l.log.ID()
	})
	if s.unrecorded {
		return l.describe(ctx, held.describe(s.FollowedFile))
	}
	return nil
}

// release lets go of the files that are gone (invariant 9).
func (f *Follower) release(ctx context.Context) (err error) {
	f.files = slices.DeleteFunc(f.files, func(held *file) bool {
		switch {
		case held.listed || err != nil || held.section.unlisted != nil:
			return false
		case held.problem != nil && held.handle != nil && !isDeleted(held.info):
			return false
		case held.handle == nil || held.problem != nil:
			if held.stream == nil && held.info.Size() > 0 && !held.problemSince.IsZero() {
				err = f.ledger.recordGap(ctx, system.FollowGap{Follow: held.section.Path, Path: held.path, Cause: "the file was removed before it could be read"})
			}
			if err != nil {
				return false
			}
		case !isDeleted(held.info), !held.compressed && f.isRecent(held.seen): // a writer may still have it open
			return false
		case held.finished():
			held.stream.drained = true
		case held.info.Size() > 0:
			return false
		}
		held.close()
		return true
	})
	return err
}
