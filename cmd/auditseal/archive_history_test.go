package main

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// Each case leaves the archive in another state than the predecessor that is restored. The
// successor must complete it, prune the predecessor, and still find each record once.
func TestASuccessorArchivesItsPredecessor(t *testing.T) {
	t.Parallel()
	const small = "[log]\nsegment_size = \"4KiB\"\n"
	for name, c := range map[string]struct {
		later  bool // the restore takes in the later records, as one segment
		events int  // that the predecessor then has
		spoil  func(*archivetest.Server)
	}{
		"nothing archived": {false, 20, func(s *archivetest.Server) { s.Delete(s.Keys("")...) }},
		"archive longer":   {false, 20, func(*archivetest.Server) {}},
		"longer and unfinished": {false, 20, func(s *archivetest.Server) {
			s.Delete(s.Keys("checkpoints/")[1:]...)
			s.Delete(s.Keys("records/")[3:]...)
		}},
		"cut differently": {true, 60, func(*archivetest.Server) {}},
		"cut differently and unfinished": {true, 60, func(s *archivetest.Server) {
			checkpoints := s.Keys("checkpoints/")
			s.Delete(checkpoints[len(checkpoints)-1])
		}},
		"object lost": {true, 60, func(s *archivetest.Server) { s.Delete(s.Keys("records/")[3]) }},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, root := archivetest.Start(t), t.TempDir()
			old, backup, next := filepath.Join(root, "old"), filepath.Join(root, "backup"), filepath.Join(root, "next")
			kept, short := writeFile(t, "kept.toml", small+server.Section()), writeFile(t, "short.toml", shortRetention+server.Section())
			mustRun(t, "append", "--dir", old, "--config", kept, writeFile(t, "first.jsonl", numberedEvents(20)))
			logtest.Check(t, exec.CommandContext(t.Context(), "cp", "-R", old, backup).Run())
			mustRun(t, "append", "--dir", old, "--config", kept, writeFile(t, "later.jsonl", numberedEvents(40)))
			c.spoil(server)
			restore := []string{"restore", backup, "--dir", next, "--config", kept}
			if c.later {
				restore = append(restore, "--from", old)
			}
			mustRun(t, restore...)
			mustRun(t, "append", "--dir", next, "--config", short, writeFile(t, "new.jsonl", numberedEvents(30)))
			mustRun(t, "prune", "--dir", next, "--config", short)
			if status := mustRun(t, "status", "--dir", next); !strings.Contains(status, "all pruned") {
				t.Fatal(status)
			}
			found := mustRun(t, "query", "--dir", next, "--config", short, "--since", "1h", "action=invoice.void")
			if got := strings.Count(found, "\n"); got != c.events+30 {
				t.Errorf("found %d events, want %d", got, c.events+30)
			}
			mustRun(t, "verify", archivetest.URL, "--config", short, "--key", old+"/log.pub", "--keep", "400d")
		})
	}
}
