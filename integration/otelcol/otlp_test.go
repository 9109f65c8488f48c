package otelcol_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"go.opentelemetry.io/collector/pdata/plog"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/otlp"
	"github.com/auditseal/auditseal/sink/sinktest"
)

func inEachProtocol(t *testing.T, test func(*testing.T, otlp.Protocol)) {
	for _, protocol := range []otlp.Protocol{otlp.GRPC, otlp.HTTPBinary, otlp.HTTPJSON} {
		t.Run(string(protocol), func(t *testing.T) { test(t, protocol) })
	}
}

func TestConformance(t *testing.T) {
	inEachProtocol(t, func(t *testing.T, protocol otlp.Protocol) {
		sinktest.Run(t, func(t *testing.T) sinktest.Rig {
			c := newCollector(t, protocol, false)
			return sinktest.Rig{New: func() (sink.Sink, error) { return otlp.New(c.options) }, Received: c.received, Stop: c.stop, Start: c.start}
		})
	})
}

func TestFieldsArriveOverTLSWithGzip(t *testing.T) {
	inEachProtocol(t, func(t *testing.T, protocol otlp.Protocol) {
		const trace, span = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331"
		c, batch := newCollector(t, protocol, true), sinktest.Messages(4)
		c.options.Gzip = true
		sent := &batch[1].Record
		sent.Seq, sent.CorrelationID = 9007199254740993, "00-"+trace+"-"+span+"-01"
		logtest.Check(t, c.open().Deliver(t.Context(), batch))
		logs := c.records()
		for i, want := range []plog.SeverityNumber{plog.SeverityNumberInfo, plog.SeverityNumberWarn, plog.SeverityNumberWarn, plog.SeverityNumberInfo} {
			if got := logs[i].SeverityNumber(); got != want {
				t.Errorf("%s has severity %v, want %v", batch[i].Record.Outcome, got, want)
			}
		}
		got := logs[1]
		seq, _ := got.Attributes().Get("auditseal.seq")
		hash, _ := got.Attributes().Get("auditseal.hash")
		if seq.Int() != sent.Seq || hash.Str() != batch[1].Hash.String() {
			t.Errorf("the attributes are %v", got.Attributes().AsRaw())
		}
		if got.TraceID().String() != trace || got.SpanID().String() != span || got.EventName() != sent.Action || !got.Timestamp().AsTime().Equal(sent.Time) {
			t.Errorf("trace %v, span %v, name %q, time %v", got.TraceID(), got.SpanID(), got.EventName(), got.Timestamp())
		}
	})
}

func TestFailures(t *testing.T) {
	inEachProtocol(t, func(t *testing.T, protocol otlp.Protocol) {
		c, batch := newCollector(t, protocol, false), sinktest.Messages(1)
		s := c.open()
		refused := func(err error) bool { return errors.As(err, new(*sink.RefusedError)) }

		c.failWith(errors.New("the queue is full"))
		if err := s.Deliver(t.Context(), batch); err == nil || refused(err) || !strings.Contains(err.Error(), "the queue is full") {
			t.Errorf("a full queue: %v", err)
		}
		throttled, err := status.New(codes.ResourceExhausted, "slow down").WithDetails(&errdetails.RetryInfo{RetryDelay: durationpb.New(7 * time.Second)})
		logtest.Check(t, err)
		c.failWith(throttled.Err())
		err = s.Deliver(t.Context(), batch)
		if busy, ok := errors.AsType[*sink.BusyError](err); !ok || busy.RetryAfter != 7*time.Second {
			t.Errorf("throttled: %#v", err)
		}
		c.failWith(status.Error(codes.InvalidArgument, "bad record"))
		if err := s.Deliver(t.Context(), batch); !refused(err) {
			t.Errorf("bad data: %v", err)
		}
		c.failWith(nil)
		logtest.Check(t, s.Deliver(t.Context(), batch))
	})
}

func TestARecordOverTheDefaultLimitIsRefused(t *testing.T) {
	batch := sinktest.Messages(1)
	batch[0].Body = bytes.Repeat([]byte("x"), 21<<20)
	inEachProtocol(t, func(t *testing.T, protocol otlp.Protocol) {
		c := newCollector(t, protocol, false)
		c.options.Gzip = true
		if err := c.open().Deliver(t.Context(), batch); !errors.As(err, new(*sink.RefusedError)) {
			t.Errorf("got %v", err)
		}
	})
}
