package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/succession"
)

func (a *app) initCommand() *cobra.Command {
	var name, predecessor string
	command := &cobra.Command{
		Use:   "init",
		Short: "Create an empty log, or the successor of a damaged one",
		Long: `Create a log without waiting for its first event, so that its log.pub can be
handed out. With --predecessor, the new log continues the history of another,
even a damaged one, as after restore. The other folder is copied, and not changed.`,
		Example: `  auditseal init --name payments
  auditseal init --dir audit-2 --predecessor audit`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if a.exists() && !a.isRestoring() {
				return fmt.Errorf("%s already holds a log; name a new folder with --dir", a.dir)
			}
			opts, err := a.options()
			if err != nil {
				return err
			}
			if opts.NoFolder {
				return errors.New("the configuration says folder = false, so there is nothing to create")
			}
			opts.Name = cmp.Or(name, opts.Name)
			if predecessor != "" {
				return a.succeed(command.Context(), opts, predecessor, succession.Options{From: os.DirFS(predecessor), AcceptDamage: true})
			}
			return a.withOpenLog(opts, func(log *control.Log) error {
				a.sayf("Created the log %s. Keep a copy of %s elsewhere.", log.ID(), filepath.Join(a.dir, folder.PublicKeys))
				return nil
			})
		},
	}
	command.Flags().StringVar(&name, "name", "", "the `name` that starts the log's id (default audit)")
	command.Flags().StringVar(&predecessor, "predecessor", "", "the `folder` of the log to take over from")
	a.addDecryptFlag(command)
	must(command.MarkFlagDirname("predecessor"))
	return command
}
