package cli

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

func (a *app) checkpointCommand() *cobra.Command {
	var id string
	command := &cobra.Command{
		Use:   "checkpoint",
		Short: "Print the signed head of the log",
		Long: `Print the log's C2SP checkpoint. Kept where the log's owner cannot change it, it
lets verify --checkpoint prove that nothing up to this point was changed or removed.`,
		Example: "  auditseal checkpoint > kept/checkpoint",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			log, err := a.openNamed(id)
			if err != nil {
				return err
			}
			checkpoint, _, err := a.currentCheckpoint(command.Context(), log)
			if err == nil {
				_, err = a.stdout.Write(checkpoint.Note)
			}
			return err
		},
	}
	a.addLogFlag(command, &id, "the `id` of a mirrored log, in place of the folder's own")
	return command
}

// currentCheckpoint returns the log's checkpoint and extent. A running writer renews the
// checkpoint about once a second, so this waits briefly for one that covers the existing records.
func (a *app) currentCheckpoint(ctx context.Context, log readOnlyLog) (tree.Checkpoint, segment.Extent, error) {
	const timeout, pollInterval = 2 * time.Second, 20 * time.Millisecond
	extent, err := segment.Discover(log.fsys)
	for deadline := time.Now().Add(timeout); err == nil; time.Sleep(pollInterval) {
		writing := disk.LockHolder(a.dir) != ""
		var checkpoint tree.Checkpoint
		if checkpoint, err = folder.ReadCheckpoint(log.fsys, log.public); err != nil {
			break
		}
		if checkpoint.Size >= extent.End || !writing || time.Now().After(deadline) {
			extent, err = segment.Discover(log.fsys)
			return checkpoint, extent, err
		}
		err = ctx.Err()
	}
	return tree.Checkpoint{}, extent, fmt.Errorf("%s: %w", a.dir, err)
}

func (a *app) proveCommand() *cobra.Command {
	var id string
	command := &cobra.Command{
		Use:     "prove SEQ",
		Short:   "Print the proof that one record is in the log",
		Long:    "Print a C2SP tlog-proof for one record. With the record's line and log.pub it verifies offline.",
		Example: "  auditseal prove 42 > 42.tlog-proof",
		Args:    cobra.ExactArgs(1),
		RunE:    func(command *cobra.Command, args []string) error { return a.runProve(command.Context(), id, args[0]) },
	}
	a.addLogFlag(command, &id, "the `id` of a mirrored log, in place of the folder's own")
	return command
}

func (a *app) runProve(ctx context.Context, id, argument string) error {
	seq, err := strconv.ParseInt(argument, 10, 64)
	if err != nil || seq < 0 {
		return fmt.Errorf("%q is not a seq; give a record's number, as query shows it", argument)
	}
	log, err := a.openNamed(id)
	if err != nil {
		return err
	}
	if log, err = a.withArchived(ctx, log, seq); err != nil {
		return err
	}
	checkpoint, extent, err := a.currentCheckpoint(ctx, log)
	switch {
	case err != nil:
		return err
	case seq >= max(extent.End, checkpoint.Size):
		return fmt.Errorf("there is no record at seq %d; the last is %d", seq, extent.End-1)
	case seq >= checkpoint.Size && log.mirrored:
		return fmt.Errorf("no checkpoint in the mirror covers seq %d yet; the collector saves one as it follows the fleet", seq)
	case seq >= checkpoint.Size:
		return fmt.Errorf("no checkpoint covers seq %d yet; the next writer renews it (`auditseal append < /dev/null` will do)", seq)
	}
	proof, err := folder.Prove(log.fsys, extent, checkpoint, seq)
	if err != nil {
		return fmt.Errorf("cannot prove seq %d: %w", seq, err)
	}
	_, err = a.stdout.Write(proof.Text())
	return err
}
