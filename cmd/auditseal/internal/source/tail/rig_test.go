//go:build unix

package tail

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// A rig steps a follower by hand, over real files and into a log whose disk can fail.
type rig struct {
	t           *testing.T
	dir         string
	settings    Settings
	disk        *faultfs.FS
	log         *control.Log
	follower    *Follower
	segmentSize int64
	protect     []string
	// earlier is what the predecessors have sealed.
	earlier []string
	// ahead is how far the follower's clock is ahead of the files'.
	ahead time.Duration
}

func newRig(t *testing.T, glob string) *rig {
	r := &rig{t: t, dir: t.TempDir(), disk: faultfs.New(1)}
	r.settings.Path = r.path(glob)
	r.start()
	t.Cleanup(r.kill)
	return r
}

func (r *rig) path(name string) string { return filepath.Join(r.dir, name) }

func (r *rig) start() {
	config := engine.Config{Files: r.disk}
	config.Store.Now, config.Store.Logger, config.Store.DuplicateWindow, config.Policy.Timeout = time.Now, logtest.Quiet(), 2, time.Minute
	config.Limits.Bytes, config.Store.SegmentSize = 2*bufferBytes, r.segmentSize
	config.Gate.Protect = r.protect
	var err error
	r.log, err = control.Open("", config, retention.Rules{})
	logtest.Check(r.t, err)
	r.follower, err = newFollower(r.log, []Settings{r.settings})
	logtest.Check(r.t, err)
	r.follower.now = func() time.Time { return time.Now().Add(r.ahead) }
}

// kill keeps only what a power cut would.
func (r *rig) kill() {
	if r.follower != nil {
		left := r.disk.PowerCut()
		r.follower.closeFiles()
		_ = r.log.Close() // into the disk that is thrown away
		r.disk, r.follower = left, nil
	}
}

// mendDisk ends a fault. Another source's write then tells the log so, sooner than a probe would.
func (r *rig) mendDisk() {
	r.disk.Inject(nil)
	if r.follower != nil {
		_, err := r.log.Append(r.t.Context(), &line.Entry{Event: logtest.Event(1)})
		logtest.Check(r.t, err)
	}
}

func (r *rig) step() error {
	_, err := r.follower.step(r.t.Context())
	return err
}

// run steps until there is nothing more to do for now.
func (r *rig) run() {
	r.t.Helper()
	if r.follower == nil {
		r.start()
	}
	for range 4 {
		logtest.Check(r.t, r.step())
	}
}

// settle is run once every file has been quiet for long.
func (r *rig) settle() {
	r.t.Helper()
	for range 2 {
		r.ahead += 2 * quietPeriod
		r.run()
	}
	r.ahead = 0
}

func events(actions ...string) (text string) {
	for _, action := range actions {
		text += `{"action":"` + action + `","outcome":"success"}` + "\n"
	}
	return text
}

func (r *rig) open(name string) *os.File {
	handle, err := os.OpenFile(r.path(name), os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	logtest.Check(r.t, err)
	r.t.Cleanup(func() { handle.Close() })
	return handle
}

func (r *rig) writeTo(handle *os.File, text string) {
	_, err := handle.WriteString(text)
	logtest.Check(r.t, err)
}

func (r *rig) write(name, text string) {
	handle := r.open(name)
	r.writeTo(handle, text)
	logtest.Check(r.t, handle.Close())
}

func (r *rig) read(name string) string { return string(logtest.Read(r.t, r.dir, name)) }
func (r *rig) rename(from, to string)  { logtest.Check(r.t, os.Rename(r.path(from), r.path(to))) }
func (r *rig) remove(name string)      { logtest.Check(r.t, os.Remove(r.path(name))) }
func (r *rig) truncate(name string)    { logtest.Check(r.t, os.Truncate(r.path(name), 0)) }

func (r *rig) compressed(text, extension string) string {
	var packed bytes.Buffer
	var w io.WriteCloser = gzip.NewWriter(&packed)
	if extension == ".zst" {
		w, _ = zstd.NewWriter(&packed, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(1<<16)) // the options are valid
	}
	_, err := io.WriteString(w, text)
	logtest.Check(r.t, err)
	logtest.Check(r.t, w.Close())
	return packed.String()
}

// compress works as logrotate does, and calls between at each point where it may be seen or interrupted.
func (r *rig) compress(name, extension string, between func()) {
	packed := r.compressed(r.read(name), extension)
	info, err := os.Stat(r.path(name))
	logtest.Check(r.t, err)
	r.write(name+extension, packed[:len(packed)/2])
	between()
	r.write(name+extension, packed[len(packed)/2:])
	logtest.Check(r.t, os.Chtimes(r.path(name+extension), info.ModTime(), info.ModTime()))
	between()
	r.remove(name)
}

// sealed returns the actions of the events, with "rejected" and "gap" for those records.
func (r *rig) sealed() (actions []string) {
	actions = slices.Clone(r.earlier)
	for _, stored := range logtest.Records(r.t, r.disk.PowerCut()) {
		if stored.Submitter.Kind == submitterKind || stored.Action == "auditseal.follow.gap" {
			actions = append(actions, stored.Action[strings.LastIndexByte(stored.Action, '.')+1:])
		}
	}
	return actions
}

func (r *rig) check(want ...string) {
	r.t.Helper()
	if got := r.sealed(); !slices.Equal(got, want) {
		for _, stored := range logtest.Records(r.t, r.disk.PowerCut()) {
			if strings.HasPrefix(stored.Action, "auditseal.follow.") {
				r.t.Log(stored.Seq, strings.ReplaceAll(string(stored.Detail), r.dir, ""))
			}
		}
		r.t.Fatalf("sealed %d: %.900s\n  want %d: %.900s", len(got), fmt.Sprint(got), len(want), fmt.Sprint(want))
	}
}

// checkForGood also checks that a restart without the position file seals nothing more.
func (r *rig) checkForGood(want ...string) {
	r.t.Helper()
	r.settle()
	r.check(want...)
	r.kill()
	_ = r.disk.Remove(folder.FollowCache) // if it was saved
	r.settle()
	r.check(want...)
	if status := r.follower.Status()[0]; status.LagBytes != 0 || status.Error != "" {
		r.t.Errorf("the status is %+v", status)
	}
}
