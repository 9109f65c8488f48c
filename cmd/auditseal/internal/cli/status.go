package cli

import (
	"cmp"
	"context"
	"io/fs"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/backups"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/tail"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/follow/archivepos"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/storage/policy"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/sink"
)

type status struct {
	folder.Summary `json:",inline"`
	Writer         string               `json:"writer,omitempty"`
	NotReady       string               `json:"not_ready,omitempty"`
	OldCopy        string               `json:"old_copy,omitempty"`
	Holds          []string             `json:"holds,omitempty"`
	PolicyProblems []string             `json:"policy_problems,omitempty"`
	Lost           []system.Lost        `json:"lost,omitempty"`
	Predecessors   []predecessorStatus  `json:"predecessors,omitempty"`
	OpenAlerts     []alert.Episode      `json:"open_alerts,omitempty"`
	Sinks          []sink.Status        `json:"sinks"`
	Witnesses      []witnesspos.Status  `json:"witnesses"`
	Archive        *archivepos.Position `json:"archive,omitempty"`
	Backup         *backups.Status      `json:"backup,omitempty"`
	Mirrors        []mirrorStatus       `json:"mirrors,omitempty"`
	Follow         []tail.Status        `json:"follow,omitempty"`
}

// A predecessorStatus describes a closed log that the folder keeps.
type predecessorStatus struct {
	Log string `json:"log"`
	// FirstSeq is past LastSeq if all its records were pruned.
	FirstSeq int64                `json:"first_seq"`
	LastSeq  int64                `json:"last_seq"`
	Through  string               `json:"through"`
	Lost     []system.Lost        `json:"lost,omitempty"`
	Archive  *archivepos.Position `json:"archive,omitempty"`

	stated *system.Predecessor
}

func (a *app) statusCommand() *cobra.Command {
	var asJSON bool
	command := &cobra.Command{
		Use:     "status",
		Short:   "Describe the log",
		Long:    "Describe the log without reading or verifying all of it.",
		Example: "  auditseal status --json",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			log, err := a.openToRead()
			if err != nil {
				return err
			}
			s := status{Writer: disk.LockHolder(a.dir), OpenAlerts: alert.ReadEpisodes(log.fsys), Follow: tail.ReadStatus(log.fsys)}
			if s.Summary, err = folder.Summarize(log.fsys, log.public); err != nil {
				return a.explainNoLog(a.dir, err)
			}
			if a.archived != nil { // the sinks and witnesses are the folder's
				a.config = &config.Config{}
			} else if err := s.readPolicy(command.Context(), log.fsys); err != nil {
				return err
			}
			s.Archive = archivepos.Read(log.fsys, log.public.Log, a.config.ArchiveURL())
			s.Backup = backups.ReadStatus(log.fsys, time.Now())
			if s.Sinks, err = delivery.ReadStatus(log.fsys, log.public.Log, a.config.SinkNames()); err != nil {
				return err
			}
			if err := s.addBacklogs(log.fsys, a.config.SinkNames(), a.config.ArchiveURL()); err != nil {
				return err
			}
			if s.Witnesses, err = a.readWitnesses(log); err != nil {
				return err
			}
			if s.Mirrors, err = a.readMirrors(command.Context(), log); err != nil {
				return err
			}
			if writer := rpc.Dial(command.Context(), a.dir); writer != nil {
				if _, err := rpc.Ready.Call(command.Context(), writer, rpc.Empty{}); err != nil {
					s.NotReady = err.Error()
				}
			}
			if found := oldcopy.ReadFinding(log.fsys); found != nil {
				s.OldCopy = found.Err(a.dir).Error()
			}
			if asJSON {
				return printJSON(a.stdout, s)
			}
			a.printStatus(&s)
			return nil
		},
	}
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return command
}

func (s *status) readPolicy(ctx context.Context, fsys fs.FS) error {
	state, err := policy.Read(ctx, fsys)
	if err != nil {
		return err
	}
	for _, h := range state.Holds {
		s.Holds = append(s.Holds, h.Name)
	}
	s.PolicyProblems, s.Lost = holdProblems(fsys, state), state.Lost
	for i, p := range state.Predecessors {
		s.Predecessors = append(s.Predecessors, predecessorStatus{p.Log, p.Pruned.FirstSeq, p.Seq, p.Through, p.Lost, nil, &state.Predecessors[i]})
	}
	return nil
}

// addBacklogs adds what each sink lacks of the predecessors to its lag, and reads how far
// the archive has each of them.
func (s *status) addBacklogs(fsys fs.FS, sinks []string, archiveURL string) error {
	for i, p := range s.Predecessors {
		files, err := fs.Sub(fsys, folder.PredecessorDir(p.Log))
		if err != nil {
			return err
		}
		s.Predecessors[i].Archive = archivepos.ReadClosed(files, p.stated, archiveURL)
		backlog, err := delivery.ReadBacklog(files, p.stated, sinks)
		if err != nil {
			return err
		}
		s.Sinks = delivery.AddBacklog(s.Sinks, backlog)
	}
	return nil
}

func (a *app) printStatus(s *status) {
	a.printf("Log         %s, in %s", s.Log, a.dir)
	a.printf("Records     %s", seqRange(s.FirstSeq, s.FirstSeq+s.Records-1))
	a.printf("Recorded    %s to %s", s.Oldest.Format(time.RFC3339), s.Newest.Format(time.RFC3339))
	a.printf("On disk     %s in %s", units.FormatSize(s.Bytes), units.Count(s.Segments, "segment"))
	a.printf("Checkpoint  through seq %d", s.CheckpointSize-1)
	a.printf("Key         version %d", s.KeyVersion)
	for _, p := range s.Predecessors {
		kept := "all pruned"
		if p.FirstSeq <= p.LastSeq {
			kept = seqRange(p.FirstSeq, p.LastSeq)
		}
		for _, lost := range p.Lost {
			kept += ", LOST " + seqRange(lost.FirstSeq, lost.LastSeq)
		}
		a.printf("Continues   %s: %s", p.Log, kept)
	}
	a.printf("Writer      %s", cmp.Or(s.Writer, "none"))
	if s.OldCopy != "" {
		a.printf("OLD COPY    %s", s.OldCopy)
	} else if s.NotReady != "" {
		a.printf("NOT READY   %s", s.NotReady)
	}
	if len(s.Holds) > 0 {
		a.printf("Holds       %s", strings.Join(s.Holds, ", "))
	}
	for _, problem := range s.PolicyProblems {
		a.printf("POLICY      %s", problem)
	}
	for _, lost := range s.Lost {
		a.printf("LOST        %s", seqRange(lost.FirstSeq, lost.LastSeq))
	}
	for _, open := range s.OpenAlerts {
		a.printf("OPEN ALERT  %s %s", open.Rule, open.Subject)
	}
	for _, followed := range s.Follow {
		a.printFollowed(followed, s.Writer != "")
	}
	for i := range s.Sinks {
		a.printSink(&s.Sinks[i])
	}
	for i := range s.Witnesses {
		a.printWitness(&s.Witnesses[i])
	}
	if s.Archive != nil {
		a.printArchive(s.Archive, "")
	}
	for _, p := range s.Predecessors {
		if p.Archive != nil {
			a.printArchive(p.Archive, p.Log)
		}
	}
	if s.Backup != nil {
		a.printBackup(s.Backup)
	}
	for i := range s.Mirrors {
		a.printMirror(&s.Mirrors[i])
	}
}
