package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/litter"
)

// logs returns the log in fsys, and after it its predecessors and its mirrors.
func (a *app) logs(fsys fs.FS) (search.Logs, error) {
	if a.archived != nil {
		return append(search.Logs{search.Folder(fsys)}, a.alsoArchived...), nil
	}
	history, err := search.History(context.Background(), fsys)
	mirrors, mirrorErr := search.Mirrors(fsys)
	if err = cmp.Or(err, mirrorErr); err != nil {
		return nil, fmt.Errorf("%s: %w", a.dir, err)
	}
	return history.With(mirrors), nil
}

func (a *app) addLogFlag(command *cobra.Command, id *string, usage string) {
	command.Flags().StringVar(id, "log", "", usage)
	must(command.RegisterFlagCompletionFunc("log", func(*cobra.Command, []string, string) (ids []cobra.Completion, _ cobra.ShellCompDirective) {
		logs, _ := a.logs(a.files()) // or there is nothing to offer
		for _, log := range logs {
			ids = append(ids, log.Log)
		}
		return ids, cobra.ShellCompDirectiveNoFileComp
	}))
}

// openNamed opens the log that --log names, or else the folder's own.
func (a *app) openNamed(id string) (readOnlyLog, error) {
	own, err := a.openToRead()
	if err != nil || id == "" || id == own.public.Log {
		return own, err
	}
	logs, err := a.logs(own.fsys)
	if err == nil {
		logs, err = logs.Only(id)
	}
	if err != nil {
		return own, fmt.Errorf("--log: %w", err)
	}
	public, err := folder.ReadPublic(logs[0].FS)
	return readOnlyLog{fsys: logs[0].FS, public: public, mirrored: true}, err
}

// inFleet reports whether the folder is a node's, even one that has no mirror yet.
func (a *app) inFleet() bool {
	return a.archived == nil && (hasEntry(a.dir, folder.Mirrors) || hasEntry(a.dir, delivery.PositionFile(control.FleetSink)))
}

// queryFleetStatus asks the running collector about the mirrors. It returns nil outside a fleet,
// or if no collector is running.
func (a *app) queryFleetStatus(ctx context.Context) (*control.FleetStatus, error) {
	const timeout = 2 * time.Second
	if !a.inFleet() {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	if writer := rpc.Dial(ctx, a.dir); writer != nil {
		return rpc.FleetStatus.Call(ctx, writer, rpc.Empty{})
	}
	if disk.LockHolder(a.dir) != "" {
		return nil, errors.New("the socket of the running writer cannot be reached")
	}
	return nil, nil
}

// caveats says what a search of the mirrors may have missed.
func (a *app) caveats(ctx context.Context, logs search.Logs, only string, r search.Request) []search.Caveat {
	if only == logs[0].Log || a.archived != nil {
		return nil
	}
	status, err := a.queryFleetStatus(ctx)
	if err == nil {
		return status.Caveats(logs, only, r)
	}
	unknown := search.Caveat{Message: "it is not known whether the mirrors are behind", Cause: err.Error()}
	return append((&control.FleetStatus{InTouch: true}).Caveats(logs, only, r), unknown)
}

func (a *app) sayCaveats(caveats []search.Caveat) {
	for _, c := range caveats {
		if c.Log != "" {
			c.Message = c.Log + ": " + c.Message
		}
		if c.Cause != "" {
			c.Message += ": " + c.Cause
		}
		a.sayf("Warning: %s.", c.Message)
	}
}

// A mirrorStatus comes from the running collector, or else from the mirror's folder.
type mirrorStatus struct {
	control.MirrorStatus `json:",inline"`
	// Followed says that a running collector has answered for it. Otherwise it counts as behind.
	Followed bool `json:"followed"`
}

func (a *app) readMirrors(ctx context.Context, own readOnlyLog) (all []mirrorStatus, err error) {
	logs, err := a.logs(own.fsys)
	if err != nil {
		return nil, err
	}
	status, queryErr := a.queryFleetStatus(ctx)
	if status != nil {
		for _, m := range status.Mirrors {
			all = append(all, mirrorStatus{m, true})
		}
	}
	for _, log := range logs.Mirrors() {
		if slices.ContainsFunc(all, func(m mirrorStatus) bool { return m.Log == log.Log }) {
			continue
		}
		extent, err := segment.Discover(log.FS)
		m := control.MirrorStatus{Log: log.Log, NextSeq: extent.End, Behind: true}
		if err = errors.Join(err, queryErr); err != nil {
			m.Error = err.Error()
		}
		all = append(all, mirrorStatus{MirrorStatus: m})
	}
	return all, nil
}

func (a *app) printMirror(m *mirrorStatus) {
	name, reach, state := m.Log, "nothing yet", "up to date"
	if m.Node != "" {
		name += ", of node " + m.Node
	}
	if m.NextSeq > 0 {
		reach = fmt.Sprint("through seq ", m.NextSeq-1)
	}
	switch {
	case !m.Followed && m.Error == "":
		state = "as of the collector's last run"
	case !m.Followed:
		state = "perhaps behind"
	case m.Behind:
		state = "BEHIND"
	case m.Closed:
		state = "closed"
	}
	if m.Error != "" {
		state += ": " + m.Error
	}
	a.printf("Mirror      %s: %s, %s", name, reach, state)
}

// unverifiedMirrors returns a "not proven" line for each mirror, since verifying a folder leaves
// its mirrors out.
func unverifiedMirrors(dir string) (claims []string) {
	entries, _ := litter.ReadDir(os.DirFS(dir), folder.Mirrors) // most folders have none
	for _, entry := range entries {
		if entry.IsDir() {
			claims = append(claims, fmt.Sprintf("anything about the mirror of %s, which is a folder of its own: auditseal verify %s --key THAT-LOG.pub",
				entry.Name(), shellQuote(filepath.Join(dir, folder.Mirrors, entry.Name()))))
		}
	}
	return claims
}
