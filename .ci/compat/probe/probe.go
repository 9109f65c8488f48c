// Package probe is compiled into both programs that are compared. It reports
// what --help does not show, such as hidden flags and their types, and it tries
// thousands of configurations in one process.
//
// This file is copied alone, and may import only what the program already does.
package probe

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// Variable names the environment variable that makes the program answer a
// [Request] on standard input, in place of its usual work.
const Variable = "AUDITSEAL_COMPAT_PROBE"

// A Request lists configuration files to load, by their content.
type Request struct{ Configs []string }

// An Answer describes the program.
type Answer struct {
	Root Command
	// Errors has an entry for each of the request's Configs: why it was refused, or "".
	Errors []string
}

// A Command is a node in the tree of commands.
type Command struct {
	Names       []string // its name, and then its aliases
	Runnable    bool
	Flags       map[string]Flag // with those that it inherits
	Subcommands []Command
}

// A Flag holds what a command line can depend on.
type Flag struct {
	Type, Shorthand, Default string
	Implied                  string // its value when it is given without one
	Required                 bool
}

// AnswerIfAsked answers a request and exits if [Variable] is set, and otherwise does nothing.
func AnswerIfAsked(newRoot func() *cobra.Command) {
	if os.Getenv(Variable) == "" {
		return
	}
	if err := answer(newRoot); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(2)
	}
	os.Exit(0)
}

func answer(newRoot func() *cobra.Command) error {
	var request Request
	if err := json.NewDecoder(os.Stdin).Decode(&request); err != nil {
		return err
	}
	result := Answer{Root: Describe(newRoot()), Errors: make([]string, len(request.Configs))}
	// The root command loads the configuration before any subcommand, even one that does nothing.
	const file = "probe.toml"
	root := newRoot()
	root.AddCommand(&cobra.Command{Use: "probe", Run: func(*cobra.Command, []string) {}})
	root.SetArgs([]string{"probe", "--config", file})
	for i, config := range request.Configs {
		if err := os.WriteFile(file, []byte(config), 0o600); err != nil {
			return err
		}
		if err := root.Execute(); err != nil {
			result.Errors[i] = err.Error()
		}
		// Overwriting the file would make some file systems flush it each time.
		if err := os.Remove(file); err != nil {
			return err
		}
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

// Describe returns the tree under c, with its hidden commands and flags.
func Describe(c *cobra.Command) Command {
	// Cobra adds these only when the command runs.
	c.InitDefaultHelpFlag()
	c.InitDefaultVersionFlag()
	described := Command{Names: append([]string{c.Name()}, c.Aliases...), Runnable: c.Runnable(), Flags: map[string]Flag{}}
	add := func(f *pflag.Flag) {
		_, required := f.Annotations[cobra.BashCompOneRequiredFlag]
		described.Flags[f.Name] = Flag{Type: f.Value.Type(), Shorthand: f.Shorthand, Default: f.DefValue, Implied: f.NoOptDefVal, Required: required}
	}
	c.InheritedFlags().VisitAll(add)
	c.LocalFlags().VisitAll(add)
	for _, sub := range c.Commands() {
		described.Subcommands = append(described.Subcommands, Describe(sub))
	}
	return described
}
