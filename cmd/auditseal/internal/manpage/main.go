// Command manpage writes the manual page and the shell completions into a folder, for packaging.
package main

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/cli"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: manpage FOLDER")
		os.Exit(2)
	}
	if err := generate(os.Args[1]); err != nil {
		fmt.Fprintln(os.Stderr, "manpage:", err)
		os.Exit(1)
	}
}

func generate(dir string) error {
	root := cli.Commands()
	var compressed bytes.Buffer
	compressor := gzip.NewWriter(&compressed)
	_, err := compressor.Write(manualPage(root))
	return errors.Join(
		err,
		compressor.Close(),
		os.WriteFile(filepath.Join(dir, "auditseal.1.gz"), compressed.Bytes(), 0o644),
		root.GenBashCompletionFileV2(filepath.Join(dir, "auditseal.bash"), true),
		root.GenZshCompletionFile(filepath.Join(dir, "auditseal.zsh")),
		root.GenFishCompletionFile(filepath.Join(dir, "auditseal.fish"), true),
	)
}
