package delivery_test

import (
	"context"
	"sync"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
)

// A busyStream always has its last few lines in flight, as a syslog sink under steady load does.
type busyStream struct {
	logtest.Receiver
	mu   sync.Mutex
	tail []int64
}

const busyTail = 4

func (s *busyStream) Deliver(ctx context.Context, batch []sink.Message) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, m := range batch {
		s.tail = append(s.tail, m.Record.Seq)
	}
	s.tail = s.tail[max(0, len(s.tail)-busyTail):]
	return s.Receiver.Deliver(ctx, batch)
}

func (s *busyStream) InFlight() (int64, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.tail) == 0 {
		return 0, false
	}
	return s.tail[0], true
}

func TestAStreamersPositionMovesOnAfterAReplay(t *testing.T) {
	t.Parallel()
	stream := &busyStream{}
	log := logtest.Open(t, logtest.Dir(t), to(stream))
	var last int64
	for n := range 20 {
		receipt := logtest.Append(t, log, logtest.Event(n))[0]
		stream.Await(t, receipt)
		if last = receipt.Seq; log.Sinks()[0].NextSeq > last {
			t.Fatalf("with seq %d in flight, the status is %+v", last, log.Sinks()[0])
		}
		if n == 5 {
			_, err := log.Replay(t.Context(), "siem", sink.Range{First: 1, Last: 2})
			logtest.Check(t, err)
		}
	}
	logtest.Check(t, log.Close())
	if got, want := log.Sinks()[0].NextSeq, last+1-busyTail; got != want {
		t.Errorf("the position is %d, want %d", got, want)
	}
}
