package cli

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/integrity/keys"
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
			return a.administer(command.Context(), func(writer *rpc.Conn) error {
				if digest {
					version, err := rpc.RotateDigestKey.Call(command.Context(), writer, rpc.Empty{})
					if err == nil {
						a.sayf("Digests are now made with version %d.", version)
					}
					return err
				}
				version, err := rpc.RotateKey.Call(command.Context(), writer, rpc.Empty{})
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
