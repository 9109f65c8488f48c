package schema_test

import (
	"slices"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/fixture"
)

func TestEachSamplePassesItsCatalog(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		all := newJudge(t, builtin(t, "basil"), builtin(t, "common"), builtin(t, "naas"), builtin(t, "stigmem"), builtin(t, "tkeeper"))
		for _, log := range set.Logs {
			if !slices.Contains([]string{"basil", "naas", "stigmem", "tkeeper"}, log.Format) {
				continue
			}
			alone, events := newJudge(t, builtin(t, log.Format)), bodies(t, string(set.Read(t, log.Pattern)))
			for _, body := range events {
				if said := alone.check(body) + all.check(body); said != "" {
					t.Errorf("%s: %s\n%s", log.Pattern, said, body)
				}
			}
			if len(events) != log.Events {
				t.Errorf("%s: %d events, want %d", log.Pattern, len(events), log.Events)
			}
		}
	})
}
