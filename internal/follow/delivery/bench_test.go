package delivery_test

import (
	"bufio"
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/workload"
	"github.com/auditseal/auditseal/sink/socket"
)

func listen(b *testing.B) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	logtest.Check(b, err)
	b.Cleanup(func() { listener.Close() })
	return listener
}

func toSocket(b *testing.B, listener net.Listener) auditseal.Options {
	s, err := socket.New(socket.Options{Address: listener.Addr().String()})
	logtest.Check(b, err)
	return to(s)
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// inParallel shares the events out to writers.
func inParallel(b *testing.B, events []auditseal.Event, writers int, write func(auditseal.Event) error) {
	var running sync.WaitGroup
	for share := range slices.Chunk(events, len(events)/writers) {
		running.Go(func() {
			for i := range share {
				if err := write(share[i]); err != nil {
					b.Error(err)
					return
				}
			}
		})
	}
	running.Wait()
}

// BenchmarkDeadSink times 64 writers with a sink that refuses connections, and
// with one that accepts and never reads, against none. The order is shuffled in
// each round, and %noise is what a second run without a sink seems to cost.
// Run it with -benchtime 100x: with fewer rounds the noise is as large as the cost.
func BenchmarkDeadSink(b *testing.B) {
	events := slices.Collect(workload.Events(1, 64*1000))
	run := func(listener net.Listener) float64 {
		var opts auditseal.Options
		if listener != nil {
			opts = toSocket(b, listener)
		}
		log := logtest.Open(b, logtest.Dir(b), shortDrain(opts))
		defer log.Close()
		runtime.GC()
		start := time.Now()
		inParallel(b, events, 64, func(event auditseal.Event) error {
			_, err := log.Append(b.Context(), event)
			return err
		})
		took := time.Since(start).Seconds()
		if listener != nil && log.Sinks()[0].NextSeq != 0 {
			b.Fatalf("the sink is not dead: %+v", log.Sinks())
		}
		return took
	}
	refusing, deaf := listen(b), listen(b)
	refusing.Close()
	listeners, random := []net.Listener{nil, nil, refusing, deaf}, rand.New(rand.NewPCG(1, 0))
	costs, took := make([][]float64, len(listeners)), make([]float64, len(listeners))
	for b.Loop() {
		for _, i := range random.Perm(len(listeners)) {
			took[i] = run(listeners[i])
		}
		for i := range took {
			costs[i] = append(costs[i], 100*(took[i]/took[0]-1))
		}
	}
	for i, unit := range []string{"%noise", "%cost-down", "%cost-stuck"} {
		b.ReportMetric(median(costs[i+1]), unit)
	}
}

// BenchmarkBacklog writes a log with Enqueue from every core, and then drains it
// to a socket whose receiver counts lines and stores nothing. The time to drain
// includes opening the log. Run it with -benchtime 5x.
func BenchmarkBacklog(b *testing.B) {
	events, listener := slices.Collect(workload.Events(1, 300_000)), listen(b)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			acknowledge(conn)
		}
	}()
	var written, drained []float64
	for b.Loop() {
		dir := logtest.Dir(b)
		log, start := logtest.Open(b, dir, auditseal.Options{}), time.Now()
		inParallel(b, events, runtime.GOMAXPROCS(0), func(event auditseal.Event) error { return log.Enqueue(b.Context(), event) })
		logtest.Check(b, log.Flush(b.Context()))
		written = append(written, float64(len(events))/time.Since(start).Seconds())
		logtest.Check(b, log.Close())

		start = time.Now()
		log = logtest.Open(b, dir, toSocket(b, listener))
		logtest.Eventually(b, "the sink has caught up", func() bool { return log.Sinks()[0].Lag == 0 })
		drained = append(drained, float64(len(events))/time.Since(start).Seconds())
		if s := log.Sinks()[0]; s.ParkedCount > 0 {
			b.Fatalf("not all was sent: %+v", s)
		}
		logtest.Check(b, log.Close())
	}
	b.ReportMetric(median(written), "written/s")
	b.ReportMetric(median(drained), "drained/s")
}

func acknowledge(conn net.Conn) {
	defer conn.Close()
	reader, buffer := bufio.NewReader(conn), make([]byte, 1<<20)
	for lines := 0; ; {
		n, err := reader.Read(buffer)
		if err != nil {
			return
		}
		lines += bytes.Count(buffer[:n], []byte("\n"))
		fmt.Fprintf(conn, "ack %d\n", lines)
	}
}
