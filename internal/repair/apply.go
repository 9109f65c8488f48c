package repair

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"testing/fstest"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/search/index"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/record"
)

// Apply writes the files of the plan into the folder that was examined. The caller must
// hold its lock, and keep segments from being compressed or pruned meanwhile. Records from
// seq before on are left alone, since a writer is adding to their segment.
//
// Each repair is then [Pending] until it is recorded.
func (p *Plan) Apply(ctx context.Context, dir disk.FS, before int64) error {
	if p.journal != nil {
		if err := p.replaceKeys(dir); err != nil {
			return fmt.Errorf("repair %s: %w", folder.Keys, err)
		}
	}
	for _, s := range p.spans {
		if s.repair == nil || s.end > before {
			continue
		}
		if err := p.replace(ctx, dir, s); err != nil {
			return fmt.Errorf("repair %s: %w", s.name(), err)
		}
	}
	return nil
}

func (p *Plan) replaceKeys(dir disk.FS) error {
	name := string(folder.Keys)
	now, err := fs.ReadFile(dir, name)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if !bytes.Equal(now, p.journal.damaged) {
		return errors.New("it changed meanwhile; try again")
	}
	if err := setAside(dir, p.journal.record, name); err != nil {
		return err
	}
	return disk.WriteFile(dir, name, p.journal.mended)
}

// replace writes a span's segments, newest first. Until the first is replaced it overlaps
// them, which readers step over and the next repair mends.
func (p *Plan) replace(ctx context.Context, dir disk.FS, s *span) error {
	starts := p.starts(s)
	if s.short { // the file itself is sound, and stays unless records are added to it
		if first := s.repair.Restored[0].First; len(starts) > 1 && first >= starts[1] {
			starts = starts[1:]
		} else {
			s.repair.File, s.repair.Cause = s.Name(), "it is cut short"
		}
	}
	var files []string
	for _, first := range starts {
		files = append(files, segment.Info{First: first}.CompressedName(), segment.Info{First: first}.PlainName())
	}
	if err := errors.Join(dir.Mkdir(segment.Dir), setAside(dir, *s.repair, files...)); err != nil {
		return err
	}
	end := s.end
	for _, first := range slices.Backward(starts) {
		newest := s.newest && end == s.end
		if content := p.content(s, first, end, newest); len(content) > 0 {
			if err := write(dir, first, content, newest); err != nil {
				return err
			}
			reindex(ctx, dir, p.Log, first, end, int64(len(content)))
		}
		end = first
	}
	return nil
}

// starts returns where a span's segments begin. It restores the names that the index or a
// copy knows, so that the archive and the backups still agree with the folder.
func (p *Plan) starts(s *span) []int64 {
	known := func(seq int64) bool {
		if slices.ContainsFunc(p.Copies, func(c Copy) bool { return slices.Contains(c.Starts, seq) }) {
			return true
		}
		_, err := fs.Stat(p.log.FS, index.Name(seq))
		return err == nil
	}
	starts := []int64{s.First}
	var ends line.Ends
	for seq := max(s.last.Seq+1, s.First+1); seq < s.end; seq++ {
		before := s.slots[seq-1-s.First].line
		mayEnd := before == nil || ends.Scan(before.line) && ends.Key != 0
		if s.slots[seq-s.First].line != nil && mayEnd && (known(seq) || s.short && seq == s.last.Seq+1 && !known(s.First)) {
			starts = append(starts, seq)
		}
	}
	return starts
}

// content returns the lines from first up to end. A record that is lost keeps its old line
// (invariant 2), or gets an empty one, since a compressed segment finds a seq by counting.
func (p *Plan) content(s *span, first, end int64, withTail bool) (content []byte) {
	for seq := first; seq < end; seq++ {
		o := s.slots[seq-s.First].line
		if o == nil {
			o = p.find(seq, func(o *offer) bool { return o.inPlace || o.inOtherForm })
		}
		if o != nil {
			content = append(content, o.line...)
		}
		content = append(content, '\n')
	}
	if withTail {
		content = p.appendTail(content, s)
	}
	if content = bytes.TrimRight(content, "\n"); len(content) == 0 {
		return nil
	}
	return append(content, '\n')
}

// appendTail appends the folder's lines from past the checkpoint that lead to a valid signature,
// or else are in their turn. The writer's recovery judges them, as it does after a crash.
func (p *Plan) appendTail(content []byte, s *span) []byte {
	slices.SortStableFunc(s.tail, func(a, b *offer) int { return cmp.Compare(a.Seq, b.Seq) })
	last := s.slots[len(s.slots)-1].line
	signed := p.signedIn(s.tail)
	for _, o := range s.tail {
		hash, isSigned := signed[o.Seq]
		switch {
		case last != nil && last.Seq == o.Seq: // both forms have it
		case isSigned && hash != o.Hash: // it is damaged, and another line is sound
		case isSigned, last == nil, last.Seq+1 == o.Seq:
			content, last = append(append(content, o.line...), '\n'), o
		}
	}
	return content
}

// signedIn takes lines in order of seq. It returns the hash of each that leads on to a valid
// signature, by its seq.
func (p *Plan) signedIn(lines []*offer) map[int64]record.Hash {
	signed, continued := map[int64]record.Hash{}, map[record.Hash]bool{}
	var ends line.Ends
	for _, o := range slices.Backward(lines) {
		if continued[o.Hash] || ends.Scan(o.line) && p.log.History.Check(&ends) == nil {
			signed[o.Seq], continued[o.Previous] = o.Hash, true
		}
	}
	return signed
}

// write puts a segment in place. Only the newest stays plain, for the writer to add to.
func write(dir disk.FS, first int64, content []byte, newest bool) error {
	info := segment.Info{First: first}
	compressed, err := disk.Exists(dir, info.CompressedName())
	if err != nil {
		return err
	}
	name := info.PlainName()
	if compressed = compressed || !newest; compressed {
		if content, err = segment.ReadCompressed(fstest.MapFS{name: {Data: content}}, first); err != nil {
			return err
		}
		name = info.CompressedName()
	}
	err = disk.Replace(dir, ".", name, func(w io.Writer) error {
		_, err := w.Write(content)
		return err
	})
	if err != nil || !compressed {
		return err
	}
	return disk.RemoveDurably(dir, info.PlainName())
}

// reindex rebuilds a segment's index, whose hashes may be of other blocks. It ignores
// failure, since a search works without the index and the writer fills that in.
func reindex(ctx context.Context, dir disk.FS, log string, first, end, size int64) {
	for part := range index.PartRanges(first, end) {
		_ = dir.Remove(index.Name(part))
	}
	if identity, err := store.ReadIdentity(dir); err == nil {
		writer := index.Writer{Dir: index.InFolder(dir), Log: log, Identity: identity}
		_ = writer.Repair(ctx, segment.Extent{End: end, Segment: first, Bytes: size}, first)
	}
}

// setAside keeps those of the files that exist, and then writes the note of their repair (invariant 3).
func setAside(dir disk.FS, repair system.Replaced, files ...string) error {
	if err := errors.Join(dir.Mkdir(folder.SetAside), dir.SyncDir(".")); err != nil {
		return err
	}
	for _, name := range files {
		content, err := fs.ReadFile(dir, name)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil && !folder.Unreadable(err) {
			return err
		}
		kept := system.SetAside{Size: int64(len(content)), SHA256: sha256.Sum256(content)}
		kept.File = fmt.Sprintf("%s/damaged-%x-%s", folder.SetAside, kept.SHA256[:6], path.Base(name))
		if err := disk.WriteFile(dir, kept.File, content); err != nil {
			return err
		}
		repair.SetAside = append(repair.SetAside, kept)
	}
	return writeNote(dir, note{repair, files})
}
