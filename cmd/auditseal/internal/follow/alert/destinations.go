package alert

import (
	"fmt"
	"time"

	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/util/units"
)

// witnessInterval is long, since each check reads the witnesses' files.
const witnessInterval = 2 * time.Second

// A sinkTarget is where the log ended at some time. A busy sink always has some lag,
// so what counts is how long it takes to reach a target.
type sinkTarget struct {
	end int64
	at  time.Time
}

// watchSinks raises and clears [SinkBehind].
func (f *follower) watchSinks() {
	rule, enabled := f.ruleSet.Load().enabled[SinkBehind]
	targets, now := map[string]sinkTarget{}, f.log.Now()
	for _, s := range f.log.Sinks() {
		target, known := f.sinkTargets[s.Name]
		late := known && now.Sub(target.at) >= rule.Window
		switch missing := target.end - s.NextSeq; {
		case !enabled:
			continue
		case !known || missing < rule.Count || now.Before(target.at):
			if s.Lag < rule.Count || known && !late {
				f.Clear(SinkBehind, s.Name)
			}
			target = sinkTarget{s.NextSeq + s.Lag, now}
		case late:
			message := fmt.Sprintf("the sink %s is %s behind, and has lacked seq %d for over %s", s.Name, units.Count(s.Lag, "record"), s.NextSeq, formatWindow(rule.Window))
			if s.Failing {
				message += ": " + s.Error
			}
			f.Raise(SinkBehind, s.Name, message)
		}
		targets[s.Name] = target
	}
	f.sinkTargets = targets
	f.clearWhere(SinkBehind, func(name string) bool { _, running := targets[name]; return !running })
}

// watchWitnesses raises and clears the conflicts that the witnesses' and the archive's
// followers have saved in the folder.
func (f *follower) watchWitnesses() {
	if time.Since(f.witnessesReadAt) < witnessInterval {
		return
	}
	f.witnessesReadAt = time.Now()
	f.watchArchive()
	all, err := witnesspos.ReadAll(f.log.FS(), f.log.ID(), nil)
	if err != nil {
		f.warn("cannot read what the witnesses said", err)
		return
	}
	conflicts := map[string]bool{}
	for _, s := range all {
		if s.Conflict != "" {
			conflicts[f.sanitize(s.Name, maxText)] = true
			f.Raise(WitnessConflict, s.Name, fmt.Sprintf("the witness %s contradicts this log: %s", s.Name, s.Conflict))
		}
	}
	f.clearWhere(WitnessConflict, func(name string) bool { return !conflicts[name] })
}

func (f *follower) watchArchive() {
	p := archivepos.Read(f.log.FS(), f.log.ID(), "")
	for _, earlier := range f.log.PredecessorArchives() {
		if p == nil || p.Conflict == "" {
			p = earlier
		}
	}
	if p == nil || p.Conflict == "" {
		f.clearWhere(ArchiveConflict, func(string) bool { return true })
		return
	}
	f.Raise(ArchiveConflict, p.URL, "the archive contradicts this log: "+p.Conflict)
}

// watchOldCopy raises an alert that no record can hold, since the log takes none. It shows in
// the diagnostics and the metrics.
func (f *follower) watchOldCopy() {
	if err := f.store.OldCopy(); err != nil {
		f.Raise(OldCopy, f.log.ID(), err.Error())
	} else {
		f.Clear(OldCopy, f.log.ID())
	}
}
