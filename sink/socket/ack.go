package socket

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/netconn"
	"github.com/auditseal/auditseal/sink/internal/prefix"
)

// An ackedLink is a connection whose receiver acknowledges lines.
type ackedLink struct {
	target  netconn.Target
	timeout time.Duration
	conn    *netconn.Conn
	acks    *ackCounter
	// ackedPrefix is the part of a failed batch that was acknowledged. Without it, a
	// receiver that is too slow for a whole batch would never get further.
	ackedPrefix prefix.Prefix
}

// send writes a batch and waits until every line is acknowledged.
func (l *ackedLink) send(ctx context.Context, batch []sink.Message, encode func(*netconn.Conn, []sink.Message) ([]byte, int)) error {
	if err := l.connect(ctx); err != nil || len(batch) == 0 {
		return err
	}
	rest := batch[l.ackedPrefix.CountIn(batch):]
	l.ackedPrefix = prefix.Prefix{}
	text, lines := encode(l.conn, rest)
	sent := l.acks.sent.Add(int64(lines))
	err := l.conn.Send(ctx, func(c *netconn.Conn) error {
		_, err := c.Write(text)
		return err
	})
	if err == nil {
		err = l.await(ctx, sent)
	}
	if err != nil {
		l.drop()
		l.ackedPrefix = prefix.Of(batch, len(batch)-min(len(rest), int(sent-l.acks.acked.Load())))
	}
	return err
}

// connect makes sure that there is a live connection. If the receiver closed the last one
// cleanly, it reconnects without an error.
func (l *ackedLink) connect(ctx context.Context) (err error) {
	if l.conn != nil {
		if err = l.conn.Err(); err == nil {
			return nil
		}
		l.drop()
		if !errors.Is(err, netconn.ErrHungUp) {
			return err
		}
	}
	l.acks = &ackCounter{progress: make(chan struct{}, 1)}
	l.conn, err = netconn.Dial(ctx, l.target, l.acks.read)
	return err
}

// await waits until sent lines are acknowledged. The timeout starts again with each ack.
func (l *ackedLink) await(ctx context.Context, sent int64) error {
	silence := time.NewTimer(l.timeout)
	defer silence.Stop()
	for l.acks.acked.Load() < sent {
		select {
		case <-l.acks.progress:
			silence.Reset(l.timeout)
		case <-l.conn.Ended():
			if l.acks.acked.Load() < sent {
				return l.conn.Err()
			}
		case <-silence.C:
			return fmt.Errorf("no ack for %v, with %d of %d lines acknowledged; if the receiver never sends any, turn acks off",
				l.timeout, l.acks.acked.Load(), sent)
		case <-ctx.Done():
			return fmt.Errorf("waiting for an ack: %w", ctx.Err())
		}
	}
	return nil
}

func (l *ackedLink) drop() {
	l.conn.Abort()
	l.conn = nil
}

func (l *ackedLink) close() {
	if l.conn != nil {
		l.conn.Finish()
		l.conn = nil
	}
}

// An ackCounter counts the lines sent and acknowledged on one connection.
type ackCounter struct {
	sent, acked atomic.Int64
	progress    chan struct{}
}

// read handles acks until the input ends. After an invalid one, none of the receiver's
// earlier acks on this connection is trusted either.
func (t *ackCounter) read(r io.Reader) error {
	acks := bufio.NewReader(r)
	for {
		answer, err := acks.ReadSlice('\n')
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return err
		}
		if err := t.handleAck(answer); err != nil {
			t.acked.Store(0)
			return err
		}
	}
}

func (t *ackCounter) handleAck(answer []byte) error {
	digits, isAck := bytes.CutPrefix(bytes.TrimRight(answer, "\r\n"), []byte("ack "))
	parsed, err := strconv.ParseUint(string(digits), 10, 63)
	switch n, before := int64(parsed), t.acked.Load(); {
	case !isAck || err != nil || answer[len(answer)-1] != '\n':
		return fmt.Errorf(`the receiver answered %.40q, where "ack <n>" was expected`, answer)
	case n > t.sent.Load():
		return fmt.Errorf("the receiver acknowledged %d lines, and this connection has carried %d", n, t.sent.Load())
	case n < before:
		return fmt.Errorf("the receiver acknowledged %d lines after %d; it must count all lines of the connection", n, before)
	case n > before:
		t.acked.Store(n)
		select {
		case t.progress <- struct{}{}:
		default:
		}
	}
	return nil
}
