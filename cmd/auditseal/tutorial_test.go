package main

import (
	"bufio"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

// tutorialStep matches a block of commands, and the block of their output if one follows at once.
var tutorialStep = regexp.MustCompile("(?s)```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?")

func TestTheTutorialPrintsWhatItShows(t *testing.T) {
	t.Parallel()
	need.Program(t, "curl")
	page := string(logtest.Read(t, logtest.Root(t), "docs/guides/tutorial.md"))
	dir := t.TempDir()
	var address string
	var stop func()
	compared := 0
	for _, step := range tutorialStep.FindAllStringSubmatch(page, -1) {
		commands, shown := step[1], step[2]
		if commands == "auditseal serve\n" {
			address, stop = serveTutorial(t, dir)
			continue
		}
		// The page's port may be taken on this machine, so the collector has chosen another.
		printed, err := shell(t, dir, strings.ReplaceAll(commands, "http://127.0.0.1:7420", address)).CombinedOutput()
		if err != nil {
			t.Fatalf("%s%v:\n%s", commands, err, printed)
		}
		if shown != "" {
			compared++
			if !outputPattern(shown).Match(printed) {
				t.Errorf("%sprinted:\n%s\nbut the page shows:\n%s", commands, printed, shown)
			}
		}
		if strings.Contains(commands, "curl ") { // here the reader presses Ctrl-C
			stop()
		}
	}
	if want := strings.Count(page, "```text"); compared != want || want == 0 {
		t.Errorf("compared %d of the page's %d outputs", compared, want)
	}
}

// outputPattern matches output that holds the shown text, where … stands for anything, and spacing may differ.
func outputPattern(shown string) *regexp.Regexp {
	words := strings.Fields(regexp.QuoteMeta(shown))
	return regexp.MustCompile("(?s)" + strings.ReplaceAll(strings.Join(words, `\s+`), "…", ".*"))
}

// serveTutorial starts a collector in dir, and returns its URL and a function that stops it as Ctrl-C does.
func serveTutorial(t *testing.T, dir string) (url string, stop func()) {
	server := shell(t, dir, "exec auditseal serve --listen 127.0.0.1:0")
	stderr, err := server.StderrPipe()
	logtest.Check(t, err)
	logtest.Check(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // stop or the context has ended it
	stop = func() {
		logtest.Check(t, server.Process.Signal(os.Interrupt))
		_, _ = io.Copy(io.Discard, stderr) // Wait reports how it ended
		logtest.Check(t, server.Wait())
	}
	for lines := bufio.NewScanner(stderr); lines.Scan(); {
		if url, ok := strings.CutPrefix(lines.Text(), "Listening on "); ok {
			return url, stop
		}
	}
	t.Fatal("the collector stopped before it listened")
	return "", nil
}
