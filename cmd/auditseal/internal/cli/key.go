package cli

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

func (a *app) keyCommand() *cobra.Command {
	var digest bool
	rotate := &cobra.Command{
		Use:   "rotate",
		Short: "Hand over to a new signing key, and destroy the old one",
		Long: `Hand over to a new integrity key now; a writer also does so daily. The old key is
destroyed, so whoever takes the new one cannot forge what came before. The first
log.pub goes on verifying everything.

With --digest, start a new version of the digest key instead. Old ones are kept.`,
		Example: "  auditseal key rotate",
		Args:    cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			return a.administer(command.Context(), func(writer *control.Conn) error {
				if digest {
					version, err := control.RotateDigestKey.Call(command.Context(), writer, control.Nothing{})
					if err == nil {
						a.sayf("Digests are now made with version %d.", version)
					}
					return err
				}
				version, err := control.RotateKey.Call(command.Context(), writer, control.Nothing{})
				if err == nil {
					a.sayf("Records are now signed with key %d. Key %d is destroyed.", version, version-1)
				}
				return err
			})
		},
	}
	rotate.Flags().BoolVar(&digest, "digest", false, "rotate the digest key")
	return commandGroup("key", "Manage the log's keys", rotate.Example, rotate, a.keyGenerateCommand())
}

func (a *app) keyGenerateCommand() *cobra.Command {
	var name string
	command := &cobra.Command{
		Use:   "generate FILE",
		Short: "Make an identity key for logs that have no folder",
		Long: `Write a new private key to FILE, and its public half to FILE.pub. Named as
identity_key in the configuration, it endorses each new log, so that FILE.pub
verifies the captured output of every start.`,
		Example: "  auditseal key generate identity.key",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			identity, err := keys.NewIdentity(name)
			if err == nil {
				err = writeNew(args[0], identity.Secret(), 0o600)
			}
			if err != nil {
				return err
			}
			if err := writeNew(args[0]+".pub", []byte(identity.VerifierKey()+"\n"), 0o644); err != nil {
				return errors.Join(err, os.Remove(args[0]))
			}
			a.sayf("Keep %s secret. Verify with: auditseal verify CAPTURED --key %s", args[0], shellQuote(args[0]+".pub"))
			return nil
		},
	}
	command.Flags().StringVar(&name, "name", "identity", "the `name` that starts the key's own")
	return command
}

// writeNew never replaces a file, which may be a key that is in use.
func writeNew(name string, content []byte, mode os.FileMode) error {
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err != nil {
		return err
	}
	_, err = file.Write(content)
	return errors.Join(err, file.Sync(), file.Close())
}

func (a *app) initCommand() *cobra.Command {
	var name, predecessor string
	command := &cobra.Command{
		Use:   "init",
		Short: "Create an empty log, or the successor of a damaged one",
		Long: `Create a log without waiting for its first event, so that its log.pub can be
handed out. With --predecessor, the new log names the last signed record of
another, whose identity key endorses it. The other folder is not changed.`,
		Example: `  auditseal init --name payments
  auditseal init --dir audit-2 --predecessor audit`,
		Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			if a.exists() {
				return fmt.Errorf("%s already holds a log; name a new folder with --dir", a.dir)
			}
			opts, err := a.options()
			if err != nil {
				return err
			}
			if opts.NoFolder {
				return errors.New("the configuration says folder = false, so there is nothing to create")
			}
			opts.Name, opts.Predecessor = cmp.Or(name, opts.Name), predecessor
			return a.withOpenLog(opts, func(log *engine.Engine) error {
				a.sayf("Created the log %s. Keep a copy of %s elsewhere.", log.ID(), filepath.Join(a.dir, folder.PublicKeys))
				return nil
			})
		},
	}
	command.Flags().StringVar(&name, "name", "", "the `name` that starts the log's id (default audit)")
	command.Flags().StringVar(&predecessor, "predecessor", "", "the `folder` of the log to take over from")
	must(command.MarkFlagDirname("predecessor"))
	return command
}
