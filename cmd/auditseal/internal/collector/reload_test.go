package collector_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAReloadIsWholeOrNothing(t *testing.T) {
	t.Parallel()
	out := t.TempDir()
	toFile := func(name string) string {
		return fmt.Sprintf("[[sink]]\ntype = \"file\"\npath = %q\n", filepath.Join(out, name))
	}
	rig := collectortest.Start(t, toFile("first"))
	arrives := func(name, resource string) {
		t.Helper()
		rig.Want(200, rig.Admin, "POST /v1/events", fmt.Sprintf(`{"action":"circuit.opened","outcome":"success","resource":%q,"detail":{"host":"h"}}`, resource))
		logtest.Eventually(t, resource+" arrives", func() bool {
			text, _ := os.ReadFile(filepath.Join(out, name))
			return strings.Contains(string(text), resource)
		})
	}
	const undeclared = `{"action":"undeclared","outcome":"success"}`
	intoTheLog := fmt.Sprintf("[[sink]]\ntype = \"file\"\npath = %q\n", filepath.Join(rig.Dir, "records", "copy.jsonl"))
	for n, bad := range []string{"catalog = [", "typo = 1", "[[alert]]\nname = \"x\"", toFile("no/such/folder"), toFile("second") + "format = \"nope\"", intoTheLog} {
		rig.Configure("catalog = [\"naas\"]\n" + bad)
		if _, err := rig.Reload(rig.ConfigFile); err == nil {
			t.Fatalf("%q was accepted", bad)
		}
		rig.Want(200, rig.Admin, "POST /v1/events", undeclared)
		arrives("first", fmt.Sprint("after-", n))
	}
	if got := len(rig.Find("action=auditseal.config.reloaded outcome=failure detail.generation=1 detail.error=*")); got != 6 {
		t.Errorf("%d failures are recorded", got)
	}

	rig.Configure("catalog = [\"naas\"]\nprotect = [\"remote_addr\"]\n[[alert]]\nname = \"circuits\"\nmatch = \"action=circuit.*\"\ncount = 1\nwindow = \"1m\"\n" + toFile("second"))
	_, err := rig.Reload(rig.ConfigFile)
	logtest.Check(t, err)
	rig.Want(400, rig.Admin, "POST /v1/events", undeclared)
	arrives("second", "reloaded")
	rig.One("action=auditseal.config.reloaded outcome=success detail.generation=2 detail.needs_restart=protect")
	rig.One("action=auditseal.catalog.changed")
	logtest.Eventually(t, "the new rule fires", func() bool { return len(rig.Find("action=auditseal.alert detail.rule=circuits")) == 1 })
	rig.Stop()
	both := string(logtest.Read(t, out, "first")) + string(logtest.Read(t, out, "second"))
	distinct := slices.Compact(slices.Sorted(strings.Lines(both))) // a batch that a reload cut off comes again
	if got, want := len(distinct), len(rig.Find("")); got != want {
		t.Errorf("the files have %d different lines, and the log %d", got, want)
	}
}
