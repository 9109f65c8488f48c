package backup

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"path"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/chain"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// checkEvery is about how many bytes are held until a signature has been checked.
const checkEvery = 1 << 20

// A segmentCopy is the work on one of the source's segments.
type segmentCopy struct {
	*logCopy
	into   string // the folder within the log's backup that has records/
	out    disk.FS
	source segment.Info
	end    int64           // the seq after its last record
	held   segment.Listing // of out
}

func (c *logCopy) key(info segment.Info) string { return c.path(info.PlainName()) }

func stampOf(fsys fs.FS, info segment.Info) (string, error) {
	stat, err := fs.Stat(fsys, info.Name())
	if err != nil {
		return "", err
	}
	return fmt.Sprintf("%s %d %d", path.Ext(info.Name()), stat.Size(), stat.ModTime().UnixNano()), nil
}

// copyRecords copies the segments that the source has not let go, oldest first.
func (c *logCopy) copyRecords(ctx context.Context) error {
	kept := c.state.Pruned.FirstSeq
	segments := slices.DeleteFunc(slices.Clone(c.listing.Segments), func(s segment.Info) bool { return s.First < kept || s.First >= c.extent.End })
	first := c.extent.End
	if len(segments) > 0 {
		first = segments[0].First
	}
	c.reportLoss(segment.Dir, folder.Range{First: kept, End: first})
	into := "."
	if missed := (folder.Range{First: c.heldEnd, End: kept}); !c.ledger.Complete && missed.First < missed.End {
		// What an unfinished first run left is no backup yet, and nothing would lead on from it.
		held, err := segment.List(c.to)
		if err = cmp.Or(err, segment.Remove(c.to, held.Segments)); err != nil {
			return err
		}
	} else if missed.First < missed.End && !c.closed {
		into = folder.Incoming
	}
	if err := errors.Join(disk.MkdirAll(c.to, path.Join(into, segment.Dir)), disk.MkdirAll(c.to, path.Join(scratch, segment.Dir))); err != nil {
		return err
	}
	s := segmentCopy{logCopy: c, into: into, out: disk.Sub(c.to, into)}
	var err error
	if s.held, err = segment.List(s.out); err != nil {
		return err
	}
	for i, info := range segments {
		if s.source, s.end = info, c.extent.End; i+1 < len(segments) {
			s.end = segments[i+1].First
		}
		if err := s.update(ctx); err != nil {
			return fmt.Errorf("copy %s: %w", c.path(info.Name()), moved(err))
		}
	}
	if into == folder.Incoming {
		journal, err := c.mergeJournal(folder.Keys)
		if err != nil {
			return err
		}
		if err := disk.WriteFile(s.out, string(folder.Keys), journal); err != nil {
			return err
		}
		c.result.Missed = append(c.result.Missed, folder.Range{First: c.heldEnd, End: kept})
	}
	return errors.Join(c.moveIncoming(), disk.RemoveAll(c.to, scratch))
}

// reportLoss reports records that cannot be verified, unless their loss is on record. It
// returns whether it did.
func (c *logCopy) reportLoss(file string, r folder.Range) bool {
	if r.First >= r.End {
		return false
	}
	c.damaged = true
	// A loss on the record also took the signature of the records just before it.
	if rest, isNew := c.state.Unaccounted(r); !isNew || rest.First == r.First && rest.End != r.End {
		return false
	}
	c.damagef("%s: %s is damaged or missing", c.path(file), r)
	return true
}

// own returns the backup's file of this segment, and whether there is one.
func (s *segmentCopy) own() (segment.Info, bool) {
	if at := s.held.Find(s.source.First); at >= 0 && s.held.Segments[at].First == s.source.First {
		return s.held.Segments[at], true
	}
	return segment.Info{}, false
}

func (s *segmentCopy) update(ctx context.Context) error {
	source, err := stampOf(s.from, s.source)
	if err != nil {
		return err
	}
	now, before := stamps{Source: fmt.Sprint(source, " ", s.end)}, s.ledger.Checked[s.key(s.source)]
	own, has := s.own()
	var last mark
	if has {
		if now.Backup, err = stampOf(s.out, own); err != nil || now == before && own.Plain != own.Compressed {
			return err
		}
		if last, err = lastSigned(s.out, own, s.heldKeys); err != nil {
			return err
		}
	}
	delete(s.ledger.Checked, s.key(s.source))
	grown := has && now.Backup == before.Backup && !own.Compressed && !s.source.Compressed && last.next > 0 && last.next >= s.heldEnd
	if grown {
		err = s.extend(ctx, last)
	}
	if !grown || segment.IsDamage(err) {
		err = s.replace(ctx, last)
	}
	sound := true
	if segment.IsDamage(err) {
		sound, err = s.salvage(ctx, err)
	}
	if own, has = s.own(); err != nil || !sound || !has {
		return err
	}
	if now.Backup, err = stampOf(s.out, own); err == nil {
		s.ledger.Checked[s.key(s.source)] = now
	}
	return err
}

// extend appends the records after last to the backup's newest segment.
func (s *segmentCopy) extend(ctx context.Context, last mark) error {
	if last.next == s.end {
		return nil
	}
	file, err := segment.OpenAs(s.from, s.source)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := file.Clip(s.extent); err != nil {
		return err
	}
	return disk.Update(s.out, s.source.PlainName(), func(f disk.File) error {
		w := io.NewOffsetWriter(f, last.offset)
		err := s.verify(ctx, file, last, mark{}, w)
		written, _ := w.Seek(0, io.SeekCurrent) // which cannot fail
		if err == nil {
			s.result.Records, s.result.Bytes = s.result.Records+s.end-last.next, s.result.Bytes+written
		}
		return err
	})
}

// replace copies the whole segment, verifies the copy, and only then puts it in place. The copy
// must lead on from the backup's previous segment, and pass through last.
func (s *segmentCopy) replace(ctx context.Context, last mark) error {
	start := mark{next: s.source.First}
	if at := s.held.Find(s.source.First - 1); at >= 0 {
		previous, err := lastSigned(s.out, s.held.Segments[at], s.heldKeys)
		if err != nil {
			return err
		}
		if previous.next == start.next {
			start.hash = previous.hash
		}
	}
	size, staging := int64(math.MaxInt64), disk.Sub(s.to, scratch)
	staged := segment.Info{First: s.source.First, Plain: !s.source.Compressed, Compressed: s.source.Compressed}
	if s.source.First == s.extent.Segment && staged.Plain {
		size = s.extent.Bytes
	}
	err := disk.Update(staging, staged.Name(), func(f disk.File) error {
		return copyStart(io.NewOffsetWriter(f, 0), s.from, staged.Name(), size)
	})
	if err == nil {
		err = s.verifyStaged(ctx, staging, staged, start, last)
	}
	if err != nil {
		return errors.Join(err, disk.RemoveDurably(staging, staged.Name()))
	}
	copied, err := staged.Size(staging)
	if err != nil {
		return err
	}
	s.result.Records, s.result.Bytes = s.result.Records+s.end-max(last.next, start.next), s.result.Bytes+copied
	if own, _ := s.own(); own.Compressed && staged.Plain { // readers would prefer the old file
		if err := segment.Compress(staging, staged); err != nil {
			return err
		}
		staged.Plain, staged.Compressed = false, true
	}
	return s.install(staged)
}

func (s *segmentCopy) verifyStaged(ctx context.Context, staging fs.FS, staged segment.Info, start, last mark) error {
	file, err := segment.OpenAs(staging, staged)
	if err != nil {
		return err
	}
	defer file.Close()
	if file.Damage != nil {
		return file.Damage
	}
	if err := s.verify(ctx, file, start, last, io.Discard); err != nil || last.next <= s.end {
		return err
	}
	return &segment.DamageError{File: file.Name, Cause: "it is shorter than its backup"}
}

// install moves a segment from the scratch folder into the backup.
func (s *segmentCopy) install(staged segment.Info) error {
	if err := s.to.Rename(path.Join(scratch, staged.Name()), path.Join(s.into, staged.Name())); err != nil {
		return err
	}
	if err := s.out.SyncDir(segment.Dir); err != nil {
		return err
	}
	at := s.held.Find(staged.First)
	own, has := s.own()
	if !has {
		s.held.Segments = slices.Insert(s.held.Segments, at+1, staged)
		return nil
	}
	s.held.Segments[at] = staged
	if own.Plain && staged.Compressed {
		return disk.RemoveDurably(s.out, own.PlainName())
	}
	return nil
}

// verify checks that a file's lines from start on are a chain that passes through the mark via,
// and ends with the segment. It writes them to w as soon as a signature covers them.
func (s *segmentCopy) verify(ctx context.Context, file *segment.File, start, via mark, w io.Writer) error {
	head := chain.Head{Log: s.public.Log, Next: start.next, Hash: start.hash, Anchored: start.hash != mark{}.hash}
	damaged := func(cause any) error {
		return &segment.DamageError{File: file.Name, Cause: fmt.Sprintf("near seq %d: %v", head.Next, cause)}
	}
	first := 0
	if start.offset > 0 {
		first, _ = file.Find(start.next - 1) // after an error all of it is read
	}
	var block segment.Block
	var ends line.Ends
	var pending []byte
	for _, n := range file.Blocks(first) {
		if err := cmp.Or(ctx.Err(), file.Read(n, &block)); err != nil {
			return err
		}
		if size := len(block.Data); size > 0 && block.Data[size-1] != '\n' {
			return damaged("the last line is cut short")
		}
		for stored := range line.Each(block.Data[min(max(start.offset-block.Offset, 0), int64(len(block.Data))):]) {
			if !ends.Scan(stored) || head.Next == s.end {
				return damaged("a line is not a record of this segment")
			}
			if err := head.Extend(&ends, sha256.Sum256(stored)); err != nil {
				return damaged(err)
			}
			if head.Next == via.next && head.Hash != via.hash {
				return damaged("it differs from its backup")
			}
			s.noteJournaled(&ends)
			pending = append(append(pending, stored...), '\n')
			if head.Next < s.end && (ends.Key == 0 || len(pending) < checkEvery) {
				continue
			}
			if err := s.keyring.Check(&ends); err != nil {
				return damaged(err)
			}
			if _, err := w.Write(pending); err != nil {
				return err
			}
			pending = pending[:0]
		}
	}
	if head.Next != s.end {
		return damaged("it ends too early")
	}
	return nil
}

// salvage reports a damaged segment, and adds what can be read of it past the backup's own
// copy. It returns whether all the damage is on record.
func (s *segmentCopy) salvage(ctx context.Context, cause error) (accounted bool, err error) {
	unverified, err := s.snapshot().Scan(ctx, folder.Range{First: s.source.First, End: s.end}, func(*folder.Row) error { return nil })
	if _, gone := fs.Stat(s.from, s.source.Name()); gone != nil { // which a scan takes for damage
		return false, gone
	}
	if err != nil && !folder.Unreadable(err) {
		return false, err
	}
	if accounted = len(unverified) > 0; !accounted {
		s.damaged = true
		s.damagef("%s", s.path(cause.Error()))
	}
	for _, r := range unverified {
		accounted = !s.reportLoss(s.source.Name(), r) && accounted
	}
	rest := folder.Range{First: s.source.First, End: s.end}
	if next := s.held.Find(s.source.First) + 1; next < len(s.held.Segments) {
		rest.End = min(rest.End, s.held.Segments[next].First)
	}
	own, has := s.own()
	var last mark
	if has {
		if last, err = lastSigned(s.out, own, s.heldKeys); err != nil {
			return false, err
		}
	}
	if rest.First = max(rest.First, last.next); own.Compressed || rest.First >= rest.End {
		return accounted, nil
	}
	staged, added := segment.Info{First: s.source.First, Plain: true}, int64(0)
	err = disk.Update(disk.Sub(s.to, scratch), staged.Name(), func(f disk.File) error {
		w := bufio.NewWriterSize(io.NewOffsetWriter(f, 0), checkEvery)
		if has {
			if err := copyStart(w, s.out, own.PlainName(), last.offset); err != nil {
				return err
			}
		}
		_, err := s.snapshot().Scan(ctx, rest, func(row *folder.Row) error {
			s.noteJournaled(&row.Ends)
			added++
			_, _ = w.Write(row.Line) // the next write repeats an error
			return w.WriteByte('\n')
		})
		if folder.Unreadable(err) {
			err = nil // it has been reported
		}
		return errors.Join(err, w.Flush())
	})
	if err != nil || added == 0 {
		return accounted, err
	}
	s.result.Records += added
	return accounted, s.install(staged)
}

// copyStart copies at most size bytes of a file. A bad sector in it counts as damage.
func copyStart(w io.Writer, fsys fs.FS, name string, size int64) error {
	file, err := fsys.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	source, buffer := io.LimitReader(file, size), make([]byte, min(256<<10, max(size, 1)))
	for {
		n, err := source.Read(buffer)
		if n > 0 {
			if _, err := w.Write(buffer[:n]); err != nil {
				return err
			}
		}
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil && folder.Unreadable(err):
			return &segment.DamageError{File: name, Cause: err.Error()}
		case err != nil:
			return err
		}
	}
}
