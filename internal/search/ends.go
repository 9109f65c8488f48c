package search

import (
	"io/fs"
	"strings"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A gap between two segments shows in their names. One at either end of the log
// shows only in what the log says of itself, which the checks here read unverified.

// checkStart reports damage if the request reaches back before the oldest segment,
// and no pruning record accounts for what was there.
func (s *scan) checkStart() error {
	first := s.listing.First()
	if len(s.listing.Segments) == 0 {
		first = s.extent.End
	}
	if s.From >= first || s.source.Trimmed {
		return nil
	}
	if pruned, err := s.prunedBefore(first); pruned || err != nil {
		return err
	}
	return s.reportDamage(segment.Dir, "records before seq %d are missing, and no pruning record accounts for them", first)
}

// prunedBefore reports whether a pruning record lets all records before seq go.
func (s *scan) prunedBefore(seq int64) (bool, error) {
	if p := s.source.Predecessor; p != nil {
		return p.Pruned.FirstSeq >= seq, nil
	}
	stored, err := folder.CopiedPruning(s.source.FS, seq)
	if stored == nil && err == nil {
		stored, err = folder.ScanForPruning(s.source.FS, s.listing)
	}
	pruned, _ := system.Read[system.Pruned](stored) // what cannot be read lets nothing go
	return pruned.FirstSeq >= seq, err
}

// checkEnd reports damage if the request reaches the last record, and the folder shows
// that there were more.
func (s *scan) checkEnd() error {
	if s.Before < s.extent.End || s.source.Predecessor != nil { // whose end its successor states
		return nil
	}
	known := s.knownSize()
	if known <= s.extent.End {
		return nil
	}
	// The log may just have grown since the search began.
	now, _, err := s.source.Extent()
	if err == nil && now.End < known {
		now, err = segment.Discover(s.source.FS)
	}
	if err != nil || now.End >= known {
		return err
	}
	return s.reportDamage(segment.Dir, "the log had at least %d records, and those from seq %d on are missing or malformed", known, now.End)
}

// knownSize returns how many records were durable, by the checkpoint and by the newest
// segment. Only a closed segment is compressed, so all of that one counts.
func (s *scan) knownSize() (size int64) {
	signed, _ := fs.ReadFile(s.source.FS, folder.Checkpoint) // what cannot be read does not parse
	// Only the line with the size is read, so that damage to the rest hides no missing records.
	if lines := strings.SplitN(string(signed), "\n", 3); len(lines) > 1 {
		if stated, ok := tree.ParseCount(lines[1]); ok {
			size = stated
		}
	}
	if len(s.listing.Segments) == 0 {
		return size
	}
	newest := s.listing.Segments[len(s.listing.Segments)-1]
	if !newest.Compressed {
		return max(size, newest.First)
	}
	size = max(size, newest.First+1)
	if file, err := segment.Open(s.source.FS, newest); err == nil {
		defer file.Close()
		first, lines, _ := file.Span(len(file.Blocks(0)) - 1) // zeros without a table
		if plain, err := fs.Stat(s.source.FS, newest.PlainName()); err == nil && plain.Size() > file.Size() {
			lines++ // readers use the compressed form, and the other has more
		}
		size = max(size, first+lines)
	}
	return size
}
