package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"io/fs"
	"path"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// scratch is the folder in which a segment is verified before it joins the backup.
const scratch = "partial"

// A logCopy is one pass over one log: the source's own, or a predecessor.
type logCopy struct {
	*run
	dir    string
	to     disk.FS
	from   fs.FS
	public *keys.Public
	state  *policy.State
	closed bool

	// The source, as surveyed.
	checkpoint              tree.Checkpoint
	checkpointErr           error
	policyHead              []byte
	followCache, followKeys []byte
	extent                  segment.Extent
	listing                 segment.Listing

	history           *keys.History
	keyring, heldKeys *folder.Keyring // of the source, and of the backup
	heldEnd           int64           // the seq after the backup's last record, before this pass
	journaled         [][]byte        // the copied records that belong in a journal
	damaged           bool            // some of the source's records are, whether or not that is on record
}

func (r *run) newLogCopy(dir string, public *keys.Public, state *policy.State) (*logCopy, error) {
	from, err := fs.Sub(r.from, dir)
	if err != nil {
		return nil, err
	}
	c := &logCopy{run: r, dir: dir, to: disk.Sub(r.to, dir), from: from, public: public, state: state}
	c.policyHead, _ = fs.ReadFile(from, folder.PolicyHead)   // a restore can do without it
	c.followCache, _ = fs.ReadFile(from, folder.FollowCache) // and without this cache
	if c.followKeys, err = fs.ReadFile(from, folder.FollowKeys); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	c.checkpoint, c.checkpointErr = folder.ReadCheckpoint(from, public)
	return c, nil
}

func (c *logCopy) path(name string) string { return path.Join(c.dir, name) }

// A mark is a place after a validly signed record.
type mark struct {
	next       int64 // 0 if there is no such record
	hash       record.Hash
	offset     int64 // in the segment's lines
	recordedAt time.Time
}

// lastSigned returns the place after a segment's last validly signed record.
func lastSigned(fsys fs.FS, info segment.Info, keyring *folder.Keyring) (mark, error) {
	file, err := segment.Open(fsys, info)
	if segment.IsDamage(err) {
		return mark{}, nil
	} else if err != nil {
		return mark{}, err
	}
	defer file.Close()
	var block segment.Block
	var ends line.Ends
	for n := file.BlockCount() - 1; n >= 0; n-- {
		if err := file.Read(n, &block); segment.IsDamage(err) {
			continue
		} else if err != nil {
			return mark{}, err
		}
		for end := bytes.LastIndexByte(block.Data, '\n') + 1; end > 0; {
			start := bytes.LastIndexByte(block.Data[:end-1], '\n') + 1
			if ends.Scan(block.Data[start:end-1]) && ends.Key != 0 && keyring.Check(&ends) == nil {
				return mark{ends.Seq + 1, sha256.Sum256(ends.Line), block.Offset + int64(end), line.ParseTime(ends.RecordedAt)}, nil
			}
			end = start
		}
	}
	return mark{}, nil
}

// lastHeld returns where the backup ends.
func (c *logCopy) lastHeld() (mark, error) {
	held, err := segment.List(c.to)
	if err != nil {
		return mark{}, err
	}
	for _, info := range slices.Backward(held.Segments) {
		if last, err := lastSigned(c.to, info, c.heldKeys); err != nil || last.next > 0 {
			return last, err
		}
	}
	return mark{}, nil
}

// admit finishes what an interrupted run left, and refuses a source that does not continue the
// backup (invariant 5).
func (c *logCopy) admit(ctx context.Context) error {
	if err := c.recover(); err != nil {
		return err
	}
	held, err := readHistory(c.to, c.public)
	if err != nil {
		return err
	}
	if c.history, err = readHistory(c.from, c.public); err != nil {
		return err
	}
	sameKeys := true
	for i := range min(len(held.Handovers), len(c.history.Handovers)) {
		sameKeys = sameKeys && bytes.Equal(held.Handovers[i].Line, c.history.Handovers[i].Line)
	}
	if held.Current() > c.history.Current() && held.LastSeq() < c.state.Pruned.FirstSeq {
		c.history = held // the source's journal is damaged, and its records cannot make up for it
	}
	c.keyring, c.heldKeys = folder.NewKeyring(c.from, c.history), folder.NewKeyring(c.to, held)
	last, err := c.lastHeld()
	if err != nil {
		return err
	}
	signed, _ := folder.ReadCheckpoint(c.to, c.public) // zero if there is none
	if c.heldEnd = max(last.next, signed.Size); c.heldEnd > c.extent.End {
		return refusef("it has %s up to seq %d, and the source only up to seq %d, so the source was rolled back or has lost its end. "+
			"Keep this backup, stop writing to the source, and go on with auditseal restore", c.public.Log, c.heldEnd-1, c.extent.End-1)
	}
	forked, err := c.contradicts(ctx, last)
	if err == nil && (forked || !sameKeys) {
		return refusef("it and the source have different signed records of %s up to seq %d: a fork, as when an old copy of the log is written to. "+
			"Keep this backup, since only it has its records, and name a new folder", c.public.Log, last.next-1)
	}
	// They are one history, and the backup's journal gets the rotations of pruned records only later.
	c.heldKeys = c.keyring
	return err
}

// readHistory returns the keys before any damage, which still serve.
func readHistory(fsys fs.FS, public *keys.Public) (*keys.History, error) {
	history, err := folder.ReadHistory(fsys, public)
	if _, damaged := errors.AsType[*folder.JournalError](err); damaged {
		err = nil
	}
	return history, err
}

// contradicts reports whether the source has another signed record where the backup ends.
func (c *logCopy) contradicts(ctx context.Context, last mark) (bool, error) {
	if pruned := c.state.Pruned; last.next <= pruned.FirstSeq {
		return last.next > 0 && last.next == pruned.FirstSeq && last.hash != pruned.PrevHash, nil
	}
	cursor := segment.NewCursor(c.from)
	defer cursor.Close()
	if stored, err := cursor.Line(last.next-1, c.extent); err == nil && sha256.Sum256(stored) == last.hash {
		return false, nil
	}
	// Either record may be damaged in the source, and each can show a fork.
	differs := map[int64]bool{}
	unverified, err := c.snapshot().Scan(ctx, folder.Range{First: last.next - 1, End: c.extent.End}, func(row *folder.Row) error {
		if row.Seq == last.next-1 && row.Hash != last.hash || row.Seq == last.next && !row.Follows(&last.hash) {
			differs[row.Seq] = true
		}
		return nil
	})
	for seq := range differs {
		if !slices.ContainsFunc(unverified, func(r folder.Range) bool { return r.Has(seq) }) {
			return err == nil, err
		}
	}
	return false, err
}

func (c *logCopy) snapshot() *folder.Snapshot {
	return &folder.Snapshot{FS: c.from, Extent: c.extent, History: c.history}
}

func (c *logCopy) recover() error {
	if err := disk.MkdirAll(c.run.to, c.path(segment.Dir)); err != nil {
		return err
	}
	if err := errors.Join(c.to.SyncDir(segment.Dir), disk.RemovePartial(c.to, "."), disk.RemoveAll(c.to, scratch)); err != nil {
		return err
	}
	if err := c.moveIncoming(); err != nil {
		return err
	}
	held, err := segment.List(c.to)
	if err != nil || len(held.Segments) == 0 {
		return err
	}
	last := held.Segments[len(held.Segments)-1]
	if stamp, err := stampOf(c.to, last); err != nil || last.Compressed || stamp == c.ledger.Checked[c.key(last)].Backup {
		return err
	}
	// An append was cut off. Its end may be torn, and after a failed sync the rest may be only
	// in the page cache, so the file is written again.
	extent, err := segment.Discover(c.to)
	if err != nil || extent.Segment != last.First || extent.End == 0 {
		return err
	}
	return disk.Replace(c.to, ".", last.PlainName(), func(w io.Writer) error { return copyStart(w, c.to, last.PlainName(), extent.Bytes) })
}

// moveIncoming puts the files of [folder.Incoming] in their places if it is complete, and removes it.
func (c *logCopy) moveIncoming() error {
	incoming := disk.Sub(c.to, folder.Incoming)
	complete, err := disk.Exists(incoming, string(folder.Keys))
	if err != nil {
		return err
	}
	if complete {
		waiting, err := segment.List(incoming)
		if err = errors.Join(err, incoming.SyncDir(".")); err != nil {
			return err
		}
		var names []string
		for _, info := range waiting.Segments {
			names = append(names, info.Name())
		}
		for _, name := range append(names, string(folder.Keys)) {
			if err := c.to.Rename(path.Join(folder.Incoming, name), name); err != nil {
				return err
			}
			if err := c.to.SyncDir(path.Dir(name)); err != nil {
				return err
			}
		}
	}
	return disk.RemoveAll(c.to, folder.Incoming)
}
