package auditsealtest_test

import (
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/auditsealtest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// A spy keeps the failure that a test would have had.
type spy struct {
	testing.TB
	said string
}

func (s *spy) Error(args ...any)                 { s.said += fmt.Sprint(args...) }
func (s *spy) Fatal(args ...any)                 { s.Error(args...); runtime.Goexit() }
func (s *spy) Fatalf(format string, args ...any) { s.Fatal(fmt.Sprintf(format, args...)) }

func wantFailure(t *testing.T, assert func(testing.TB), want string) {
	t.Helper()
	s := &spy{TB: t}
	var wg sync.WaitGroup
	wg.Go(func() { assert(s) })
	wg.Wait()
	if !strings.Contains(s.said, want) {
		t.Errorf("the failure is\n%s\nwant it to hold\n%s", s.said, want)
	}
}

func void(principal string, cents int) auditseal.Event {
	return auditseal.Event{
		Action: "invoice.void", Outcome: auditseal.Success, Principal: principal,
		Detail: []slog.Attr{slog.Group("sum", "cents", cents, "currency", "EUR")},
	}
}

func TestAssertionsThatHold(t *testing.T) {
	log := auditsealtest.Open(t, auditseal.Options{FlushInterval: time.Hour})
	log.AssertNoMatch(t, "")
	logtest.Check(t, log.Enqueue(t.Context(), void("ana", 5)))
	logtest.Check(t, log.Enqueue(t.Context(), void("ben", 7)))
	if r := log.AssertEvent(t, auditseal.Event{Detail: []slog.Attr{slog.Group("sum", "cents", 7)}}); r.Principal != "ben" {
		t.Errorf("found the event of %s", r.Principal)
	}
	log.AssertNoEvent(t, void("ana", 7))
	log.AssertNoEvent(t, auditseal.Event{Principal: "an*"})
	log.AssertNoEvent(t, auditseal.Event{Detail: []slog.Attr{slog.Group("sum", "cents", "5")}})
	logtest.Check(t, log.Close())
	log.AssertMatch(t, "action=invoice.* detail.sum.cents<6")
	if n := len(log.Records(t, "")); n != 2 {
		t.Errorf("%d records, want 2", n)
	}
}

func TestProtectedValuesAndDigestsCanBeAsserted(t *testing.T) {
	log := auditsealtest.Open(t, auditseal.Options{Protect: []string{"principal", "detail.email"}})
	event := auditseal.Event{
		Action: "account.open", Outcome: auditseal.Success, Principal: "ana",
		Detail: []slog.Attr{slog.String("email", "ana@example.com"), auditseal.Digest("form", []byte("plan=basic"))},
	}
	logtest.Append(t, log.Log, event)
	log.AssertEvent(t, event)
	log.AssertNoEvent(t, auditseal.Event{Detail: []slog.Attr{auditseal.Digest("form", []byte("plan=other"))}})
}

func TestFailuresExplainThemselves(t *testing.T) {
	log := auditsealtest.Open(t, auditseal.Options{})
	wantFailure(t, func(t testing.TB) { log.AssertMatch(t, "action=a") }, "no audit event has action=a\nthe log holds no events")
	other := void("ana", 7)
	other.Action = "invoice.send"
	logtest.Append(t, log.Log, append(slices.Repeat([]auditseal.Event{other}, 5), void("ben", 9), void("ana", 5))...)
	wantFailure(t, func(t testing.TB) { log.AssertEvent(t, void("ana", 7)) }, `the nearest of 7:
  seq 7: {"action":"invoice.void","outcome":"success","principal":"ana","detail":{"sum":{"cents":5,"currency":"EUR"}}}
    want detail.sum.cents=7, got 5
  seq 6: `)
	wantFailure(t, func(t testing.TB) { log.AssertMatch(t, "action=invoice.void scope=x") }, "want scope=x, got no such field")
	wantFailure(t, func(t testing.TB) { log.AssertNoEvent(t, void("ben", 9)) }, "got 1:\n  seq 6: ")
	wantFailure(t, func(t testing.TB) { log.AssertNoMatch(t, "detail.sum.currency=EUR") }, "got 7:")
	wantFailure(t, func(t testing.TB) { log.AssertNoMatch(t, "principle=ana") }, "did you mean principal?")
	wantFailure(t, func(t testing.TB) { auditsealtest.Open(t, auditseal.Options{Disabled: true}) }, "nothing is recorded")
	if _, err := log.Append(t.Context(), auditseal.Event{Action: "a"}); err == nil {
		t.Fatal("an event without an outcome was stored")
	}
	wantFailure(t, func(t testing.TB) { log.AssertMatch(t, "action=a") }, "the log refused 1 as invalid")
}
