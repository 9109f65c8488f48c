package parallel_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/auditseal/auditseal/internal/util/parallel"
)

// The bubble fails the test if a worker outlives the loop.
func TestMapKeepsOrderAndStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for _, c := range []struct{ jobs, taken int }{{0, 0}, {1, 1}, {500, 500}, {500, 3}} {
			jobs := rand.New(rand.NewPCG(1, 0)).Perm(c.jobs)
			var got []int
			for result := range parallel.Map(jobs, func(job int, result *int) {
				time.Sleep(time.Duration(job))
				*result = job
			}) {
				if got = append(got, *result); len(got) == c.taken {
					break
				}
			}
			if !slices.Equal(got, jobs[:c.taken]) {
				t.Errorf("%+v: got %v", c, got)
			}
		}
	})
}
