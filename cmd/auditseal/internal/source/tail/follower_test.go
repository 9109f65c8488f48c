//go:build unix

package tail

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

// A scenario starts with a and b sealed from a.log. It runs once while the follower looks at
// every stage, and once while it is down.
type scenario struct {
	do       func(r *rig, look func())
	want     string
	wantDown string // if it differs
}

var scenarios = map[string]scenario{
	"a new file begins alike": {want: "a b a b c", do: func(r *rig, _ func()) {
		r.rename("a.log", "a.log.1")
		r.write("a.log", events("a", "b", "c"))
	}},
	"a deleted file's inode is free for one that begins alike": {want: "a b a b c", wantDown: "a b gap a b c", do: func(r *rig, _ func()) {
		r.remove("a.log")
		r.write("a.log", events("a", "b", "c"))
	}},
	"truncated without a copy": {want: "a b gap c d e", do: func(r *rig, _ func()) {
		r.truncate("a.log")
		r.write("a.log", events("c", "d", "e"))
	}},
	"written between the copy and the truncation": {want: "a b c d e", wantDown: "a b c e", do: func(r *rig, look func()) {
		r.write("a.log", events("c"))
		r.write("a.log.1", r.read("a.log"))
		r.write("a.log", events("d"))
		look()
		r.truncate("a.log")
		r.write("a.log", events("e"))
	}},
	"the writer keeps its offset after a truncation": {want: "a b c", do: func(r *rig, _ func()) {
		r.write("a.log.1", r.read("a.log"))
		r.truncate("a.log")
		r.write("a.log", strings.Repeat("\x00", 5*bufferBytes)+events("c"))
	}},
	"written after compression and deletion": {want: "a b c d", wantDown: "a b d", do: func(r *rig, look func()) {
		writer := r.open("a.log")
		r.rename("a.log", "a.log.1")
		r.compress("a.log.1", ".gz", look)
		look()
		r.writeTo(writer, events("c"))
		r.write("a.log", events("d"))
	}},
	"renamed to anything": {want: "a b c d", do: func(r *rig, look func()) {
		r.rename("a.log", "elsewhere")
		look()
		r.write("elsewhere", events("c"))
		r.write("a.log", events("d"))
	}},
	"rotated as Kubernetes does": {want: "a b c d", do: func(r *rig, look func()) {
		r.write("a.log", events("c"))
		r.rename("a.log", "a-2026-01-02T03-04-05.678.log")
		r.write("a.log", events("d"))
		r.write("a-2.log", events("unrelated"))
		r.compress("a-2026-01-02T03-04-05.678.log", ".gz", look)
	}},
	"a last line is never finished": {want: "a b rejected", do: func(r *rig, look func()) {
		r.write("a.log", `{"action":"c`)
		look()
		r.rename("a.log", "a.log.1")
	}},
	"an overlong line": {want: "a b rejected c", do: func(r *rig, look func()) {
		r.write("a.log", strings.Repeat("x", 5*bufferBytes))
		look()
		r.write("a.log", events("hidden", "c"))
	}},
	"a power cut leaves zeros before a line": {want: "a b rejected c", do: func(r *rig, _ func()) {
		r.write("a.log", strings.Repeat("\x00", 100)+events("c"))
	}},
	"truncated beside an old file that can never be read": {want: "a b gap c", do: func(r *rig, _ func()) {
		r.write("a.log.9.xz", "\xfd7zXZ\x00")
		r.truncate("a.log")
		r.write("a.log", events("c"))
		r.settle()
		r.check("a", "b", "gap", "c")
		r.truncate("a.log.9.xz")
	}},
	"a damaged compressed file": {want: "a b c gap", do: func(r *rig, _ func()) {
		packed := r.compressed(events("c"), ".gz")
		r.write("a.log.1.gz", packed[:len(packed)-4])
	}},
	"rotation removes a file that was never read": {want: "a b c d", wantDown: "a b gap d", do: func(r *rig, look func()) {
		r.rename("a.log", "a.log.1")
		if r.follower != nil {
			r.write("a.log", events("c"))
		}
		look()
		r.write("a.log", "")
		r.rename("a.log", "a.log.1")
		r.write("a.log", events("d"))
	}},
	"a duplicate is the last line": {want: "a b c", do: func(r *rig, _ func()) {
		r.write("a.log", strings.Repeat(`{"event_id":"1","action":"c","outcome":"success"}`+"\n", 2))
		r.run()
		for range 8 { // which is more than the duplicate window
			_, err := r.log.RotateKey(r.t.Context(), engine.Actor{})
			logtest.Check(r.t, err)
		}
	}},
}

func TestScenarios(t *testing.T) {
	t.Parallel()
	for name, s := range scenarios {
		for _, down := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/down=", down), func(t *testing.T) {
				t.Parallel()
				r := newRig(t, "a.log")
				r.write("a.log", events("a", "b"))
				r.run()
				look, want := r.run, s.want
				if down {
					r.kill()
					look, want = func() {}, cmp.Or(s.wantDown, s.want)
				}
				s.do(r, look)
				r.checkForGood(strings.Fields(want)...)
			})
		}
	}
}

func TestAGenerationThatCameAndWentIsAGap(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a.log")
	r.write("a.log.1", events("a"))
	r.settle()
	r.kill()
	r.remove("a.log.1")
	r.write("a.log.1", events("c"))
	r.checkForGood("a", "gap", "c")
	if status := r.follower.Status()[0]; status.Gaps != 1 {
		t.Errorf("the status is %+v", status)
	}
}

func TestARepointedLink(t *testing.T) {
	t.Parallel()
	r := newRig(t, "current")
	point := func(target string) {
		logtest.Check(t, os.Symlink(target, r.path("next")))
		r.rename("next", "current")
		r.write(target, events("same", target))
	}
	point("one")
	r.run()
	r.write("one", events("late"))
	point("two")
	r.run()
	r.kill()
	r.write("two", events("later"))
	point("three")
	r.checkForGood("same", "one", "late", "same", "two", "later", "same", "three")
}

func TestRenamedAsideAndCopied(t *testing.T) {
	t.Parallel()
	for _, glob := range []string{"a.log", "a.log*"} {
		r := newRig(t, glob)
		r.write("a.log", events("a", "a"))
		r.run()
		r.rename("a.log", "a.log.tmp")
		r.write("a.log", events("b"))
		r.write("a.log.1", r.read("a.log.tmp"))
		r.run()
		r.remove("a.log.tmp")
		r.checkForGood("a", "a", "b")
	}
}

func TestRotatedIntoAnotherFolder(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a.log")
	r.write("a.log", events("a"))
	r.run()
	r.kill()
	logtest.Check(t, os.Mkdir(r.path("old"), 0o755))
	r.write("a.log", events("b"))
	r.rename("a.log", "old/a.log.1")
	r.compress("old/a.log.1", ".zst", func() {})
	r.write("a.log", events("c"))
	r.settings.Rotated = r.path("old/*")
	r.checkForGood("a", "b", "c")
}

func TestCSV(t *testing.T) {
	t.Parallel()
	const header = "action,outcome,reason\r\n"
	r := newRig(t, "*.csv")
	r.write("x.csv", header+"a,success,5\" disk\r\nb,success,\"two\n")
	r.run()
	r.check("a")
	r.kill()
	r.write("x.csv", "lines\"\r\nshort\r\n")
	r.write("y.csv", header+"c,success,\r\n")
	r.checkForGood("a", "b", "rejected", "c")
}

func TestTroubleShowsAndPasses(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a.log")
	shows := func(problem string, lag int) {
		t.Helper()
		_ = r.step() // the status has its error
		if status := r.follower.Status()[0]; !strings.Contains(status.Error, problem) || status.LagBytes != int64(lag) {
			t.Fatalf("the status is %+v, want %q and a lag of %d", status, problem, lag)
		}
	}
	shows("no file matches", 0)
	r.write("a.log.1.xz", "\xfd7zXZ\x00")
	r.write("a.log", events("b"))
	shows("neither gzip nor zstd", 6+len(events("b")))
	r.check()
	r.truncate("a.log.1.xz")
	r.write("a.log.1.xz", r.compressed(events("a"), ".gz"))
	r.run()
	r.check("a", "b")

	r.disk.Inject(func(op, _ string) bool { return op == "write" })
	r.write("a.log", events("c"))
	shows("injected", len(events("c")))
	r.remove("a.log")
	r.write("a.log", events("d"))
	shows("injected", len(events("c", "d")))
	r.remove("a.log")
	r.mendDisk()
	r.checkForGood("a", "b", "c", "d")
}

func TestAFileThatVanishesUnreadIsAGap(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a.log")
	r.write("a.log.1.xz", "\xfd7zXZ\x00")
	r.write("a.log", events("a"))
	r.settle()
	r.check("a")
	r.remove("a.log.1.xz")
	r.checkForGood("a", "gap")
}

func TestLogrotate(t *testing.T) {
	t.Parallel()
	logrotate, err := exec.LookPath("/usr/sbin/logrotate") // which is not on every user's PATH
	if err != nil {
		logrotate = need.Program(t, "logrotate")
	}
	zstd := "compress\ncompresscmd " + need.Program(t, "zstd") + "\ncompressext .zst\ncompressoptions -q"
	for _, directives := range []string{
		"create", "nocreate\ncompress", "create\ncompress\ndelaycompress", "copytruncate", "copytruncate\ncompress", "renamecopy\ncreate",
		"create\n" + zstd, "copytruncate\ndelaycompress\n" + zstd, "create\ncompress\ndateext", "copytruncate\ncompress\ndelaycompress\ndateext",
	} {
		for _, glob := range []string{"a.log", "a.log*"} {
			t.Run(glob+" "+directives, func(t *testing.T) {
				t.Parallel()
				r, own := newRig(t, glob), t.TempDir()
				var want []string
				write := func() {
					actions := []string{"same", fmt.Sprint("e", len(want)), "same"}
					want = slices.Concat(want, actions)
					r.write("a.log", events(actions...))
				}
				for round := range 8 {
					write()
					if round == 3 { // and it stays down for three rotations
						r.kill()
					} else if round < 3 || round > 5 {
						r.run()
					}
					write()
					// The round stands in for a date that changes.
					settings := fmt.Sprintf("%s {\nrotate 20\ndateformat -%%Y%%m%%d%d\n%s\n}\n", r.path("a.log"), round, directives)
					logtest.Check(t, os.WriteFile(own+"/conf", []byte(settings), 0o600))
					command := exec.Command(logrotate, "--force", "--state", own+"/state", own+"/conf")
					ended := make(chan error, 1)
					go func() {
						if output, err := command.CombinedOutput(); err != nil {
							ended <- fmt.Errorf("%w: %s", err, output)
						}
						close(ended)
					}()
					for running := true; running; {
						select {
						case err := <-ended:
							logtest.Check(t, err)
							running = false
						case <-time.After(time.Millisecond):
							if r.follower != nil {
								logtest.Check(t, r.step())
							}
						}
					}
				}
				r.checkForGood(want...)
			})
		}
	}
}

func TestAVolumeThatIsMountedLateIsNotSealedAgain(t *testing.T) {
	t.Parallel()
	r := newRig(t, "volume/a.log")
	logtest.Check(t, os.Mkdir(r.path("volume"), 0o755))
	r.write("volume/a.log.1", events("a"))
	r.write("volume/a.log", events("b"))
	r.settle()
	r.kill()
	r.rename("volume", "unmounted")
	r.settle()
	r.kill()
	r.settle()
	r.check("a", "b", "gap")
	r.rename("unmounted", "volume")
	r.write("volume/a.log", events("c"))
	r.checkForGood("a", "b", "gap", "c")
}

func TestLinesSeenAfterTheCopyAndTruncatedUnreadAreAGap(t *testing.T) {
	t.Parallel()
	r := newRig(t, "a.log")
	r.write("a.log", events("a"))
	r.run()
	r.write("a.log", events("b"))
	r.write("a.log.1", r.read("a.log"))
	r.write("a.log", events("lost"))
	logtest.Check(t, r.follower.scan()) // which is as far as a step gets while the log's disk is full
	r.truncate("a.log")
	r.write("a.log", events("c"))
	r.checkForGood("a", "gap", "b", "c")
}
