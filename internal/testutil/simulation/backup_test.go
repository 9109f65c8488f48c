package simulation

import (
	"fmt"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/internal/backup"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/verify"
)

// A backupState is the one backup that a run keeps up.
type backupState struct {
	disk *faultfs.FS
	size int // of the history, when a run last finished
	// tainted says that it was made from a harmed folder, or that the log was rolled back since.
	tainted bool
}

// isSound reports whether a folder with some harm, or a copy of it, must be as good as new.
func (w *world) isSound(harmed map[string]harm) bool {
	for name := range harmed {
		if !strings.HasPrefix(name, "index/") {
			return false
		}
	}
	return len(w.lost) == 0 && len(w.givenUp) == 0
}

// backupView returns the backup as the model sees a folder.
func (w *world) backupView() view {
	v := view{files: readFiles(w.backup.disk.Snapshot())}
	v.lines = v.files.lines()
	for seq, r := range w.history[:min(w.backup.size, len(w.history))] {
		v.present = append(v.present, slices.Contains(v.lines[seq], r.line))
	}
	return v
}

// backUp brings the backup up to date, unless its disk loses power on the way.
func (w *world) backUp(a args) {
	w.settle()
	b := &w.backup
	if b.disk == nil {
		b.disk = faultfs.New(w.seed)
	}
	before, calls := w.backupView(), 0
	b.disk.Inject(func(string, string) bool { calls++; return a[0] == "cut" && calls >= a.int(1) })
	result, err := backup.Run(w.ctx, b.disk, w.disk.Snapshot(), backup.Options{})
	cut := a[0] == "cut" && calls >= a.int(1)
	b.disk = b.disk.PowerCut()
	b.tainted = b.tainted || !w.isSound(w.harmed) || w.faulted
	w.logger.Info("backed up", "error", err, "result", fmt.Sprintf("%+v", result))
	switch {
	case err == nil && !cut:
		b.size = int(result.End)
		if !b.tainted && (result.Damage != nil || b.size < len(w.history)) {
			failf(progress, "nothing is harmed, and a backup of %d records gives %+v", len(w.history), result)
		}
	case !cut && !b.tainted:
		failf(progress, "nothing is harmed, and a backup failed: %v", err)
	}
	after := w.backupView()
	for seq := range before.present {
		if before.has(seq) && !after.has(seq) && seq < b.size {
			failf(holdsHold, "a backup had seq %d, and has lost it", seq)
		}
	}
	if b.tainted || b.size == 0 {
		return
	}
	if report, err := verify.FS(w.ctx, after.files.fs(), verify.Options{Key: []byte(w.publicKey)}); err != nil || report.Verdict == verify.Tampered || report.Verdict == verify.Unchecked {
		failf(verdictIsTrue, "nothing is harmed, and verify does not accept the backup: %+v, %v", report, err)
	}
	for name, content := range after.files {
		for _, r := range w.history {
			if line := w.people[r.Principal]; !cut && line != "" && w.erased[r.Principal] && strings.Contains(content, keyIn(line)) {
				failf(erasedStaysGone, "the person of seq %d was erased, and the backup's %s has their key", r.Seq, name)
			}
		}
	}
}
