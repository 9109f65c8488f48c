package need_test

import (
	"runtime"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/need"
)

// A recorder notes how a test would have ended.
type recorder struct {
	testing.TB
	ending string
}

func (r *recorder) Skipf(string, ...any)  { r.end("skipped") }
func (r *recorder) Fatalf(string, ...any) { r.end("failed") }

func (r *recorder) end(how string) {
	r.ending = how
	runtime.Goexit()
}

func TestAMissingProgramIsAFailureOnlyInCI(t *testing.T) {
	for ci, want := range map[string]string{"": "skipped", "false": "skipped", "true": "failed", "1": "failed"} {
		t.Setenv("CI", ci)
		for _, ask := range []func(testing.TB){
			func(t testing.TB) { need.Program(t, "auditseal-no-such-program") },
			func(t testing.TB) { need.Command(t, "auditseal-no-such-program") },
		} {
			r := &recorder{TB: t}
			var test sync.WaitGroup
			test.Go(func() { ask(r) })
			test.Wait()
			if r.ending != want {
				t.Errorf("with CI=%q the test %s, want %s", ci, r.ending, want)
			}
		}
	}
}
