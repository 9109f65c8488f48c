package backup_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/fstest"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/backup"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/succession"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

var settings = auditseal.Options{SegmentSize: 16 << 10, Protect: []string{"principal"}}

// flip stands in for encryption, and is its own reverse.
func flip(text []byte) ([]byte, error) {
	text = bytes.Clone(text)
	for i := range text {
		text[i] ^= 0xff
	}
	return text, nil
}

var modes = map[string]backup.Options{"clear": {}, "encrypted": {Encrypt: flip, Recipients: "ops"}}

type step func(*auditseal.Log) error

// add appends commits of five events of a person.
func add(t *testing.T, person string, commits int) step {
	return func(log *auditseal.Log) (err error) {
		for range commits {
			events := logtest.Events(5)
			for i := range events {
				events[i].ID, events[i].Principal, events[i].Tenant = "", person, ""
			}
			_, failure := log.AppendBatch(t.Context(), events)
			err = errors.Join(err, failure)
		}
		return err
	}
}

func erase(t *testing.T, person string) step {
	return func(log *auditseal.Log) error { _, err := log.Erase(t.Context(), person, ""); return err }
}

func rotate(t *testing.T) step {
	return func(log *auditseal.Log) error {
		_, err := control.Of(log).RotateKey(t.Context(), engine.Actor{})
		return err
	}
}

func prune(t *testing.T, files int) step {
	return func(log *auditseal.Log) error {
		_, err := control.Of(log).Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: files, AllowShort: true}})
		return err
	}
}

// write opens the log in dir, takes the steps, and returns the closed log's files.
func write(t *testing.T, dir string, steps ...step) fstest.MapFS {
	t.Helper()
	log := logtest.Open(t, dir, settings)
	for _, do := range steps {
		logtest.Check(t, do(log))
	}
	logtest.Check(t, log.Close())
	files := logtest.Load(t, dir)
	for _, file := range files {
		file.ModTime = time.Time{}
	}
	return files
}

func run(t *testing.T, to disk.FS, from fs.FS, opts backup.Options) *backup.Result {
	t.Helper()
	result, err := backup.Run(t.Context(), to, from, opts)
	logtest.Check(t, err)
	if result.Damage != nil {
		t.Fatalf("damage: %q", result.Damage)
	}
	logtest.Verify(t, to, verify.Options{}, verify.Intact)
	return result
}

func restore(t *testing.T, to disk.FS, from fs.FS) *succession.Result {
	t.Helper()
	opened, err := backup.Open(from, flip)
	logtest.Check(t, err)
	result, err := succession.Create(t.Context(), to, succession.Options{From: opened, Store: store.Options{Now: time.Now, Logger: logtest.Quiet()}})
	if err != nil || !result.Endorsed {
		t.Fatalf("%v: %+v", err, result)
	}
	return result
}

func successor(t *testing.T, from fs.FS) string {
	path := logtest.Dir(t)
	dir, err := disk.OpenLocked(path)
	logtest.Check(t, err)
	defer dir.Close()
	restore(t, dir, from)
	return path
}

// people returns the names of those whose keys a backup has for the log in dir.
func people(t *testing.T, from fs.FS, dir string) string {
	opened, err := backup.Open(from, flip)
	logtest.Check(t, err)
	log, err := fs.Sub(opened, dir)
	logtest.Check(t, err)
	var names []string
	for k, err := range privacy.KeyLines(log) {
		logtest.Check(t, err)
		if k.Whole {
			names = append(names, strings.Split(string(k.Text), `"`)[7])
		}
	}
	slices.Sort(names)
	return strings.Join(names, " ")
}

func with(files fstest.MapFS, name string, data []byte) fstest.MapFS {
	files = maps.Clone(files)
	files[name] = &fstest.MapFile{Data: data, Mode: 0o600, ModTime: time.Unix(1, 0)}
	return files
}

func spoil(files fstest.MapFS, name string, at int) fstest.MapFS {
	data := bytes.Clone(files[name].Data)
	data[at] ^= 1
	return with(files, name, data)
}

func TestAFailureAtAnyPointLeavesTheEarlierBackupWhole(t *testing.T) {
	dir := successor(t, write(t, logtest.Dir(t), add(t, "kim", 8)))
	stages := []fstest.MapFS{
		write(t, dir, add(t, "ana", 1)),
		write(t, dir, add(t, "ben", 2)), // within the segment
		write(t, dir, rotate(t), add(t, "eve", 8), erase(t, "kim"), prune(t, 4)),
		write(t, dir, add(t, "ana", 8), rotate(t), add(t, "joe", 20), prune(t, 2)), // leaves a gap
	}
	for name, opts := range modes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			earlier, end := faultfs.New(1), int64(0)
			for stage, source := range stages {
				for n, fired := 0, true; fired; n++ {
					to, left := earlier.PowerCut(), n
					fired = false
					killed := n%2 == 0 // or else only this one operation fails
					var failed string
					to.Inject(func(op, name string) bool {
						if opts.Encrypt != nil && !strings.Contains(name, folder.Private) { // the rest is the same in the clear
							return fired && killed
						}
						if left == 0 {
							failed = op
						}
						left--
						fired = fired || left < 0
						return left == -1 || fired && killed
					})
					_, err := backup.Run(t.Context(), to, source, opts)
					to.Inject(nil)
					if !fired {
						logtest.Check(t, err)
					}
					cut := to.PowerCut()
					if stage > 0 {
						logtest.Verify(t, to, verify.Options{}, verify.Intact)
					}
					if failed == "open" && err != nil { // it stopped as at the next change, which has its own turn
						continue
					}
					if stage > 0 {
						logtest.Verify(t, cut, verify.Options{}, verify.Intact)
						if got := restore(t, faultfs.New(2), cut); got.CopySeq+1 < end || got.LostKeys > 0 && stage != 2 {
							t.Fatalf("stage %d, operation %d: %+v", stage, n, got)
						}
					}
					if n%3 == 0 {
						to = cut
					}
					run(t, to, source, opts)
					logtest.Verify(t, to.PowerCut(), verify.Options{}, verify.Intact)
				}
				result := run(t, earlier, source, opts)
				if end = result.End; (stage == 3) != (result.Missed != nil) {
					t.Errorf("stage %d missed %v", stage, result.Missed)
				}
			}
		})
	}
}

// A power cut can keep the end of an append, and lose its middle.
func TestAnAppendWithAHoleIsNoPartOfTheBackup(t *testing.T) {
	dir, to := logtest.Dir(t), faultfs.New(1)
	early, late := write(t, dir, add(t, "ana", 1)), write(t, dir, add(t, "ana", 2))
	end := run(t, to, early, backup.Options{}).End
	name := logtest.Segments(t, early)[0].Name()
	torn := bytes.Clone(late[name].Data)
	clear(torn[len(early[name].Data)+100:][:1000])
	logtest.Check(t, disk.WriteFile(to, name, torn))
	logtest.Verify(t, to, verify.Options{}, verify.Intact)
	if got := restore(t, faultfs.New(2), to); got.CopySeq != end-1 {
		t.Errorf("%+v", got)
	}
	run(t, to, late, backup.Options{})
}

// turning is one folder until a file has been opened often enough, and then another.
type turning struct {
	before, after fs.FS
	left          int
}

func (f *turning) Open(name string) (fs.File, error) {
	f.left--
	if f.left >= 0 {
		return f.before.Open(name)
	}
	return f.after.Open(name)
}

func TestTheWriterMayMoveOnBetweenAnyTwoReads(t *testing.T) {
	dir, earlier := logtest.Dir(t), faultfs.New(1)
	run(t, earlier, write(t, dir, add(t, "ana", 7)), backup.Options{})
	before := write(t, dir, add(t, "ben", 1))
	for _, after := range []fstest.MapFS{
		write(t, dir, add(t, "eve", 8), rotate(t), erase(t, "ben")),
		write(t, dir, add(t, "joe", 8), prune(t, 1)),
	} {
		for n := 0; ; n++ {
			source := &turning{before, after, n}
			run(t, earlier.PowerCut(), source, backup.Options{})
			if source.left >= 0 {
				break
			}
		}
	}
}

func TestARepeatedRunCopiesWhatIsNew(t *testing.T) {
	dir, to := logtest.Dir(t), faultfs.New(1)
	before := write(t, dir, add(t, "ana", 20), rotate(t), add(t, "ana", 1))
	if first := run(t, to, before, backup.Options{}); !first.First || first.Records != first.End {
		t.Errorf("%+v", first)
	}
	after := write(t, dir, func(log *auditseal.Log) error { logtest.Append(t, log, logtest.Event(1000)); return nil })
	records := logtest.Records(t, after)
	if again := run(t, to, after, backup.Options{}); again.First || again.Records != 1 || again.Bytes != int64(len(records[len(records)-1].Line)+1) {
		t.Errorf("%+v", again)
	}
	to.Inject(func(op, _ string) bool { return op == "write" })
	if idle := run(t, to, after, backup.Options{}); idle.Bytes != 0 {
		t.Errorf("%+v", idle)
	}
	for name := range to.Snapshot() {
		if strings.Contains(name, "integrity") {
			t.Errorf("the backup has %s", name)
		}
	}
	if _, err := auditseal.Open(logtest.Save(t, to.Snapshot()), settings); err == nil || !strings.Contains(err.Error(), "auditseal restore") {
		t.Errorf("opening a backup gives %v", err)
	}
}

func TestALogIsBackedUpWhileItChanges(t *testing.T) {
	dir, to := logtest.Dir(t), faultfs.New(1)
	log := logtest.Open(t, dir, settings)
	var writer sync.WaitGroup
	done := make(chan struct{})
	defer writer.Wait()
	writer.Go(func() {
		defer close(done)
		for n := range 25 {
			person := fmt.Sprint("p", n)
			for _, do := range []step{add(t, person, 6), rotate(t), add(t, "ana", 3), erase(t, person), prune(t, 3)} {
				if err := do(log); err != nil {
					t.Error(err)
				}
			}
		}
	})
	for last := false; !last; {
		select {
		case <-done:
			last = true
		default:
		}
		run(t, to, os.DirFS(dir), modes["encrypted"])
	}
	if got := restore(t, faultfs.New(2), to); got.LostKeys > 0 || len(got.Policy.Erased) != 25 || people(t, to, ".") != "ana" {
		t.Errorf("%+v, with the keys of %s", got, people(t, to, "."))
	}
}

func TestAnotherHistoryIsRefused(t *testing.T) {
	dir, to := logtest.Dir(t), faultfs.New(1)
	old := write(t, dir, add(t, "ana", 8))
	current := write(t, dir, add(t, "ana", 2))
	run(t, to, current, modes["encrypted"])
	before := to.Snapshot()
	for want, source := range map[string]fs.FS{
		"rolled back":  old,
		"a fork":       write(t, logtest.Save(t, old), add(t, "ben", 9)),
		"another log":  write(t, logtest.Dir(t), add(t, "ana", 1)),
		"hold both":    os.DirFS(successor(t, to)),
		"in the clear": current,
	} {
		opts := modes["encrypted"]
		if want == "in the clear" {
			opts = backup.Options{}
		}
		if _, err := backup.Run(t.Context(), to, source, opts); !errors.Is(err, backup.ErrRefused) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if !maps.EqualFunc(before, to.Snapshot(), func(a, b *fstest.MapFile) bool { return bytes.Equal(a.Data, b.Data) }) {
			t.Errorf("%s: the backup was changed", want)
		}
	}
	own, err := disk.OpenLocked(dir)
	logtest.Check(t, err)
	defer own.Close()
	if _, err := backup.Run(t.Context(), own, current, backup.Options{}); !errors.Is(err, backup.ErrRefused) {
		t.Errorf("backing up into a log gives %v", err)
	}
}

func TestDamageIsSaidAndReplacesNothingGood(t *testing.T) {
	dir := logtest.Dir(t)
	early := write(t, dir, add(t, "ana", 16))
	late := write(t, dir, add(t, "ana", 24))
	held, all := logtest.Segments(t, early), logtest.Segments(t, late)
	for i, info := range all {
		for kind, source := range map[string]fstest.MapFS{"changed": spoil(late, info.Name(), len(late[info.Name()].Data)/2), "emptied": with(late, info.Name(), nil)} {
			to := faultfs.New(1)
			run(t, to, early, backup.Options{})
			result, err := backup.Run(t.Context(), to, source, backup.Options{})
			logtest.Check(t, err)
			if want := int64(len(logtest.Records(t, late))); result.Damage == nil || result.End != want && i < len(all)-1 {
				t.Errorf("%s %s: %+v", info.Name(), kind, result)
			}
			if i < len(held)-1 {
				logtest.Verify(t, to, verify.Options{}, verify.Intact)
			}
			run(t, to, late, backup.Options{}) // once the source is repaired, so is the backup
		}
	}
	to := faultfs.New(1)
	run(t, to, late, backup.Options{})
	logtest.Check(t, errors.Join(to.Remove(all[1].Name()), disk.WriteFile(to, all[2].Name(), []byte("rot"))))
	run(t, to, late, backup.Options{})
}

func TestFollowedFilesKeepTheirPositions(t *testing.T) {
	const cache, keys = `{"state":1}`, `{"next":1}`
	source := with(with(write(t, logtest.Dir(t), add(t, "ana", 1)), folder.FollowCache, []byte(cache)), folder.FollowKeys, []byte(keys))
	for name, opts := range modes {
		to, restored := faultfs.New(1), faultfs.New(2)
		run(t, to, source, backup.Options{})
		result, err := backup.Run(t.Context(), to, spoil(source, folder.FollowKeys, 0), opts)
		logtest.Check(t, err)
		earlier := folder.PredecessorDir(restore(t, restored, to).Predecessor.Log)
		files := restored.Snapshot()
		if result.Damage == nil || string(files[folder.FollowKeys].Data) != keys || string(files[earlier+"/"+folder.FollowCache].Data) != cache {
			t.Errorf("%s: %+v", name, result)
		}
	}
}

func TestKeysLeaveOnlyWithAnErasure(t *testing.T) {
	first := write(t, logtest.Dir(t), add(t, "kim", 1), add(t, "lou", 1))
	public, err := folder.ReadPublic(first)
	logtest.Check(t, err)
	dir := successor(t, first)
	early := write(t, dir, add(t, "ana", 1), add(t, "ben", 1), add(t, "eve", 1))
	late := write(t, dir, add(t, "joe", 1), erase(t, "ben"), erase(t, "kim"))
	old := early[folder.People].Data
	unerased := with(late, folder.People, slices.Concat(old, late[folder.People].Data[len(old):]))
	for name, opts := range modes {
		for want, source := range map[string]fstest.MapFS{
			"ana eve joe":  spoil(late, folder.People, 40),
			"ana eve":      with(late, folder.People, nil),
			"ana eve joe ": with(unerased, "private/identity.key", []byte("rot")),
		} {
			for _, earlier := range []backup.Options{{}, opts, {Encrypt: opts.Encrypt, Recipients: "others"}} {
				to := faultfs.New(1)
				run(t, to, early, earlier)
				result, err := backup.Run(t.Context(), to, source, opts)
				logtest.Check(t, err)
				got := people(t, to, ".") + "/" + people(t, to, folder.PredecessorDir(public.Log))
				if got != strings.TrimSpace(want)+"/lou" || result.Damage == nil || result.Destroyed != 2 {
					t.Errorf("%s: has the keys of %s, want %s: %+v", name, got, want, result)
				}
				if lost := restore(t, faultfs.New(2), to).LostKeys; (lost == 0) != strings.Contains(want, "joe") {
					t.Errorf("%s, %s: %d keys are lost", name, want, lost)
				}
				for file, content := range to.Snapshot() {
					if opts.Encrypt != nil && (strings.Contains(file, "private/") || bytes.Contains(content.Data, []byte(`"ana"`))) {
						t.Errorf("%s is in the clear", file)
					}
				}
				if _, err := backup.Open(to, nil); errors.Is(err, backup.ErrEncrypted) != (opts.Encrypt != nil) {
					t.Errorf("%s: opening it without a key gives %v", name, err)
				}
			}
		}
	}
}

// The backup's own segments are searched for rotations before its journal is written, and a last
// segment of one record lies within what that search has already covered.
func TestAFirstBackupKnowsTheKeysOfPrunedRotations(t *testing.T) {
	alone := func(log *auditseal.Log) error {
		_, err := log.Append(t.Context(), auditseal.Event{Action: "upload", Outcome: auditseal.Success, Detail: []slog.Attr{slog.String("text", strings.Repeat("a ", 10<<10))}})
		return err
	}
	source := write(t, logtest.Dir(t), rotate(t), add(t, "ana", 20), prune(t, 2), alone, alone)
	records := logtest.Records(t, source)
	if result := run(t, faultfs.New(1), source, backup.Options{}); result.End != records[len(records)-1].Seq+1 {
		t.Errorf("it reaches up to seq %d, and the log up to %d", result.End-1, records[len(records)-1].Seq)
	}
}
