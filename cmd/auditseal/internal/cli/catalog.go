package cli

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/pelletier/go-toml/v2"
	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/schema"
)

func (a *app) catalogCommand() *cobra.Command {
	list := &cobra.Command{
		Use:     "list",
		Short:   "List the built-in catalogs",
		Example: "  auditseal catalog list",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return a.listCatalogs() },
	}
	command := &cobra.Command{
		Use:   "catalog",
		Short: "List, check and print catalogs of event types",
		Long: `A catalog says which actions may be recorded, and which fields each must hold.
Put one in force with append --catalog, or with catalog in the configuration.`,
		Example: `  auditseal catalog
  auditseal catalog show common --format toml > events.toml
  auditseal catalog check events.toml`,
		Args: cobra.NoArgs,
		RunE: list.RunE,
	}
	command.AddCommand(list, a.catalogCheckCommand(), a.catalogShowCommand())
	return command
}

func (a *app) listCatalogs() error {
	rows := newTableOf(a.stdout, "NAME", "EVENT TYPES", "DESCRIPTION")
	for _, name := range catalog.Builtins() {
		c, err := catalog.Builtin(name)
		if err == nil {
			err = rows.row(name, strconv.Itoa(len(c.Events)), c.Description)
		}
		if err != nil {
			return err
		}
	}
	return rows.flush()
}

func (a *app) catalogCheckCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "check NAME|FILE...",
		Short: "Report every mistake in catalogs, and whether they can be used together",
		Long: `Report every mistake in catalogs, and whether they can be used together. If there
is none, print the hash that a log records when they come into force.

To check events against a catalog, use append --dry-run --catalog.`,
		Example:           "  auditseal catalog check common events.toml",
		Args:              cobra.MinimumNArgs(1),
		ValidArgsFunction: completeCatalog,
		RunE: func(_ *cobra.Command, names []string) error {
			catalogs, errs := make([]*catalog.Catalog, len(names)), make([]error, len(names))
			for i, name := range names {
				catalogs[i], errs[i] = catalog.Load(name)
			}
			if err := errors.Join(errs...); err != nil {
				return err
			}
			checker, err := schema.New(catalogs...)
			if err != nil {
				return err
			}
			for _, c := range catalogs {
				a.printf("%s: valid, event types: %d", c.Name, len(c.Events))
			}
			a.printf("hash: %s", checker.Hash())
			return nil
		},
	}
}

func (a *app) catalogShowCommand() *cobra.Command {
	var format string
	command := &cobra.Command{
		Use:   "show NAME|FILE",
		Short: "Print a catalog as Markdown, JSON Schema or TOML",
		Example: `  auditseal catalog show naas
  auditseal catalog show events.toml --format json-schema > events.schema.json`,
		Args:              cobra.ExactArgs(1),
		ValidArgsFunction: completeCatalog,
		RunE: func(_ *cobra.Command, names []string) error {
			c, err := catalog.Load(names[0])
			if err != nil {
				return err
			}
			text, err := renderCatalog(c, format)
			if err == nil {
				_, err = a.stdout.Write(text)
			}
			return err
		},
	}
	command.Flags().StringVar(&format, "format", "markdown", "the `format`: markdown, json-schema or toml")
	completeFlag(command, "format", "markdown", "json-schema", "toml")
	return command
}

func renderCatalog(c *catalog.Catalog, format string) ([]byte, error) {
	switch format {
	case "markdown":
		return schema.Markdown(c), nil
	case "json-schema":
		return schema.JSONSchema(c)
	case "toml":
		return toml.Marshal(c)
	}
	return nil, fmt.Errorf("--format %q: use markdown, json-schema or toml", format)
}

func completeCatalog(*cobra.Command, []string, string) ([]cobra.Completion, cobra.ShellCompDirective) {
	return catalog.Builtins(), cobra.ShellCompDirectiveDefault
}
