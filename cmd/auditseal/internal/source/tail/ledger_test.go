//go:build unix

package tail

import (
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// With small segments a batch takes several commits, so a failure can fall between two events of one line.
func TestEachWriteFailsInTurnWithinLinesOfSeveralEvents(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	logtest.Write(t, dir, "m.toml", []byte("name = \"m\"\nsplit = \"events\"\n[fields]\naction = \"what\"\noutcome = \":success\"\n"))
	mapping, err := formats.LoadMappingFile(dir + "/m.toml")
	logtest.Check(t, err)
	line := `{"events":[{"what":"a"},{"what":"b"},{"what":"b"},{"what":"c"},{"what":"d"}]}` + "\n"
	withinLine := false
	for n, failed := 0, true; failed; n++ {
		for _, kill := range []bool{false, true} {
			r := newRig(t, "a.log")
			r.kill()
			r.settings.Input.MappingFile, r.segmentSize = mapping, 1000
			r.start()
			r.write("a.log", line+line)
			left := n
			r.disk.Inject(func(op, name string) bool {
				if (op == "write" || op == "sync") && strings.HasSuffix(name, ".jsonl") {
					left--
				}
				return left < 0
			})
			failed = r.step() != nil
			if kill {
				r.kill()
			}
			r.mendDisk()
			withinLine = withinLine || !kill && len(r.sealed())%5 != 0
			r.checkForGood(strings.Fields("a b b c d a b b c d")...)
		}
	}
	if !withinLine {
		t.Error("no failure fell within a line")
	}
}

func TestAPositionFileThatIsAlteredOrAheadOfTheLogIsNotUsed(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a.log")
	r.write("a.log", events("a"))
	r.run()
	backup := r.disk.PowerCut()
	r.write("a.log", events("b"))
	r.run()
	r.follower.save()
	saved, err := fs.ReadFile(r.disk, folder.FollowCache)
	logtest.Check(t, err)
	altered := strings.Replace(string(saved), fmt.Sprintf(`"offset":%d`, len(events("a", "b"))), `"offset":1`, 1)
	if altered == string(saved) {
		t.Fatalf("no offset in %s", saved)
	}
	for log, cache := range map[*faultfs.FS]string{backup: string(saved), r.disk.PowerCut(): altered} {
		r.kill()
		r.disk = log
		logtest.Check(t, disk.WriteFile(r.disk, folder.FollowCache, []byte(cache)))
		r.checkForGood("a", "b")
	}
}

func TestPositionsThatArePrunedAndLostAreAGap(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a.log")
	r.write("a.log.1", events("a"))
	r.write("a.log", events("b"))
	r.settle()
	writer := r.follower.ledger.store
	logtest.Check(t, writer.CloseSegment(t.Context()))
	r.write("a.log", events("c"))
	r.run()
	_, err := r.log.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 1, AllowShort: true}})
	logtest.Check(t, err)
	r.kill()
	logtest.Check(t, r.disk.Remove(folder.FollowCache))
	r.settle()
	r.check("c", "gap", "a")
}
