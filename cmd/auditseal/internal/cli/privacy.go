package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/util/printable"
	"github.com/auditseal/auditseal/internal/util/units"
)

func (a *app) digestCommand() *cobra.Command {
	var file string
	command := &cobra.Command{
		Use:   "digest [VALUE]",
		Short: "Compute the digest of a candidate, to search for it",
		Long: `Compute what the log stores in place of a digested value. The candidate is the
argument, or every byte of --file or of standard input. The output has the digest
under each version of the key, newest first, with commas between them, which a
search term takes as alternatives. It needs read access to private/.`,
		Example: `  auditseal query "detail.body=$(auditseal digest --file request.json)"`,
		Args:    cobra.MaximumNArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			log, err := a.openToRead()
			if err != nil {
				return err
			}
			keys, damage := privacy.ReadDigestKeys(log.fsys)
			if len(keys) == 0 {
				return fmt.Errorf("the digest keys of %s: %w", a.dir, damage)
			}
			candidate, err := a.readCandidate(args, file)
			if err != nil {
				return err
			}
			var digests []string
			for _, key := range slices.Backward(keys) {
				digests = append(digests, key.Digest(candidate))
			}
			a.printf("%s", strings.Join(digests, ","))
			if damage != nil {
				a.sayf("A version is left out: %v", damage)
				return exitPartial
			}
			return nil
		},
	}
	command.Flags().StringVar(&file, "file", "", "the `file` that holds the candidate")
	return command
}

func (a *app) readCandidate(args []string, file string) ([]byte, error) {
	switch {
	case len(args) > 0 && file != "":
		return nil, errors.New("give the candidate as an argument or with --file, not both")
	case len(args) > 0 && args[0] != stdioName:
		return []byte(args[0]), nil
	case file != "":
		return os.ReadFile(file)
	}
	return io.ReadAll(a.stdin)
}

func (a *app) eraseCommand() *cobra.Command {
	var tenant string
	var confirmed bool
	command := &cobra.Command{
		Use:   "erase PRINCIPAL",
		Short: "Make one person's protected values unreadable, for good",
		Long: `Record an erasure, and destroy one person's key and name. Their protected values
become unreadable here and in every copy of the records. No stored line changes, so
every checkpoint and proof holds. Values that were not protected stay as they are.

It then reads the whole log, and names what is left: other spellings of the name,
and records that still mention it. That list is not recorded.`,
		Example: "  auditseal erase ana --tenant acme --yes",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			if !confirmed {
				return errors.New("an erasure cannot be undone; add --yes to go ahead")
			}
			return a.administer(command.Context(), func(writer *rpc.Conn) error {
				erasure, err := rpc.Erase.Call(command.Context(), writer, privacy.Subject{Tenant: tenant, Name: args[0]})
				if err == nil && erasure.Receipt.Log != "" {
					a.sayf("Erased. The record of it is seq %d.", erasure.Receipt.Seq)
				}
				for _, other := range erasure.OtherTenants {
					a.sayf("A person of that name in another tenant is not erased; that takes --tenant %s", shellQuote(other))
				}
				a.reportLeftovers(erasure.Left)
				return cmp.Or(err, a.reportFleet(&erasure))
			})
		},
	}
	command.Flags().StringVar(&tenant, "tenant", "", "the person's `tenant`, if they have one")
	command.Flags().BoolVar(&confirmed, "yes", false, "confirm that this cannot be undone")
	return command
}

func (a *app) reportLeftovers(left control.Leftovers) {
	for _, other := range left.Spellings {
		arguments := shellQuote(other.Principal)
		if other.Tenant != "" {
			arguments += " --tenant " + shellQuote(other.Tenant)
		}
		a.sayf("Another spelling of the name is not erased; if it is the same person, run: auditseal erase %s --yes", printable.Text(arguments))
	}
	for _, mentions := range left.Mentions {
		what := units.Count(mentions.Count, "event")
		if mentions.System {
			what = units.Count(mentions.Count, "record") + " of the log's own"
		}
		if mentions.Tenant != "" {
			what += " in the tenant " + printable.Text(mentions.Tenant)
		}
		seqs := make([]string, len(mentions.Seqs))
		for i, seq := range mentions.Seqs {
			seqs[i] = strconv.FormatInt(seq, 10)
		}
		see := "see"
		if mentions.Count > int64(len(seqs)) {
			see = "for the first of them, see"
		}
		only := ""
		if mentions.Log != "" {
			only = " --log " + mentions.Log
		}
		a.sayf("The name is still in %s, unprotected or under another person's key; %s: auditseal query seq=%s --reveal%s", what, see, strings.Join(seqs, ","), only)
	}
	for _, cause := range left.Incomplete {
		a.sayf("The list of what is left may be incomplete: %s", cause)
	}
}
