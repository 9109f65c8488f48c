// Package cli is the auditseal command: its flags, help texts, output and exit codes. Each
// command, or group of commands, has a file. Data goes to standard output, and messages for a
// person to standard error.
//
// A command that only reads opens the log's files directly. One that changes the log goes through
// the control socket of the running writer, or else becomes the writer: see open.go.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
)

// An exitCode is the status of the process. A command returns one as its error when it has already
// printed the reason.
type exitCode int

const (
	exitDone     exitCode = 0
	exitTampered exitCode = 1
	exitNotRun   exitCode = 2
	exitPartial  exitCode = 3
)

func (e exitCode) Error() string { return fmt.Sprintf("exit status %d", int(e)) }

// An app is what all commands share.
type app struct {
	decryptWith []string // age identity files

	console
	dir        string
	configPath string
	config     *config.Config
	// archived is the log that dir names, if that is an archive's URL.
	archived fs.FS
	// alsoArchived are the other logs at that URL, for a command that takes several.
	alsoArchived search.Logs
}

// Main runs the command line and returns the exit code.
func Main() int {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	a := &app{console: newConsole()}
	started := false
	root := a.rootCommand(&started)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return int(exitDone)
	}
	if code, reported := errors.AsType[exitCode](err); reported {
		return int(code)
	}
	for problem := range strings.SplitSeq(strings.TrimSpace(err.Error()), "\n") {
		if problem != "" {
			a.sayf("auditseal: %s", strings.TrimSpace(problem))
		}
	}
	if !started {
		a.sayf("Run '%s --help' for usage.", command.CommandPath())
	}
	// A log that cannot be opened is unavailable, whatever the cause.
	if (segment.IsDamage(err) || errors.Is(err, folder.ErrMismatch)) && !errors.Is(err, auditseal.ErrBroken) {
		return int(exitTampered)
	}
	return int(exitNotRun)
}

// rootCommand builds the tree of commands. It sets *started once the arguments are accepted, so
// that only a usage error gets the hint about --help.
func (a *app) rootCommand(started *bool) *cobra.Command {
	root := &cobra.Command{
		Use:   "auditseal",
		Short: "An audit log that nobody can change unnoticed",
		Long: `auditseal records who did what, to what, and whether they were allowed, in a log
that is chained, signed and provable offline.

Exit codes: 0 done or intact, 1 evidence of tampering, 2 could not run,
3 partly done, or only crash damage.`,
		Example: `  auditseal append events.jsonl
  auditseal query outcome=denied --since 7d
  auditseal verify --key log.pub`,
		Version:       version(),
		SilenceErrors: true,
		SilenceUsage:  true,
		PersistentPreRunE: func(command *cobra.Command, args []string) (err error) {
			if err := refuseEmptyFlags(command); err != nil {
				return err
			}
			*started = true
			if a.config, err = config.Load(a.configPath); err != nil {
				return err
			}
			if !archive.IsURL(a.dir) {
				return a.checkDir(command, args)
			}
			return a.readFromArchive(command)
		},
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.dir, "dir", cmp.Or(os.Getenv("AUDITSEAL_DIR"), "audit"), "the log's `folder`, an archive's s3:// URL, or a bundle to query (or $AUDITSEAL_DIR)")
	flags.StringVar(&a.configPath, "config", os.Getenv("AUDITSEAL_CONFIG"), "a TOML configuration `file` (or $AUDITSEAL_CONFIG)")
	must(root.MarkPersistentFlagDirname("dir"))
	must(root.MarkPersistentFlagFilename("config", "toml"))
	root.AddCommand(
		a.serveCommand(), a.appendCommand(), a.queryCommand(), a.verifyCommand(), a.checkpointCommand(), a.proveCommand(),
		a.initCommand(), a.keyCommand(), a.digestCommand(), a.eraseCommand(),
		a.exportCommand(), a.pruneCommand(), a.holdCommand(), a.sinkCommand(), a.tokenCommand(), a.backupCommand(), a.restoreCommand(), a.repairCommand(), a.statusCommand(), a.versionCommand(),
		a.witnessCommand(), a.archiveCommand(), a.catalogCommand(), a.mappingCommand(),
	)
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.Example = "  source <(auditseal completion bash)"
	}
	return root
}

// refuseEmptyFlags keeps an unset shell variable from silently turning off a check.
func refuseEmptyFlags(command *cobra.Command) (err error) {
	command.Flags().Visit(func(flag *pflag.Flag) {
		list, isList := flag.Value.(pflag.SliceValue)
		if isList && slices.Contains(list.GetSlice(), "") || flag.Value.String() == "" && flag.Name != "tenant" {
			err = fmt.Errorf("--%s is empty; give it a value, or leave it out", flag.Name)
		}
	})
	return err
}

// commandGroup returns a command that only holds others, and fails on a word that names none.
func commandGroup(use, short, example string, commands ...*cobra.Command) *cobra.Command {
	command := &cobra.Command{
		Use: use, Short: short, Example: example,
		Args: func(command *cobra.Command, args []string) error {
			if len(args) == 0 {
				names := make([]string, len(commands))
				for i, sub := range commands {
					names[i] = sub.Name()
				}
				return fmt.Errorf("%s needs one of: %s", use, strings.Join(names, ", "))
			}
			return cobra.NoArgs(command, args)
		},
		Run: func(*cobra.Command, []string) {}, // never reached; it makes cobra check Args
	}
	command.AddCommand(commands...)
	return command
}

// completeFlag gives the shell a flag's choices.
func completeFlag(command *cobra.Command, flag string, choices ...string) {
	must(command.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)))
}

// must is for errors that only a misspelled flag name in this package can cause.
func must(err error) {
	if err != nil {
		panic(err)
	}
}
