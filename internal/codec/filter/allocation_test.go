//go:build !race

package filter_test

import (
	"testing"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
)

// The race detector empties pools at random, so this runs without it.
func TestAllocations(t *testing.T) {
	f, line, buffer := parse(t, "beta principal~οδυσσεύς *=192.0.2.9 detail.*=99.5..100.5 ts>2026-03-01 NOT (*=none OR absent)"), jsonx.Value(odd), make([]byte, 0, 256)
	allocations := testing.AllocsPerRun(1000, func() {
		for scalar := range line.Scalars() {
			buffer = filter.AppendKey(buffer[:0], scalar)
		}
		if !f.MayBeIn(line) {
			t.Error("it is ruled out")
		}
	})
	for i := range f {
		allocations += testing.AllocsPerRun(1000, func() {
			if !f[i].Match(line) {
				t.Errorf("%s does not match", f[i])
			}
		})
	}
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}
