package main

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/cli"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

func TestThePageShowsEveryCommandFlagAndExample(t *testing.T) {
	need.Program(t, "groff")
	root := cli.Commands()
	root.AddCommand(&cobra.Command{Use: "odd", Example: ".SH a\\fB\n'b' \"c\"", Run: func(*cobra.Command, []string) {}})
	var warnings bytes.Buffer
	groff := exec.CommandContext(t.Context(), "groff", "-man", "-ww", "-Tascii", "-P-cbou", "-rLL=500n")
	groff.Stdin, groff.Stderr = bytes.NewReader(manualPage(root)), &warnings
	output, err := groff.Output()
	if err != nil || warnings.Len() > 0 {
		t.Fatalf("groff: %v\n%s", err, &warnings)
	}
	words := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	shown := words(string(output))
	var check func(*cobra.Command)
	check = func(command *cobra.Command) {
		wanted := []string{command.CommandPath(), command.Long, command.Example}
		command.NonInheritedFlags().VisitAll(func(flag *pflag.Flag) {
			if !flag.Hidden {
				wanted = append(wanted, "--"+flag.Name)
			}
		})
		for _, want := range wanted {
			if !strings.Contains(shown, words(want)) {
				t.Errorf("%s: the page lacks %q", command.CommandPath(), want)
			}
		}
		for _, sub := range command.Commands() {
			check(sub)
		}
	}
	check(root)
}
