package alert

import (
	"fmt"
	"time"

	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/util/units"
)

// witnessInterval is long, since a look at the witnesses reads their files.
const witnessInterval = 2 * time.Second

// A sinkTarget is where the log ended at some time. A busy sink always has a lag, so
// it is timed on its way to a mark.
type sinkTarget struct {
	end int64
	at  time.Time
}

func (f *follower) watchSinks() {
	rule, enabled := f.ruleSet.Load().enabled[SinkBehind]
	marks, now := map[string]sinkTarget{}, f.log.Now()
	for _, s := range f.log.Sinks() {
		m, known := f.sinkTargets[s.Name]
		late := known && now.Sub(m.at) >= rule.Window
		switch lacks := m.end - s.NextSeq; {
		case !enabled:
			continue
		case !known || lacks < rule.Count || now.Before(m.at):
			if s.Lag < rule.Count || known && !late {
				f.Clear(SinkBehind, s.Name)
			}
			m = sinkTarget{s.NextSeq + s.Lag, now}
		case late:
			message := fmt.Sprintf("the sink %s is %s behind, and has lacked seq %d for over %s", s.Name, units.Count(s.Lag, "record"), s.NextSeq, formatWindow(rule.Window))
			if s.Failing {
				message += ": " + s.Error
			}
			f.Raise(SinkBehind, s.Name, message)
		}
		marks[s.Name] = m
	}
	f.sinkTargets = marks
	f.clearWhere(SinkBehind, func(name string) bool { _, runs := marks[name]; return !runs })
}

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
	if p == nil || p.Conflict == "" {
		f.clearWhere(ArchiveConflict, func(string) bool { return true })
		return
	}
	f.Raise(ArchiveConflict, p.URL, "the archive contradicts this log: "+p.Conflict)
}
