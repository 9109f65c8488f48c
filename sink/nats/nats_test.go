package nats_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/port"
	"github.com/auditseal/auditseal/internal/testutil/relay"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/nats"
	"github.com/auditseal/auditseal/sink/sinktest"
)

func TestConformance(t *testing.T) {
	t.Parallel()
	sinktest.Run(t, func(t *testing.T) sinktest.Rig {
		b := start(t, jetstream.StreamConfig{})
		way := relay.To(t, b.server.Addr().String())
		return sinktest.Rig{
			New: func() (sink.Sink, error) {
				return nats.New(nats.Options{URL: "nats://" + way.Addr, Stream: "AUDIT", User: user, Password: password})
			},
			Received: b.received, Stop: b.stop, Start: b.start, Stall: way.Stall,
		}
	})
}

func TestDuplicatesAreDroppedAndReplaysAreNot(t *testing.T) {
	b, batch := start(t, jetstream.StreamConfig{}), sinktest.Messages(20)
	s := open(t, b.options())
	logtest.Check(t, s.Deliver(t.Context(), batch[:12]))
	logtest.Check(t, open(t, b.options()).Deliver(t.Context(), batch))
	b.holdsExactly(batch)
	if got, want := b.messages()[7].Header.Get("Nats-Msg-Id"), batch[7].Record.Log+":7:"+subject; got != want {
		t.Errorf("the id is %q, want %q", got, want)
	}

	other := b.options()
	other.Subject = "auditseal.copy"
	logtest.Check(t, open(t, other).Deliver(t.Context(), batch))
	if count := len(b.messages()); count != 40 {
		t.Errorf("two subjects hold %d messages", count)
	}

	for i := range batch {
		batch[i].Replay = true
	}
	logtest.Check(t, errors.Join(s.Deliver(t.Context(), batch), s.Deliver(t.Context(), batch)))
	b.holdsExactly(slices.Repeat(batch, 3))
}

func TestNothingOvertakesAFailureAndTheRetryGoesOnFromIt(t *testing.T) {
	b, batch := start(t, jetstream.StreamConfig{MaxBytes: 100_000, Discard: jetstream.DiscardNew}), sinktest.Messages(60)
	batch[40].Body = bytes.Repeat([]byte("x"), 90_000) // those after it would fit
	for i := range batch {
		batch[i].Replay = true // so the stream would not hide a repeat
	}
	s := open(t, b.options())
	if err := s.Deliver(t.Context(), batch); err == nil || errors.As(err, new(*sink.RefusedError)) {
		t.Fatalf("a full stream: %v", err)
	}
	b.holdsExactly(batch[:40])
	b.configure(jetstream.StreamConfig{})
	logtest.Check(t, s.Deliver(t.Context(), batch))
	b.holdsExactly(batch)
}

func TestTooLargeIsRefused(t *testing.T) {
	for limit, size := range map[string]int{"max_payload": 1 << 20, "max_msg_size": 5000} {
		b, batch := start(t, jetstream.StreamConfig{MaxMsgSize: 5000}), sinktest.Messages(30)
		batch[20].Body = bytes.Repeat([]byte("x"), size)
		s := open(t, b.options())
		err := s.Deliver(t.Context(), batch)
		if refused, ok := errors.AsType[*sink.RefusedError](err); !ok || refused.Index != 20 || !strings.Contains(err.Error(), limit) {
			t.Fatalf("%s: %v", limit, err)
		}
		logtest.Check(t, s.Deliver(t.Context(), batch[21:]))
		b.holdsExactly(slices.Delete(batch, 20, 21))
	}
}

// cluster starts three servers, and returns the last.
func cluster(t *testing.T) (b *broker) {
	var routes []string
	var ports []int
	for range 3 {
		reserved := port.Reserve(t)
		routes, ports = append(routes, fmt.Sprintf("nats://%s:%s@127.0.0.1:%d", user, password, reserved)), append(ports, reserved)
	}
	for i, reserved := range ports {
		b = &broker{t: t, opts: jetStream(t)}
		b.opts.ServerName, b.opts.Routes = fmt.Sprint("s", i), server.RoutesFromStr(strings.Join(routes, ","))
		b.opts.Cluster = server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: reserved, Username: user, Password: password}
		b.start()
	}
	b.configure(jetstream.StreamConfig{Replicas: 3})
	return b
}

func TestOrderHoldsBesideAnotherPublisher(t *testing.T) {
	t.Parallel()
	for name, b := range map[string]*broker{"one server": start(t, jetstream.StreamConfig{}), "replicated": cluster(t)} {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		var other sync.WaitGroup
		other.Go(func() {
			for n := 0; n < 2000 && ctx.Err() == nil; n++ {
				_, _ = b.js.Publish(ctx, "auditseal.other", nil) // counted below
			}
		})
		batch := sinktest.Messages(300)
		err := open(t, b.options()).Deliver(ctx, batch)
		cancel()
		other.Wait()
		logtest.Check(t, err)
		b.holdsExactly(batch)
		if len(b.messages()) == len(batch) {
			t.Errorf("%s: nobody else published", name)
		}
	}
}

func TestMistakesHoldTheSinkUp(t *testing.T) {
	b := start(t, jetstream.StreamConfig{})
	for want, change := range map[string]func(*nats.Options){
		"no stream takes the subject other": func(o *nats.Options) { o.Subject = "other" },
		"expected stream does not match":    func(o *nats.Options) { o.Stream = "OTHER" },
		"Authorization Violation":           func(o *nats.Options) { o.Password = "hunter2" },
		"secure connection not available":   func(o *nats.Options) { o.URL = "tls://" + b.server.Addr().String() },
	} {
		opts := b.options()
		change(&opts)
		err := open(t, opts).Deliver(t.Context(), sinktest.Messages(2))
		if err == nil || !strings.Contains(err.Error(), want) || errors.As(err, new(*sink.RefusedError)) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	b.holdsExactly(nil)
}

func TestAnEmptyBatchNoticesAnOutage(t *testing.T) {
	b := start(t, jetstream.StreamConfig{})
	s := open(t, nats.Options{URL: fmt.Sprintf("nats://%s:%s@%s", user, password, b.server.Addr())})
	logtest.Check(t, s.Deliver(t.Context(), nil))
	b.stop()
	logtest.Eventually(t, "an error", func() bool { return s.Deliver(t.Context(), nil) != nil })
	if text := s.Deliver(t.Context(), nil).Error(); !strings.Contains(text, "dial tcp") || strings.Contains(text, password) {
		t.Errorf("the error is: %s", text)
	}
	b.start()
	logtest.Check(t, s.Deliver(t.Context(), nil))
}

func TestASilentServerDoesNotOutlastTheContext(t *testing.T) {
	b := start(t, jetstream.StreamConfig{})
	way := relay.To(t, b.server.Addr().String())
	defer way.Stall()()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if err := open(t, nats.Options{URL: "nats://" + way.Addr, User: user, Password: password}).Deliver(ctx, nil); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestBadOptions(t *testing.T) {
	const local = "nats://127.0.0.1:1"
	for want, opts := range map[string]nats.Options{
		"url is required":  {URL: local + ","},
		"url must be":      {URL: "http://hunter2@127.0.0.1:1"},
		"subject":          {URL: local, Subject: "a.*"},
		"leading $":        {URL: local, Subject: "$JS.API.INFO"},
		"stream":           {URL: local, Stream: "A\r\nB"},
		"only one of":      {URL: local, Token: "hunter2", User: "u", Password: "hunter2"},
		"a user in url":    {URL: "nats://u:hunter2@127.0.0.1:1", Token: "hunter2"},
		"go together":      {URL: local, Password: "hunter2"},
		"of a .creds file": {URL: local, Credentials: []byte("hunter2")},
	} {
		if _, err := nats.New(opts); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
