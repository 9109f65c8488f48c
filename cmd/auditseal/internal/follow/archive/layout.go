package archive

import (
	"cmp"
	"context"
	"fmt"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/lazy"
)

const (
	logsDir = "logs/"
	// checkpointsDir sorts before its neighbours, so a listing that shows a
	// checkpoint also shows all that was uploaded before it.
	checkpointsDir = "checkpoints"
	framesDir      = "frames"
	timesDir       = "times"

	zstdSuffix = ".jsonl.zst"
	gzipSuffix = ".jsonl.gz"
)

var (
	logID      = lazy.Regexp(`^[\w-]{1,64}-[0-9a-f]{12}$`)
	recordsKey = lazy.Regexp(`^dt=\d{4}-\d\d-\d\d/(\d{20})\.jsonl\.(?:zst|gz)$`)
)

func isLogID(text string) bool { return logID().MatchString(text) }

// A layout names the objects of the log with this id.
type layout string

func (l layout) root() string { return logsDir + string(l) + "/" }

func (l layout) dir(name string) string { return l.root() + name + "/" }

func (l layout) numbered(dir string, seq int64) string {
	return fmt.Sprintf("%s%020d", l.dir(dir), seq)
}

// partition is not called log, since a partition key may not repeat a field of the records.
func (l layout) partition() string { return "records/log_id=" + string(l) + "/" }

func (l layout) records(first int64, recorded time.Time, suffix string) string {
	return fmt.Sprintf("%sdt=%s/%020d%s", l.partition(), recorded.UTC().Format(time.DateOnly), first, suffix)
}

func journalDir(journal folder.Journal) string { return strings.TrimSuffix(string(journal), ".jsonl") }

// A piece is an object that belongs to the segment that starts at seq.
type piece struct {
	object
	seq int64
}

func comparePieces(a, b piece) int { return cmp.Compare(a.seq, b.seq) }

// An inventory is what the bucket holds of one log.
type inventory struct {
	end        int64 // the size of the newest checkpoint, or 0
	checkpoint object
	public     object
	pieces     map[string][]piece // by their folder, in order
	records    []piece
	strays     []object // among the records
}

// bySeq returns the objects of one of the log's folders, by the first seq of their segment.
func (inv *inventory) bySeq(dir string) map[int64]object {
	objects := map[int64]object{}
	for _, p := range inv.pieces[dir] {
		objects[p.seq] = p.object
	}
	return objects
}

// inventory lists the records last, so that it has all that the checkpoint covers.
func (a *Archive) inventory(ctx context.Context, l layout) (*inventory, error) {
	inv := &inventory{pieces: map[string][]piece{}}
	err := a.list(ctx, l.root(), true, func(o object) bool {
		dir, name := path.Split(strings.TrimPrefix(o.key, l.root()))
		dir = strings.TrimSuffix(dir, "/")
		switch seq, err := strconv.ParseUint(name, 10, 62); {
		case o.key == l.root()+folder.PublicKeys:
			inv.public = o
		case err != nil || o.key != l.numbered(dir, int64(seq)):
		case dir == checkpointsDir:
			inv.end, inv.checkpoint = int64(seq), o
		default:
			inv.pieces[dir] = append(inv.pieces[dir], piece{o, int64(seq)})
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	return inv, a.list(ctx, l.partition(), true, func(o object) bool {
		digits := ""
		if match := recordsKey().FindStringSubmatch(strings.TrimPrefix(o.key, l.partition())); match != nil {
			digits = match[1]
		}
		if seq, err := strconv.ParseUint(digits, 10, 62); err == nil {
			inv.records = append(inv.records, piece{o, int64(seq)})
		} else if o.size > 0 || !strings.HasSuffix(o.key, "/") { // consoles mark a folder with an empty object
			inv.strays = append(inv.strays, o)
		}
		return true
	})
}
