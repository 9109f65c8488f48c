package sender

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// Someone who holds the sender's key can sign any line, so only the chain rule stops these.
func TestSignedLinesMustContinueTheChain(t *testing.T) {
	o := newOrigin(t, auditseal.Options{}, 1, 2)
	key, err := keys.ParseIntegrity(logtest.Read(t, o.dir, "private/integrity-2.key"))
	logtest.Check(t, err)
	sign := func(unsigned string, version int) string {
		return string(line.AppendSigned([]byte(strings.TrimSuffix(unsigned, "}")), 0, version, key.Private))
	}
	last, clock := o.lines[len(o.lines)-1], regexp.MustCompile(`"hlc":"[^"]*"`)
	next := forgeAfter(t, last)
	stale, retired := sign(clock.ReplaceAllString(next, clock.FindString(last)), 2), sign(next, 1)
	for _, c := range []struct {
		lines []string
		sizes []int
		want  []string
	}{
		{[]string{sign(next, 2)}, []int{1, 100}, nil},
		{[]string{stale, sign(forgeAfter(t, stale), 2)}, []int{1, 100}, []string{"the clock does not rise at seq 4"}},
		{[]string{retired, sign(forgeAfter(t, retired), 2)}, []int{100}, []string{"seq 4 names a key that was not in force"}},
	} {
		for _, size := range c.sizes {
			t.Run(fmt.Sprint(c.want, size), func(t *testing.T) {
				r := newRig(t, Sender{Key: o.key(t)})
				for lines := range slices.Chunk(slices.Concat(o.lines, c.lines), size) {
					r.send(billing, lines...)
				}
				r.expect(c.want...)
			})
		}
	}
}
