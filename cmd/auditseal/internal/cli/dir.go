package cli

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/util/lazy"
)

var (
	// urlStart takes two letters for a scheme, since one is a drive on Windows.
	urlStart    = lazy.Regexp(`^[A-Za-z][A-Za-z0-9+.-]+:/`)
	hostAndPort = lazy.Regexp(`^([\w.-]{2,}|\[[0-9A-Fa-f:]+\])?:\d{2,5}(/|$)`)
)

// checkDir refuses a --dir that cannot be a log's folder, before a command makes one of that name.
func (a *app) checkDir(command *cobra.Command, args []string) error {
	name := strings.Fields(command.CommandPath() + " help")[1]
	ignoresDir := name == "verify" && len(args) > 0 ||
		slices.Contains([]string{"version", "help", "completion", "catalog", "witness", cobra.ShellCompRequestCmd}, name)
	if ignoresDir && !command.Flags().Changed("dir") { // $AUDITSEAL_DIR is meant for other commands
		return nil
	}
	info, err := os.Stat(a.dir)
	switch {
	case urlStart().MatchString(a.dir), err != nil && hostAndPort().MatchString(a.dir):
		return fmt.Errorf("--dir: %s is an address, not a log's folder; run this where the log is, or use the collector's HTTP API or viewer. "+
			"For a folder of that name, put ./ in front", a.dir)
	case err == nil && !info.IsDir() && !ignoresDir && name != "query" && name != "verify":
		return fmt.Errorf("--dir: %s is a file, and %s needs a log's folder; query and verify can read a bundle", a.dir, name)
	}
	return nil
}
