package main

import (
	"testing"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/ci/compat/probe"
)

func TestCommandChanges(t *testing.T) {
	limit := func(c *cobra.Command) { c.Flags().IntP("limit", "n", 100, "") }
	describe := func(name string, aliases []string, setUp func(*cobra.Command)) probe.Command {
		root := &cobra.Command{Use: "auditseal"}
		query := &cobra.Command{Use: name, Aliases: aliases, Hidden: true, Run: func(*cobra.Command, []string) {}}
		root.AddCommand(query)
		setUp(query)
		if query.Flags().Lookup("limit") != nil {
			must(t, query.Flags().MarkHidden("limit"))
		}
		return probe.Describe(root)
	}
	before := describe("query", nil, limit)
	for want, setUp := range map[string]func(*cobra.Command){
		"":                      func(c *cobra.Command) { c.Root().PersistentFlags().IntP("limit", "n", 100, "inherited") },
		"--limit: removed":      func(*cobra.Command) {},
		"its type changed":      func(c *cobra.Command) { c.Flags().StringP("limit", "n", "100", "") },
		"its shorthand changed": func(c *cobra.Command) { c.Flags().Int("limit", 100, "") },
		"its default changed":   func(c *cobra.Command) { c.Flags().IntP("limit", "n", 10, "") },
		"when given alone":      func(c *cobra.Command) { limit(c); c.Flags().Lookup("limit").NoOptDefVal = "1" },
		"has become required":   func(c *cobra.Command) { limit(c); must(t, c.MarkFlagRequired("limit")) },
		"without a subcommand":  func(c *cobra.Command) { limit(c); c.Run = nil },
	} {
		wantFinding(t, compareCommands("auditseal", before, describe("query", nil, setUp)), want)
	}
	aliased := describe("search", []string{"query"}, limit)
	wantFinding(t, compareCommands("auditseal", before, aliased), "")
	wantFinding(t, compareCommands("auditseal", before, describe("search", nil, limit)), "auditseal query: removed")
	wantFinding(t, compareCommands("auditseal", aliased, describe("search", nil, limit)), "auditseal query: removed")
}

func TestAFlagMayBecomeRepeatableButNotAList(t *testing.T) {
	before := probe.Flag{Type: "string"}
	wantFinding(t, compareFlags(before, probe.Flag{Type: "stringArray", Default: "[]"}), "")
	wantFinding(t, compareFlags(before, probe.Flag{Type: "stringSlice"}), "its type changed")
}
