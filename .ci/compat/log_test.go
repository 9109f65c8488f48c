package main

import (
	"fmt"
	"strings"
	"testing"
)

func lines(seqs ...int) string {
	var text strings.Builder
	for _, seq := range seqs {
		fmt.Fprintf(&text, `{"seq":%d}`+"\n", seq)
	}
	return text.String()
}

func TestASinkMustGoOnFromItsPosition(t *testing.T) {
	before, stored := lines(0, 1, 2), lines(1, 2, 3, 4) // seq 0 is pruned
	for name, c := range map[string]struct{ after, want string }{
		"goes on":       {lines(0, 1, 2, 3, 4), ""},
		"resends":       {lines(0, 1, 2, 1, 2, 3, 4), "line 4 is `{\"seq\":1}`"},
		"skips":         {lines(0, 1, 2, 4), "line 4 is `{\"seq\":4}`"},
		"stops early":   {lines(0, 1, 2, 3), "line 5 is `(the end)`"},
		"sends more":    {lines(0, 1, 2, 3, 4, 4), "should be `(the end)`"},
		"starts afresh": {stored, "line 1 is"},
	} {
		if got := compareDelivery(before, c.after, stored); (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
			t.Errorf("a sink that %s: got %q, want %q", name, got, c.want)
		}
	}
}
