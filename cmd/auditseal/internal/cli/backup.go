package cli

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/backups"
	"github.com/auditseal/auditseal/internal/backup"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/units"
)

func (a *app) backupCommand() *cobra.Command {
	var recipients []string
	command := &cobra.Command{
		Use:   "backup [DEST]",
		Short: "Copy the log to a folder from which it can be restored",
		Long: `Copy the log, with its predecessors, to the folder DEST. The log may be in use. What is
copied is verified, and a later run copies only what is new. If a run is interrupted,
the earlier backup stays whole.

The backup has what restore needs of private/, and no key that signs records. Each run
removes the keys of people who have been erased. It removes no records.
DEST and the recipients default to those under [backup] in the configuration.

Exit codes: 0 backed up, 2 could not run, 3 the log is damaged and the rest was backed up.`,
		Example: `  auditseal backup /backup/audit --encrypt-to recipients.txt
  auditseal backup --config auditseal.toml`,
		Args: cobra.MaximumNArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			settings, err := a.backupSettings(args, recipients)
			if err != nil {
				return err
			}
			return a.runBackup(command.Context(), settings)
		},
	}
	command.Flags().StringArrayVar(&recipients, "encrypt-to", nil, "encrypt the private part for this age `recipient`, or a file of them; may be repeated")
	return command
}

func (a *app) backupSettings(args, recipients []string) (*backups.Settings, error) {
	settings, err := a.config.BackupSettings()
	switch {
	case err != nil:
		return nil, err
	case settings == nil && len(args) == 0:
		return nil, errors.New("name the folder to back up to, or give a --config with [backup]")
	case settings == nil:
		settings = new(backups.Settings)
	}
	if len(args) > 0 {
		settings.To = args[0]
		if err := backups.CheckPath(settings.To); err != nil {
			return nil, err
		}
	}
	if len(recipients) > 0 {
		if settings.Options, err = backups.EncryptTo(recipients, func(path string) string { return path }); err != nil {
			return nil, fmt.Errorf("--encrypt-to: %w", err)
		}
	}
	return settings, nil
}

func (a *app) runBackup(ctx context.Context, settings *backups.Settings) error {
	if a.archived != nil {
		return errors.New("only a log's folder can be backed up; name it with --dir")
	}
	if _, err := a.openToRead(); err != nil {
		return err
	}
	if err := settings.Check(a.dir); err != nil { // a mistyped path is not worth noting in the log's status
		return err
	}
	began := time.Now()
	result, err := settings.Run(ctx, a.dir)
	if noteErr := settings.Note(a.dir, began, result, err); noteErr != nil && err == nil {
		a.sayf("Warning: status will not show this backup: %v.", noteErr)
	}
	if err != nil {
		return err
	}
	a.sayf("Backed up %s to %s, through seq %d (%s). Copied %s, %s.", result.Log, settings.To, result.End-1,
		result.Through.Format(time.RFC3339), units.Count(result.Records, "new record"), units.FormatSize(result.Bytes))
	if result.Destroyed > 0 {
		a.sayf("Removed %s of erased people.", units.Count(result.Destroyed, "key"))
	}
	for _, missed := range result.Missed {
		a.sayf("Warning: %s was pruned before it was backed up. Back up more often, or keep records for longer.", missed)
	}
	if result.First && settings.Encrypt == nil {
		a.sayf("Its %s/ is in the clear, so whoever reads the backup can reveal protected values. --encrypt-to encrypts it.", folder.Private)
	}
	for _, damage := range result.Damage {
		a.sayf("Damaged in %s: %s.", a.dir, damage)
	}
	if result.Damage != nil {
		a.sayf("The rest was backed up, and nothing good was replaced. For records, try auditseal repair --from %s, and then back up again.", shellQuote(settings.To))
		return exitPartial
	}
	return nil
}

// addDecryptFlag is for the commands that make a successor.
func (a *app) addDecryptFlag(command *cobra.Command) {
	command.Flags().StringArrayVar(&a.decryptWith, "decrypt-with", nil, "the age identity `file` that opens an encrypted backup; may be repeated")
}

// openBackup returns a copy of a log with its private part decrypted, if it is a backup that has one.
func (a *app) openBackup(path string, files fs.FS) (fs.FS, error) {
	decrypt, err := backups.DecryptWith(a.decryptWith)
	if err != nil {
		return nil, fmt.Errorf("--decrypt-with: %w", err)
	}
	opened, err := backup.Open(files, decrypt)
	if errors.Is(err, backup.ErrEncrypted) {
		return nil, fmt.Errorf("%s: %w; give the age identity file of one of its recipients with --decrypt-with", path, err)
	}
	return opened, a.explainNoLog(path, err)
}

func (a *app) printBackup(s *backups.Status) {
	if s.AgeSeconds == nil {
		a.printf("Backup      no good one yet")
	} else {
		a.printf("Backup      %s: through seq %d, %s ago", s.To, s.ThroughSeq, time.Duration(*s.AgeSeconds)*time.Second)
	}
	a.printErrors("", s.Error, s.ErrorAt)
}
