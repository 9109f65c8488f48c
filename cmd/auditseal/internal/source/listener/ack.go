package listener

import (
	"fmt"
	"net"
	"time"
)

// lastAckTimeout is how long a closing connection waits for the sender to take the last ack.
const lastAckTimeout = time.Second

// An acker writes acks on a goroutine of its own, so a sender that never reads them blocks nothing else.
type acker struct {
	conn   net.Conn
	latest chan int64
	done   chan struct{}
}

func startAcks(conn net.Conn, enabled bool) *acker {
	a := &acker{conn: conn, latest: make(chan int64, 1), done: make(chan struct{})}
	go func() {
		defer close(a.done)
		for enabled {
			lines, open := <-a.latest
			if !open {
				return
			}
			// After a failure there may still be lines to read.
			_, err := fmt.Fprintf(conn, "ack %d\n", lines)
			enabled = err == nil
		}
	}()
	return a
}

// send acknowledges the connection's first lines, and replaces any ack that is not yet written.
// Only one goroutine may call it.
func (a *acker) send(lines int64) {
	select {
	case <-a.latest:
	default:
	}
	a.latest <- lines
}

// finish waits until the last ack is written or has timed out.
func (a *acker) finish() {
	close(a.latest)
	_ = a.conn.SetWriteDeadline(time.Now().Add(lastAckTimeout)) // if it is closed, so is the write
	<-a.done
}
