package repair

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"math"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// A keysRepair is a keys.jsonl that can be rebuilt.
type keysRepair struct {
	damaged, mended []byte
	record          system.Replaced
}

// examineKeys sets the key history. If keys.jsonl is damaged or short, it rebuilds that from
// the rotations in the folder and in the sources. Each is signed by the key before it, and
// they are accepted only if they lead to the key that signed the newest record.
func (p *Plan) examineKeys(ctx context.Context, public *keys.Public, sources []Source) error {
	fsys := p.log.FS
	damaged, err := fs.ReadFile(fsys, string(folder.Keys))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	history, err := folder.ReadHistory(fsys, public)
	p.log.History = history
	cause := "it lacks key rotations"
	bad, isBad := errors.AsType[*folder.JournalError](err)
	if isBad {
		cause = bad.Error()
	} else if err != nil {
		return err
	}
	newest, err := p.newestSigned()
	if err != nil || !isBad && newest.Key <= history.Current() {
		return err
	}

	own := Copy{Name: "the folder itself"}
	if err := own.readRotations(ctx, fsys, p.Log); err != nil {
		return err
	}
	copies := []Copy{own}
	for i := range sources {
		lines := p.ask(ctx, sources, i, Want{Log: p.Log, Rotations: true})
		copies = append(copies, Copy{Name: p.Copies[i].Name, Lines: lines})
	}
	found := Damage{File: string(folder.Keys), Cause: cause}
	p.Found = append(p.Found, found)
	for first := 1; first <= max(len(sources), 1); first++ { // a forked copy must not keep a true one out
		history, used := rebuild(public, slices.Concat(copies[:1], copies[first:], copies[1:first]), p.log.Checkpoint.Size)
		if newest.Key == 0 || history.Check(&newest) != nil {
			continue
		}
		p.log.History, p.journal = history, &keysRepair{damaged: damaged, record: system.Replaced{File: found.File, Cause: cause, Sources: used}}
		for _, h := range history.Handovers {
			p.journal.mended = append(append(p.journal.mended, h.Line...), '\n')
		}
		p.Repaired = append(p.Repaired, p.journal.record)
		return nil
	}
	p.Remaining = append(p.Remaining, found)
	return nil
}

// readRotations takes the key rotations from a folder's segments, and then from its journal.
func (c *Copy) readRotations(ctx context.Context, fsys fs.FS, log string) error {
	listing, err := segment.List(fsys)
	want := Want{Log: log, Rotations: true}
	for _, info := range listing.Segments {
		for ends, err := range folder.SegmentLines(fsys, info) {
			if err != nil {
				return err
			}
			c.add(&want, ends)
		}
	}
	c.readJournals(fsys, &want)
	return cmp.Or(err, ctx.Err())
}

// rebuild returns the longest history that the copies give, preferring the earlier ones, and
// the names of those that it used. Only the first copy may supply a rotation from seq end on.
func rebuild(public *keys.Public, copies []Copy, end int64) (history *keys.History, used []string) {
	history = &keys.History{Public: public}
	var ends line.Ends
	for i := 0; i < len(copies); i++ {
		seqs := record.Range{First: history.LastSeq() + 1, Last: end - 1}
		if i == 0 {
			seqs.Last = math.MaxInt64
		}
		for _, stored := range copies[i].Lines {
			if ends.Scan(stored) && ends.Key == history.Current() && ends.Seq >= seqs.First && ends.Seq <= seqs.Last && history.Add(stored) == nil {
				if !slices.Contains(used, copies[i].Name) {
					used = append(used, copies[i].Name)
				}
				i = -1 // the next rotation is looked for in the first copy again
				break
			}
		}
	}
	return history, used
}

// newestSigned returns the last line under the checkpoint that has a signature, valid or not.
// Its Key is 0 if there is none.
func (p *Plan) newestSigned() (newest line.Ends, err error) {
	listing, err := segment.List(p.log.FS)
	var stored []byte
	for _, info := range slices.Backward(listing.Segments) {
		for ends, err := range folder.SegmentLines(p.log.FS, info) {
			if err != nil {
				return newest, err
			}
			if ends.Key != 0 && ends.Seq < p.log.Checkpoint.Size && string(ends.Log) == p.Log {
				stored = append(stored[:0], ends.Line...)
			}
		}
		if newest.Scan(bytes.Clone(stored)) {
			break
		}
	}
	return newest, err
}
