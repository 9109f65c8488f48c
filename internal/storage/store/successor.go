package store

import (
	"crypto/sha256"
	"io/fs"
	"slices"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// LineageOf returns what a successor of the log in fsys should name: its last
// validly signed record, and its identity key if that is there to endorse with.
// The log may be damaged.
func LineageOf(fsys fs.FS) (Lineage, error) {
	public, err := folder.ReadPublic(fsys)
	if err != nil {
		return Lineage{}, err
	}
	lineage := Lineage{Predecessor: system.Link{Log: public.Log, Seq: -1}}
	if identity, err := ReadIdentity(fsys); err == nil && identity.VerifierKey() == public.Lines[0] {
		lineage.Endorser = identity
	}
	history, _ := folder.ReadHistory(fsys, public) // the keys before any damage still serve
	listing, err := segment.List(fsys)
	// Reading on from the last known rotation finds those that keys.jsonl has lost.
	for _, info := range listing.Segments[max(listing.Find(history.LastSeq()), 0):] {
		findLastSigned(fsys, info, history, &lineage.Predecessor)
	}
	return lineage, err
}

// findLastSigned moves link to the segment's last validly signed line, and adds
// the rotations that it meets to history. It skips what it cannot read.
func findLastSigned(fsys fs.FS, info segment.Info, history *keys.History, link *system.Link) {
	file, err := segment.Open(fsys, info)
	if err != nil {
		return
	}
	defer file.Close()
	var block segment.Block
	var ends line.Ends
	for _, n := range file.Blocks(0) {
		if file.Read(n, &block) != nil {
			continue
		}
		lines := slices.Collect(line.Each(block.Data))
		for _, stored := range lines {
			if ends.Scan(stored) && system.Is[system.Rotated](&ends) {
				_ = history.Add(stored) // refused if it is known, or forged
			}
		}
		for _, stored := range slices.Backward(lines) {
			if ends.Scan(stored) && ends.Seq > link.Seq && history.Check(&ends) == nil {
				link.Seq, link.Hash = ends.Seq, sha256.Sum256(stored)
				break
			}
		}
	}
}
