package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/ingest/formats"
)

func (a *app) mappingCommand() *cobra.Command {
	list := &cobra.Command{
		Use:     "list",
		Short:   "List the built-in mappings",
		Example: "  auditseal mapping list",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return a.listMappings() },
	}
	show := &cobra.Command{
		Use:       "show NAME",
		Short:     "Print a built-in mapping, to start your own from",
		Example:   "  auditseal mapping show okta > mine.toml",
		Args:      cobra.ExactArgs(1),
		ValidArgs: formats.ShippedNames(),
		RunE:      func(_ *cobra.Command, names []string) error { return a.showMapping(names[0]) },
	}
	command := &cobra.Command{
		Use:   "mapping",
		Short: "List and print mappings of log formats",
		Long: `A mapping is a TOML file that says how to read a log format: JSON, CSV or lines
of text. Use one with append --from FILE.toml, and try it with --dry-run.`,
		Example: `  auditseal mapping
  auditseal mapping show sshd > mine.toml
  auditseal append app.log --from mine.toml --dry-run`,
		Args: cobra.NoArgs,
		RunE: list.RunE,
	}
	command.AddCommand(list, show)
	return command
}

func (a *app) listMappings() error {
	rows := newTableOf(a.stdout, "NAME", "DESCRIPTION")
	for _, name := range formats.ShippedNames() {
		if err := rows.row(name, formats.Shipped(name).Description); err != nil {
			return err
		}
	}
	return rows.flush()
}

func (a *app) showMapping(name string) error {
	text := formats.ShippedText(name)
	if text == nil {
		return fmt.Errorf("there is no built-in mapping %q; they are %s", name, strings.Join(formats.ShippedNames(), ", "))
	}
	_, err := a.stdout.Write(text)
	return err
}
