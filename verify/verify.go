// Package verify checks that a log is as its writer left it.
//
// It needs no private key and no write access, and the log may be in use.
// Evidence of damage is returned in a [Report]; an error means that the
// verification could not start.
package verify

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

// Options hold what the verifier knows from outside the log. With none of it, a
// log can show only that it agrees with itself.
type Options struct {
	// Key is the content of a log.pub that was kept since the log began. In a
	// succession it may be that of any log, which is then checked with all later ones.
	Key []byte
	// Endorser may stand in for Key for a log that another one vouches for.
	// It is the predecessor's log.pub, or a public identity key.
	Endorser []byte
	// Checkpoints were kept elsewhere. The log must still hold all that they cover.
	Checkpoints [][]byte
	// Witnesses must each have cosigned the log. Only a folder can show that.
	Witnesses []Witness
	// Keep, if set, makes it a finding that younger records were pruned.
	Keep time.Duration

	// Index also checks the folder's derived index against the records, since a
	// doctored one could hide an event from a search.
	Index bool
	// Contiguous makes a gap between two segments a finding even if the log has pruned
	// those records. It suits an archive, to which nobody copies old segments back.
	Contiguous bool
	// RequireSignature makes it a finding that a bundle's manifest is not signed.
	RequireSignature bool
	// KeyHistory is the content of keys.jsonl, for lines that later keys signed.
	KeyHistory []byte
	// Filtered says that gaps between lines are expected.
	Filtered bool

	// Progress, if set, is told how many bytes of how many are done.
	Progress func(done, total int64)
	// Now is the wall clock that Keep goes by. The default is [time.Now].
	Now func() time.Time
}

// Folder verifies the log in the folder dir, and its predecessors, on all cores.
func Folder(ctx context.Context, dir string, opts Options) (*Report, error) {
	if _, err := os.Stat(dir); err != nil {
		return nil, err
	}
	report, err := verifyHistory(ctx, os.DirFS(dir), opts, func() bool { return disk.LockHolder(dir) != "" })
	if err != nil {
		return nil, fmt.Errorf("%s: %w", dir, err)
	}
	return report, nil
}

// FS is [Folder] for a log that is not on the local disk.
// Its files must implement [io.ReaderAt].
func FS(ctx context.Context, fsys fs.FS, opts Options) (*Report, error) {
	return verifyHistory(ctx, fsys, opts, func() bool { return false })
}

// errPrunedMeanwhile reports that a writer pruned the log while it was being read.
var errPrunedMeanwhile = errors.New("records were pruned while they were being verified; try again")

// verifyFolder starts again whenever a writer prunes under it. inUse reports whether a
// writer has the log open.
func verifyFolder(ctx context.Context, fsys fs.FS, opts Options, inUse func() bool, known *lineage) (*Report, error) {
	const attempts = 20
	for attempt := 1; ; attempt++ {
		check := folderCheck{ctx: ctx, fsys: fsys, opts: opts, inUse: inUse}
		check.lineage = known
		err := check.run()
		if err == nil {
			return check.report.finish(), nil
		}
		if !errors.Is(err, errPrunedMeanwhile) || attempt == attempts {
			return nil, err
		}
	}
}
