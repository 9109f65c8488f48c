package cli

import "github.com/spf13/cobra"

// Commands returns the tree of commands, for generating the manual page and completions. It cannot be run.
func Commands() *cobra.Command { return new(app).rootCommand(new(bool)) }
