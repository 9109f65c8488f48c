package folder

import (
	"crypto/sha256"
	"io/fs"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// ForksAt reports whether file and the segment that starts at seq end are both validly signed
// where they meet, and yet are not one chain. Then they come from two copies of the log that
// went on apart, and a signature does not show which is this one's. It also returns the hash of
// file's last line. What cannot be read is damage of another kind, and no fork.
func ForksAt(fsys fs.FS, keys *Keyring, file *segment.File, end int64) (last record.Hash, forks bool) {
	var previous record.Hash
	next := end
	for ends, err := range SegmentLines(fsys, segment.Info{First: end}) {
		if err != nil || ends.Seq != next || next > end && !ends.Follows(&previous) {
			break
		}
		if next == end {
			var own line.Ends
			stored, err := file.Line(end-1, new(segment.Block))
			last = sha256.Sum256(stored)
			if err != nil || ends.Follows(&last) || !own.Scan(stored) || own.Key == 0 || keys.Check(&own) != nil {
				break
			}
		}
		if ends.Key != 0 {
			return last, keys.Check(ends) == nil
		}
		previous, next = sha256.Sum256(ends.Line), next+1
	}
	return last, false
}
