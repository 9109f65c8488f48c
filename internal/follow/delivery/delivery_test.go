package delivery_test

import (
	"bytes"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/verify"
)

const parkedAction = "auditseal.sink.parked"

func to(s sink.Sink) auditseal.Options {
	return auditseal.Options{Sinks: []sink.Route{{Name: "siem", Sink: s}}}
}

func routes(all ...sink.Route) func() ([]sink.Route, error) {
	return func() ([]sink.Route, error) { return all, nil }
}

func shortDrain(opts auditseal.Options) auditseal.Options {
	opts.Delivery.Drain = time.Millisecond
	return opts
}

func appendBatch(t *testing.T, log *auditseal.Log, n int) auditseal.Receipt {
	t.Helper()
	receipts, err := log.AppendBatch(t.Context(), logtest.Events(n))
	logtest.Check(t, err)
	return receipts[n-1]
}

func TestAReceiverThatComesBackGetsEverything(t *testing.T) {
	t.Parallel()
	receiver, healthy := new(logtest.Receiver).Answer(logtest.Down), new(logtest.Receiver)
	opts := to(receiver)
	opts.SegmentSize, opts.RotateKey = 64<<10, 5*time.Millisecond
	opts.Sinks = append(opts.Sinks, sink.Route{Name: "other", Sink: healthy}, sink.Route{Name: "stuck", Sink: new(logtest.Receiver).Answer(logtest.Stuck)})
	log := logtest.Open(t, logtest.Dir(t), shortDrain(opts))
	var last auditseal.Receipt
	for range 5 {
		last = appendBatch(t, log, 1000)
	}
	healthy.Await(t, last)
	logtest.Eventually(t, "the failure shows", func() bool { return log.Sinks()[0].Failing })
	if s := log.Sinks()[0]; s.NextSeq != 0 || s.Lag <= last.Seq || s.Error != logtest.ErrDown.Error() {
		t.Errorf("status %+v", s)
	}
	receiver.Answer(nil).Await(t, last)
	logtest.Check(t, log.Close())
	receiver.HasAll(t, log.ID(), int64(len(receiver.Messages())))
	if receiver.Closes() != 1 {
		t.Errorf("the sink was closed %d times", receiver.Closes())
	}
}

func TestRestartsNeitherSkipNorBreakAChainedFormat(t *testing.T) {
	t.Parallel()
	dir, receiver, random := logtest.Dir(t), new(logtest.Receiver), rand.New(rand.NewPCG(5, 0))
	opts := to(receiver)
	opts.Sinks[0].Format = "reddb"
	for round := range 12 {
		failAt := int64(random.IntN(40 * (round + 1)))
		receiver.Answer(func(_ context.Context, batch []sink.Message) (int, error) {
			if slices.ContainsFunc(batch, func(m sink.Message) bool { return m.Record.Seq >= failAt }) {
				return 0, logtest.ErrDown
			}
			return len(batch), nil
		})
		log := logtest.Open(t, dir, shortDrain(opts))
		logtest.Append(t, log, logtest.Events(40)...)
		logtest.Check(t, log.Close())
	}
	receiver.Answer(nil)
	log := logtest.Open(t, dir, opts)
	logtest.Check(t, log.Close())
	receiver.HasAll(t, log.ID(), 481)
	captured := filepath.Join(t.TempDir(), "reddb.log")
	logtest.Check(t, os.WriteFile(captured, receiver.Captured(), 0o600))
	report, err := verify.RedDB(t.Context(), captured, verify.Options{})
	if err != nil || report.Verdict != verify.Intact || report.Records != 481 {
		t.Errorf("the captured chain: %+v, %v", report, err)
	}
}

func TestARouteFiltersAndRedacts(t *testing.T) {
	t.Parallel()
	receiver := new(logtest.Receiver)
	log := logtest.Open(t, logtest.Dir(t), auditseal.Options{Protect: []string{"remote_addr"}, Sinks: []sink.Route{
		{Name: "siem", Sink: receiver, Match: "outcome=denied remote_addr=10.*", Redact: []string{"detail.pin"}},
	}})
	event := func(outcome auditseal.Outcome, address string) auditseal.Event {
		return auditseal.Event{Action: "door.open", Outcome: outcome, Principal: "ana", RemoteAddr: address,
			Detail: []slog.Attr{slog.String("pin", "pin-7391"), slog.String("note", "typed pin-7391")}}
	}
	receipts := logtest.Append(t, log, event(auditseal.Success, "10.0.0.1"), event(auditseal.Denied, "10.0.0.2"), event(auditseal.Denied, "192.0.2.1"))
	logtest.Check(t, log.Close())
	got := receiver.Messages()
	if len(got) != 1 || got[0].Record.Seq != receipts[1].Seq || log.Sinks()[0].Lag != 0 {
		t.Fatalf("delivered %s; status %+v", receiver.Captured(), log.Sinks())
	}
	for _, hidden := range []string{"pin-7391", "10.0.0.2", `"nonce"`, `"sig"`} {
		if bytes.Contains(got[0].Body, []byte(hidden)) || bytes.Contains(got[0].Record.Line, []byte(hidden)) {
			t.Errorf("%s reached the sink: %s", hidden, got[0].Body)
		}
	}
}

func refusing(knowsWhich bool, refuses func(*sink.Message) bool) logtest.Answer {
	return func(_ context.Context, batch []sink.Message) (int, error) {
		at := slices.IndexFunc(batch, func(m sink.Message) bool { return refuses(&m) })
		switch {
		case at < 0:
			return len(batch), nil
		case knowsWhich:
			return at, &sink.RefusedError{Index: at, Err: errors.New("not this one")}
		}
		return 0, &sink.RefusedError{Index: -1, Err: errors.New("not this batch")}
	}
}

func TestARefusedRecordIsParkedAndCanBeReplayed(t *testing.T) {
	t.Parallel()
	for _, knowsWhich := range []bool{true, false} {
		dir := logtest.Build(t, auditseal.Options{}, logtest.Events(100))
		receiver := new(logtest.Receiver).Answer(refusing(knowsWhich, func(m *sink.Message) bool { return m.Record.Seq == 37 || m.Record.Seq == 38 }))
		log := logtest.Open(t, dir, to(receiver))
		logtest.Check(t, log.Close())
		receiver.HasAll(t, log.ID(), 103, 37, 38)
		if parked := logtest.WithAction(t, os.DirFS(dir), parkedAction); len(parked) != 2 || !bytes.Contains(parked[0].Detail, []byte(`"first_seq":37,"last_seq":37`)) {
			t.Fatalf("parking records: %v", parked)
		}

		log = logtest.Open(t, dir, to(receiver.Answer(refusing(knowsWhich, func(m *sink.Message) bool { return m.Record.Seq == 38 }))))
		if got := log.Sinks()[0].Parked; !slices.Equal(got, []sink.Range{{First: 37, Last: 38}}) {
			t.Errorf("parked after a restart: %v", got)
		}
		refused, err := log.Replay(t.Context(), "siem", sink.Range{First: 37, Last: 38})
		logtest.Check(t, err)
		logtest.Check(t, log.Close())
		replayed := slices.DeleteFunc(receiver.Messages(), func(m sink.Message) bool { return !m.Replay })
		want := []sink.Range{{First: 38, Last: 38}}
		if len(replayed) != 1 || replayed[0].Record.Seq != 37 || !slices.Equal(refused, want) || !slices.Equal(log.Sinks()[0].Parked, want) {
			t.Errorf("replayed %d, refused %v, status %+v", len(replayed), refused, log.Sinks())
		}
	}
}

func TestAReceiverThatRefusesEverythingCausesNoLoop(t *testing.T) {
	t.Parallel()
	dir := logtest.Build(t, auditseal.Options{}, logtest.Events(3))
	opts := to(new(logtest.Receiver).Answer(refusing(true, func(*sink.Message) bool { return true })))
	log := logtest.Open(t, dir, opts)
	logtest.Check(t, log.Close())
	if s := log.Sinks()[0]; s.Lag != 0 || log.Stats().Size != 8 || !slices.Equal(s.Parked, []sink.Range{{First: 0, Last: 7}}) {
		t.Errorf("%d records; status %+v", log.Stats().Size, s)
	}
}

func TestRejectedRecordsAreCountedAndNotSentAgain(t *testing.T) {
	t.Parallel()
	dir, receiver := logtest.Build(t, auditseal.Options{}, logtest.Events(10)), new(logtest.Receiver)
	receiver.Answer(func(_ context.Context, batch []sink.Message) (int, error) {
		receiver.Answer(nil)
		return len(batch), &sink.RejectedError{Count: 3, Err: errors.New("bad field; password=hunter2hunter2")}
	})
	log := logtest.Open(t, dir, to(receiver))
	logtest.Check(t, log.Close())
	parked := logtest.WithAction(t, os.DirFS(dir), parkedAction)
	if len(parked) != 1 || !bytes.Contains(parked[0].Detail, []byte(`"first_seq":0,"last_seq":10,"count":3`)) ||
		len(receiver.Messages()) != 12 || log.Sinks()[0].ParkedCount != 3 {
		t.Errorf("%d delivered; records %v; status %+v", len(receiver.Messages()), parked, log.Sinks())
	}
	logtest.InNoFile(t, dir, "hunter2")
}

func TestAlteredRecordsAreNotSentAndBlockNothing(t *testing.T) {
	t.Parallel()
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 4 << 10})
	logtest.Append(t, log, logtest.Events(60)...)
	logtest.Check(t, log.Close())
	log = logtest.Open(t, dir, auditseal.Options{})
	segments := logtest.Segments(t, os.DirFS(dir))
	altered, removed := segments[1], segments[3]
	text := logtest.Unpacked(t, os.DirFS(dir), altered)
	logtest.Write(t, dir, altered.PlainName(), bytes.Replace(text, []byte(`"ana"`), []byte(`"eve"`), 1))
	logtest.Check(t, errors.Join(os.Remove(filepath.Join(dir, altered.Name())), os.Remove(filepath.Join(dir, removed.Name()))))

	receiver := new(logtest.Receiver)
	logtest.Check(t, control.Of(log).ReplaceSinks(routes(to(receiver).Sinks...)))
	logtest.Eventually(t, "the sink is through", func() bool { return log.Sinks()[0].Lag == 0 })
	logtest.Check(t, log.Close())
	lost := []int64{altered.First}
	for seq := removed.First; seq < segments[4].First; seq++ {
		lost = append(lost, seq)
	}
	receiver.HasAll(t, log.ID(), 63, lost...)
	if got := log.Sinks()[0]; len(got.Parked) != 2 || got.ParkedCount != int64(len(lost)) {
		t.Errorf("status %+v", got)
	}
}

// A lossyStream accepts lines at once, and passes them on only when it is told to.
type lossyStream struct {
	logtest.Receiver
	mu       sync.Mutex
	inFlight []int64
	arrived  []int64
	broken   bool
}

func (s *lossyStream) Deliver(_ context.Context, batch []sink.Message) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.broken {
		s.broken = false
		return logtest.ErrDown
	}
	for _, m := range batch {
		if len(s.inFlight) > 0 && m.Record.Seq <= s.inFlight[len(s.inFlight)-1] {
			s.inFlight = nil // a new connection
		}
		s.inFlight = append(s.inFlight, m.Record.Seq)
	}
	return nil
}

func (s *lossyStream) InFlight() (int64, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.inFlight) == 0 {
		return 0, false
	}
	return s.inFlight[0], true
}

// pass lets the lines through seq arrive, once they are in flight.
func (s *lossyStream) pass(t *testing.T, seq int64) {
	logtest.Eventually(t, "a line is in flight", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		at := slices.Index(s.inFlight, seq)
		s.arrived, s.inFlight = append(s.arrived, s.inFlight[:at+1]...), s.inFlight[at+1:]
		return at >= 0
	})
}

func TestLinesInFlightAreSentAgain(t *testing.T) {
	t.Parallel()
	dir, stream := logtest.Dir(t), &lossyStream{}
	log := logtest.Open(t, dir, to(stream))
	logtest.Append(t, log, logtest.Events(10)...)
	stream.pass(t, 4)
	logtest.Check(t, log.Close())
	if s := log.Sinks()[0]; s.NextSeq > 5 {
		t.Fatalf("the position has passed what was in flight: %+v", s)
	}

	stream.inFlight = nil
	log = logtest.Open(t, dir, to(stream))
	stream.pass(t, 7)
	stream.mu.Lock()
	stream.broken = true
	stream.mu.Unlock()
	logtest.Append(t, log, logtest.Event(0))
	stream.pass(t, 11)
	logtest.Check(t, log.Close())
	slices.Sort(stream.arrived)
	if got := slices.Compact(stream.arrived); len(got) != 12 || log.Sinks()[0].Lag != 0 {
		t.Errorf("arrived %v; status %+v", got, log.Sinks())
	}
}

func TestPruningWaitsForASinkUntilItIsForgotten(t *testing.T) {
	t.Parallel()
	dir := logtest.Dir(t)
	var diagnostics bytes.Buffer
	opts := shortDrain(to(new(logtest.Receiver).Answer(logtest.Down)))
	opts.SegmentSize, opts.Retention = 4<<10, auditseal.Retention{MaxFiles: 2, AllowShort: true}
	opts.Logger = slog.New(slog.NewTextHandler(&diagnostics, nil))
	for range 2 {
		log := logtest.Open(t, dir, opts)
		appendBatch(t, log, 60)
		logtest.Check(t, log.Close())
		opts.Sinks = nil
	}
	if logtest.Segments(t, os.DirFS(dir))[0].First != 0 || !strings.Contains(diagnostics.String(), "the sink siem still lacks") {
		t.Fatalf("pruned, or without a warning:\n%s", &diagnostics)
	}
	log := logtest.Open(t, dir, opts)
	logtest.Check(t, control.Of(log).ForgetSink(t.Context(), engine.Actor{}, "siem"))
	logtest.Check(t, log.Close())
	first := logtest.Segments(t, os.DirFS(dir))[0].First
	receiver := new(logtest.Receiver)
	log = logtest.Open(t, dir, to(receiver))
	logtest.Check(t, log.Close())
	if got := receiver.Seqs(log.ID()); first == 0 || got[0] != first || len(log.Sinks()[0].Parked) > 0 {
		t.Errorf("the log starts at %d, and a new sink at %d", first, got[0])
	}
}

func TestAPositionThatDoesNotFitStartsOver(t *testing.T) {
	t.Parallel()
	for _, text := range []string{"", "{", `{"log":"other","next_seq":2}`, `{"log":"LOG","next_seq":99}`, `{"log":"LOG","next_seq":-1}`} {
		dir := logtest.Dir(t)
		log := logtest.Open(t, dir, to(new(logtest.Receiver)))
		appendBatch(t, log, 3)
		logtest.Check(t, log.Close())
		logtest.Write(t, dir, "sinks/siem.json", []byte(strings.Replace(text, "LOG", log.ID(), 1)))
		receiver := new(logtest.Receiver)
		logtest.Check(t, logtest.Open(t, dir, to(receiver)).Close())
		receiver.HasAll(t, log.ID(), 4)
	}
}

func TestReplacedSinksGoOnFromTheirPositions(t *testing.T) {
	t.Parallel()
	before, after, unused := new(logtest.Receiver), new(logtest.Receiver), new(logtest.Receiver)
	log := logtest.Open(t, logtest.Dir(t), to(before))
	core := control.Of(log)
	if err := core.ReplaceSinks(routes(sink.Route{Name: "siem", Sink: unused, Match: `a="`})); err == nil || unused.Closes() != 1 {
		t.Fatalf("a bad route gave %v, and was closed %d times", err, unused.Closes())
	}
	appendBatch(t, log, 3)
	logtest.Eventually(t, "the first sink is through", func() bool { return log.Sinks()[0].Lag == 0 })
	logtest.Check(t, core.ReplaceSinks(routes(to(after).Sinks...)))
	appendBatch(t, log, 2)
	logtest.Check(t, log.Close())
	before.HasAll(t, log.ID(), 4)
	after.HasAll(t, log.ID(), 6, 0, 1, 2, 3)
}

func TestALongRunOfRefusalsShowsAsFailingAndBlocksNothing(t *testing.T) {
	t.Parallel()
	dir, held := logtest.Build(t, auditseal.Options{}, logtest.Events(40)), make(chan struct{})
	refuse := refusing(false, func(m *sink.Message) bool { return m.Record.Seq < 23 })
	receiver := new(logtest.Receiver).Answer(func(ctx context.Context, batch []sink.Message) (int, error) {
		if len(batch) > 0 && batch[0].Record.Seq == 22 {
			select {
			case <-held:
			case <-ctx.Done():
			}
		}
		return refuse(ctx, batch)
	})
	log := logtest.Open(t, dir, to(receiver))
	logtest.Eventually(t, "the sink is failing", func() bool {
		s := log.Sinks()[0]
		return s.Failing && strings.Contains(s.Error, "one record after another")
	})
	close(held)
	logtest.Eventually(t, "the sink is through", func() bool { return log.Sinks()[0].Lag == 0 })
	if s := log.Sinks()[0]; s.Failing || !slices.Equal(s.Parked, []sink.Range{{First: 0, Last: 22}}) {
		t.Errorf("status %+v", s)
	}
}
