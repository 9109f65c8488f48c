package alert

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/verify"
)

const firstVerifyDelay = 10 * time.Second

// ErrNoFolder answers a request to verify a log that keeps nothing on disk.
var ErrNoFolder = errors.New("this log has no folder to verify")

// A Verification is the state of the watcher's checks of the log's integrity.
type Verification struct {
	// Report is the newest, or nil, and At is when it was finished. It must not be changed.
	Report *verify.Report
	At     time.Time
	// Err says why the newest attempt gave no report.
	Err error
	// While one is Running, Done of Total bytes have been read.
	Running     bool
	Done, Total int64
}

// A verifier lets one verification run at a time, which all callers share.
type verifier struct {
	mu       sync.Mutex
	status   Verification
	current  *verifyRun
	replaced chan struct{}
}

// A verifyRun is one verification. Its result may be read once done is closed.
type verifyRun struct {
	done   chan struct{}
	report *verify.Report
	err    error
}

// Verification returns the newest result, and the progress of the next. It does not wait.
func (w *Watcher) Verification() Verification {
	w.verifier.mu.Lock()
	defer w.verifier.mu.Unlock()
	return w.verifier.status
}

// Verify checks the log and its index, and raises or clears the alerts about
// them. It joins a verification that is running, and one goes on if ctx ends.
func (w *Watcher) Verify(ctx context.Context) (*verify.Report, error) {
	r, err := w.startOrJoin()
	if err != nil {
		return nil, err
	}
	select {
	case <-r.done:
		return r.report, r.err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// startOrJoin returns the running verification, or starts one.
func (w *Watcher) startOrJoin() (*verifyRun, error) {
	if w.log.Folder() == nil {
		return nil, ErrNoFolder
	}
	v := &w.verifier
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.current != nil || w.ctx.Err() != nil {
		return v.current, w.ctx.Err()
	}
	r := &verifyRun{done: make(chan struct{})}
	v.current, v.status.Running = r, true
	w.running.Go(func() {
		defer close(r.done)
		r.report, r.err = w.verifyUntilConfirmed()
		w.raiseFindings(r)
		v.mu.Lock()
		defer v.mu.Unlock()
		v.current, v.status = nil, (Verification{Report: v.status.Report, At: v.status.At, Err: r.err})
		if r.err == nil {
			v.status.Report, v.status.At = r.report, w.log.Now()
		}
	})
	return r, nil
}

// verifyUntilConfirmed reports only what two passes in a row find. The writer changes
// files during a pass, but never in the same place twice, while damage stays where it
// is.
func (w *Watcher) verifyUntilConfirmed() (*verify.Report, error) {
	const passes = 5
	opts := verify.Options{Index: true, Now: w.log.Now, Progress: func(done, total int64) {
		w.verifier.mu.Lock()
		defer w.verifier.mu.Unlock()
		w.verifier.status.Done, w.verifier.status.Total = done, total
	}}
	var before map[findingKey]bool
	err := errors.New("the log changed under each attempt to verify it")
	for pass := range passes {
		report, passErr := verify.FS(w.ctx, w.log.FS(), opts)
		if passErr != nil {
			err = passErr
			if w.ctx.Err() != nil {
				break
			}
			continue
		}
		found := map[findingKey]bool{}
		for _, finding := range report.Findings {
			found[keyOfFinding(finding)] = true
		}
		confirmed := slices.DeleteFunc(slices.Clone(report.Findings), func(f verify.Finding) bool { return !before[keyOfFinding(f)] })
		if len(confirmed) == len(report.Findings) || len(confirmed) > 0 && pass == passes-1 {
			report.Findings = confirmed
			return report, nil
		}
		before = found
	}
	return nil, err
}

// A findingKey identifies a finding from one pass to the next.
type findingKey struct {
	code, file string
	seq        int64
}

func keyOfFinding(f verify.Finding) findingKey {
	at := findingKey{code: f.Code, file: subjectOf(f.File)}
	if f.Seqs != nil {
		at.seq = f.Seqs.First
	}
	return at
}

// subjectOf gives a file the same name before and after it is compressed.
func subjectOf(file string) string { return strings.TrimSuffix(file, ".zst") }

// raiseFindings gives each damaged file an episode, so that old damage does not hide new.
func (w *Watcher) raiseFindings(r *verifyRun) {
	if r.err != nil {
		if w.ctx.Err() != nil {
			return
		}
		w.logger.Error("auditseal: cannot verify the log", "error", r.err)
		if _, err := folder.ReadPublic(w.log.FS()); err != nil {
			w.Raise(LogDamaged, folder.PublicKeys, "the log cannot be verified: "+err.Error())
		}
		return
	}
	damaged := map[string]map[string]bool{LogDamaged: {}, IndexDamaged: {}}
	advice := map[string]string{LogDamaged: "; run auditseal repair"}
	for _, finding := range r.report.Findings {
		rule, subject := LogDamaged, subjectOf(finding.File)
		if strings.HasPrefix(finding.File, folder.Index+"/") {
			rule = IndexDamaged
		}
		if finding.Code != "torn_tail" { // a failed write, which the writer knows of and repairs
			damaged[rule][w.sanitize(subject, maxText)] = true
			w.Raise(rule, subject, finding.String()+advice[rule])
		}
	}
	if len(damaged[LogDamaged]) > 0 {
		delete(damaged, IndexDamaged) // which was not looked at
	}
	for rule, subjects := range damaged {
		w.clearWhere(rule, func(subject string) bool { return !subjects[subject] })
	}
}

func (w *Watcher) verifyRegularly() {
	for last, first := time.Now(), true; ; {
		var due <-chan time.Time
		if pause := w.ruleSet.Load().verifyInterval; pause > 0 {
			if first {
				pause = min(pause, firstVerifyDelay)
			}
			due = time.After(pause - time.Since(last))
		}
		select {
		case <-due:
			_, _ = w.Verify(w.ctx) // it raises its own alerts
			last, first = time.Now(), false
		case <-w.verifier.replaced:
		case <-w.ctx.Done():
			return
		}
	}
}
