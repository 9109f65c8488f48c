package netconn

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"
)

// ErrHungUp reports that the receiver closed the connection in good order.
var ErrHungUp = errors.New("the receiver closed the connection")

// A Conn is a connection that is always being read, so that its end is noticed at once.
type Conn struct {
	net.Conn
	Network string

	raw     net.Conn // below TLS
	written int64

	ended chan struct{}
	// These are set before ended is closed.
	cause   error
	drained bool
}

// Dial connects, and has read consume what the receiver sends. When read
// returns, the connection is over; nil stands for the end of the input.
func Dial(ctx context.Context, t Target, read func(io.Reader) error) (*Conn, error) {
	c, err := t.dial(ctx)
	if err != nil {
		return nil, err
	}
	go func() {
		if c.cause = read(c.Conn); c.cause == nil {
			c.cause = ErrHungUp
		}
		c.drained = queued(c.raw) == 0
		close(c.ended)
		c.raw.Close()
	}()
	return c, nil
}

// IsDatagram reports whether each Write is a message of its own.
func (c *Conn) IsDatagram() bool { return c.Network == "udp" || c.Network == "unixgram" }

// Fresh reports whether nothing has been written yet.
func (c *Conn) Fresh() bool { return c.written == 0 }

func (c *Conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.written += int64(n)
	return n, err
}

// Ended is closed when the connection is over.
func (c *Conn) Ended() <-chan struct{} { return c.ended }

// Err returns why the connection is over, or nil.
func (c *Conn) Err() error {
	select {
	case <-c.ended:
		return c.cause
	default:
		return nil
	}
}

// Send runs write, and interrupts it when ctx ends. After an error a message
// may be half written, so the caller must Abort.
func (c *Conn) Send(ctx context.Context, write func(*Conn) error) error {
	stop := context.AfterFunc(ctx, func() { c.raw.Close() })
	err := write(c)
	if !stop() {
		return fmt.Errorf("the receiver is not reading: %w", ctx.Err())
	}
	if err != nil && c.Err() != nil {
		return c.Err() // which says more than a broken pipe does
	}
	return err
}

// Abort closes the connection at once, and waits for its reader.
func (c *Conn) Abort() {
	c.raw.Close()
	<-c.ended
}

const (
	// closeTimeout is how long Finish waits for the receiver.
	closeTimeout = time.Second
	// datagramErrorWait is how long a datagram is given to be reported undeliverable.
	datagramErrorWait = 50 * time.Millisecond
)

// Finish closes the connection in good order. It reports whether the receiver
// has taken all that was written, as far as this end can tell.
func (c *Conn) Finish() (taken bool) {
	defer c.Abort()
	defer time.AfterFunc(closeTimeout, func() { c.raw.Close() }).Stop()
	if c.Err() != nil {
		return false
	}
	if c.IsDatagram() {
		for {
			select {
			case <-c.ended:
				return false
			case <-time.After(datagramErrorWait):
				if queued(c.raw) == 0 {
					return true
				}
			}
		}
	}
	// A receiver that closes with input unread resets the connection instead.
	if half, ok := c.Conn.(interface{ CloseWrite() error }); !ok || half.CloseWrite() != nil {
		return false
	}
	<-c.ended
	return errors.Is(c.cause, ErrHungUp) && c.drained
}
