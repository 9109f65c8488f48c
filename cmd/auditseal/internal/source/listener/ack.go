package listener

import (
	"fmt"
	"net"
	"time"
)

// lastAckTimeout is how long the end of a connection waits for a sender that does not read.
const lastAckTimeout = time.Second

// An acker writes acks on a goroutine of its own, which is all that a sender
// can block by never reading them.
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

// send replaces any ack that is still waiting. It serves one goroutine.
func (a *acker) send(lines int64) {
	select {
	case <-a.latest:
	default:
	}
	a.latest <- lines
}

func (a *acker) finish() {
	close(a.latest)
	_ = a.conn.SetWriteDeadline(time.Now().Add(lastAckTimeout)) // if it is closed, so is the write
	<-a.done
}
