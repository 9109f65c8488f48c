package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestTheRunbooksScriptHasItsCommandsInOrder(t *testing.T) {
	_, section, _ := strings.Cut(string(logtest.Read(t, logtest.Root(t), "docs/guides/runbook.md")), "\n## A segment is damaged\n")
	section, _, _ = strings.Cut(section, "\n## ")
	script, commands := string(logtest.Read(t, "testdata/script", "runbook.txtar")), 0
	for text := range strings.Lines(section) {
		if command := strings.TrimSpace(text); strings.HasPrefix(command, "auditseal ") {
			var found bool
			if _, script, found = strings.Cut(script, " "+command+"\n"); !found {
				t.Fatalf("runbook.txtar does not run %q next", command)
			}
			commands++
		}
	}
	if commands == 0 {
		t.Error("the runbook's section has no commands")
	}
}

// events COUNT FILE writes a file of distinct events.
func writeEvents(ts *testscript.TestScript, _ bool, args []string) {
	count, err := strconv.Atoi(args[0])
	ts.Check(err)
	var text []byte
	for n := range count {
		text = fmt.Appendf(text, `{"action":"invoice.read","outcome":"success","principal":"ana","detail":{"n":%d}}`+"\n", n)
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[1]), text, 0o600))
}

// changeSegment changes the n-th segment of a log, counting from the end if n is negative.
func changeSegment(ts *testscript.TestScript, dir string, n int, change func([]byte)) {
	listing, err := segment.List(os.DirFS(ts.MkAbs(dir)))
	ts.Check(err)
	path := filepath.Join(ts.MkAbs(dir), listing.Segments[(n+len(listing.Segments))%len(listing.Segments)].Name())
	content, err := os.ReadFile(path)
	ts.Check(err)
	change(content)
	ts.Check(os.WriteFile(path, content, 0o600))
}

// flip DIR N flips a bit in the middle of a log's N-th segment.
func flipBit(ts *testscript.TestScript, _ bool, args []string) {
	n, err := strconv.Atoi(args[1])
	ts.Check(err)
	changeSegment(ts, args[0], n, func(content []byte) { content[0] ^= 1 }) // in the header, so that no line of the frame survives
}

// replace-last DIR OLD NEW changes the last OLD in a log's active segment to a text of the same length.
func replaceLast(ts *testscript.TestScript, _ bool, args []string) {
	changeSegment(ts, args[0], -1, func(content []byte) { copy(content[bytes.LastIndex(content, []byte(args[1])):], args[2]) })
}
