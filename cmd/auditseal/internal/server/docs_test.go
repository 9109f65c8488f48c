package server_test

import (
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

func TestTheManualsPythonRuns(t *testing.T) {
	t.Parallel()
	python := need.Program(t, "python3")
	_, program, _ := strings.Cut(string(logtest.Read(t, logtest.Root(t), "docs/guides/run-a-collector.md")), "```python\n")
	program, _, _ = strings.Cut(program, "```")
	rig := collectortest.Start(t, "")
	command := exec.CommandContext(t.Context(), python, "-c", program)
	command.Env = append(os.Environ(), "AUDIT_URL="+rig.URL, "AUDIT_TOKEN="+rig.Admin, "no_proxy=127.0.0.1")
	printed, err := command.CombinedOutput()
	if stored := rig.Find("resource=A-17"); err != nil || len(stored) != 1 || !strings.Contains(string(printed), stored[0].Hash().String()) {
		t.Errorf("%v: %s", err, printed)
	}
}
