package folder

import (
	"io/fs"
	"time"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// A Summary describes a log from its two ends.
type Summary struct {
	Log            string    `json:"log"`
	FirstSeq       int64     `json:"first_seq"`
	Records        int64     `json:"records"`
	Oldest         time.Time `json:"oldest"`
	Newest         time.Time `json:"newest"`
	Segments       int       `json:"segments"`
	Bytes          int64     `json:"bytes"`
	CheckpointSize int64     `json:"checkpoint_size"`
	KeyVersion     int       `json:"key_version"`
}

// Summarize describes the log in fsys.
func Summarize(fsys fs.FS, public *keys.Public) (Summary, error) {
	checkpoint, err := ReadCheckpoint(fsys, public)
	if err != nil {
		return Summary{}, err
	}
	history, err := ReadHistory(fsys, public)
	if err != nil {
		return Summary{}, err
	}
	extent, err := segment.Discover(fsys)
	if err != nil {
		return Summary{}, err
	}
	listing, err := segment.List(fsys)
	if err != nil {
		return Summary{}, err
	}
	s := Summary{
		Log: public.Log, FirstSeq: listing.First(), Records: extent.End - listing.First(), Segments: len(listing.Segments),
		CheckpointSize: checkpoint.Size, KeyVersion: history.Current(),
	}
	for _, info := range listing.Segments {
		size, _ := info.Size(fsys) // one that was just pruned takes no room
		s.Bytes += size
	}
	cursor := segment.NewCursor(fsys)
	defer cursor.Close()
	if s.Oldest, err = RecordedAt(cursor, s.FirstSeq, extent); err == nil {
		s.Newest, err = RecordedAt(cursor, extent.End-1, extent)
	}
	return s, err
}

// RecordedAt returns when the record at seq was recorded.
func RecordedAt(cursor *segment.Cursor, seq int64, extent segment.Extent) (time.Time, error) {
	var ends line.Ends
	stored, err := cursor.Line(seq, extent)
	if err != nil || !ends.Scan(stored) {
		return time.Time{}, err
	}
	return line.ParseTime(ends.RecordedAt), nil
}
