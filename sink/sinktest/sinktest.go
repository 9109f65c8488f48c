// Package sinktest checks that a sink keeps the contract of [sink.Sink].
package sinktest

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/auditseal/auditseal/sink"
)

// A Rig is one running, empty receiver, and the way to a sink for it.
// Its functions are called on the test's goroutine.
type Rig struct {
	// New makes the sink, which the suite closes. The receiver may be stopped.
	New func() (sink.Sink, error)

	// Received returns the Body of each message that the receiver holds, in the
	// order of arrival, without whatever the sink or its protocol put around it.
	// Duplicates may be there or not.
	Received func() [][]byte

	// Stop takes the receiver down and drops its connections. Start brings it
	// back at the same address, with what it held. Without them, the checks of
	// outages are left out.
	Stop, Start func()

	// Stall makes the receiver accept connections but neither read nor answer,
	// until resume is called. Without it, that check is left out.
	Stall func() (resume func())

	// Stubs permits a stub for a large record: a text that holds the word
	// truncated, the record's seq and its hash.
	Stubs bool

	// Reencodes says that bodies arrive as other JSON than was sent, which may
	// have more members. Those that were sent must keep their text and digits.
	Reencodes bool
}

// Run runs each check as a subtest, with a rig of its own. start should stop
// the receiver in t.Cleanup, and give every rig the same abilities. A check that
// needs more than those is left out. Run never skips a test.
func Run(t *testing.T, start func(t *testing.T) Rig) {
	var earlier atomic.Pointer[Rig] // shows what the rigs can do
	for _, c := range checks {
		if rig := earlier.Load(); rig != nil && !c.appliesTo(*rig) {
			t.Logf("the rig has no means for the check %q", c.name)
			continue
		}
		t.Run(c.name, func(t *testing.T) {
			rig := start(t)
			earlier.Store(&rig)
			if !c.appliesTo(rig) { // no rig came before: -run chose this check, or start is parallel
				t.Log("the rig has no means for this check")
			} else if err := c.try(rig, 30*time.Second); err != nil {
				t.Error(err)
			}
		})
	}
}
