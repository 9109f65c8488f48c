package netconn

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/auditseal/auditseal/sink"
)

const defaultWindow = 5 * time.Second

// A Stream writes to a receiver that never answers, and knows which records
// may be lost if the connection ends. It implements [sink.Streamer].
type Stream struct {
	target Target
	conn   *Conn
	flight inFlight
	// lost says that the records in flight were on a connection that has ended.
	lost bool
}

// NewStream returns a stream that takes a record as read once the connection
// has outlived its arrival by window. 0 is the default.
func NewStream(target Target, window time.Duration) (*Stream, error) {
	if window < 0 {
		return nil, errors.New("the resend window is negative")
	}
	return &Stream{target: target, flight: inFlight{window: cmp.Or(window, defaultWindow)}}, nil
}

// Send connects if need be and, unless batch is empty, has write send it.
func (s *Stream) Send(ctx context.Context, batch []sink.Message, write func(*Conn) error) error {
	if err := s.connect(ctx); err != nil {
		return err
	}
	if !s.lost {
		s.flight.expire(s.conn.written-queued(s.conn.raw), time.Now())
	}
	if len(batch) == 0 {
		return nil
	}
	if err := s.conn.Send(ctx, write); err != nil {
		s.drop()
		return err
	}
	if s.lost { // the log has rewound, and is sending the lost records again
		s.flight.groups, s.lost = nil, false
	}
	s.flight.add(batch[0].Record.Seq, s.conn.written, time.Now())
	return nil
}

func (s *Stream) connect(ctx context.Context) (err error) {
	if s.conn != nil {
		if err = s.conn.Err(); err == nil {
			return nil
		}
		// If records may be lost, return an error, which makes the log rewind to them.
		s.drop()
		if s.lost || !errors.Is(err, ErrHungUp) {
			return err
		}
	}
	s.conn, err = Dial(ctx, s.target, func(r io.Reader) error {
		_, err := io.Copy(io.Discard, r)
		return err
	})
	return err
}

func (s *Stream) drop() {
	s.conn.Abort()
	s.conn, s.lost = nil, len(s.flight.groups) > 0
}

// InFlight implements [sink.Streamer].
func (s *Stream) InFlight() (seq int64, ok bool) {
	if len(s.flight.groups) == 0 {
		return 0, false
	}
	return s.flight.groups[0].seq, true
}

// Close ends the connection. What the receiver may not have read stays in flight.
func (s *Stream) Close() error {
	if s.conn != nil && s.conn.Finish() && !s.lost {
		s.flight.groups = nil
	}
	s.conn = nil
	return nil
}
