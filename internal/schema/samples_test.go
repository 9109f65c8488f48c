package schema_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestEachSamplePassesItsCatalog(t *testing.T) {
	for _, c := range []struct {
		name, pattern string
		events        int
	}{{"basil", "*", 11}, {"naas", "[ag]*", 20}, {"stigmem", "*", 6}, {"tkeeper", "audit*", 5}} {
		t.Run(c.name, func(t *testing.T) {
			files, err := filepath.Glob(filepath.Join(logtest.Sample(t, c.name), c.pattern))
			logtest.Check(t, err)
			alone, events := newJudge(t, builtin(t, c.name)), 0
			all := newJudge(t, builtin(t, "basil"), builtin(t, "common"), builtin(t, "naas"), builtin(t, "stigmem"), builtin(t, "tkeeper"))
			for _, file := range files {
				text, err := os.ReadFile(file)
				logtest.Check(t, err)
				for _, body := range bodies(t, string(text)) {
					events++
					if said := alone.check(body) + all.check(body); said != "" {
						t.Errorf("%s: %s\n%s", file, said, body)
					}
				}
			}
			if events != c.events {
				t.Errorf("%d events, want %d", events, c.events)
			}
		})
	}
}
