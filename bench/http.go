//go:build linux

package main

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"strconv"
	"syscall"
	"time"
)

const clients = 64

var listening = regexp.MustCompile(`Listening on http://(127\.0\.0\.1:\d+)\n`)

func httpSides(b *bench) ([]side, error) {
	warmUp := b.scaled(1280, clients)
	return []side{
		{name: us, run: func() (sample, error) { return b.posting(warmUp, b.scaled(128_000, clients)) }},
		b.inserting(postgresName, plainTable, warmUp, b.scaled(16_000, clients)),
		b.inserting(chainedName, chainedTable, warmUp, b.scaled(3200, clients)),
	}, nil
}

// posting times n requests to a new collector, through its exit.
func (b *bench) posting(warmUp, n int) (sample, error) {
	dir := b.scratch("log")
	c, err := b.serve(dir, warmUp+n)
	if err != nil {
		return sample{}, err
	}
	if _, err := c.post(c.requests[:warmUp]); err != nil {
		return sample{}, errors.Join(err, c.close())
	}
	s, err := rate(n, func() ([]time.Duration, error) {
		waits, err := c.post(c.requests[warmUp:])
		return waits, errors.Join(err, c.close(), compressActive(dir))
	})
	if err != nil {
		return s, err
	}
	return s, b.checkLog(dir, warmUp+n)
}

// A collector is a running `serve`, with connections to it and requests ready to send.
type collector struct {
	*process
	conns    []net.Conn
	readers  []*bufio.Reader
	requests [][]byte
}

func (b *bench) serve(dir string, requests int) (*collector, error) {
	bodies, err := encoded(seed+1, requests) // none repeats an event of a shared log
	if err != nil {
		return nil, err
	}
	server, address, err := b.listen(dir)
	if err != nil {
		return nil, err
	}
	c := &collector{process: server}
	token, err := output(b.command(dir, "token", "create", "bench", "--allow", "append"))
	if err != nil {
		return nil, errors.Join(err, c.close())
	}
	for _, body := range bodies {
		c.requests = append(c.requests, fmt.Appendf(nil,
			"POST /v1/events HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s",
			address, bytes.TrimSpace(token), len(body), body))
	}
	for range clients {
		conn, err := net.Dial("tcp", address)
		if err == nil {
			c.conns, c.readers = append(c.conns, conn), append(c.readers, bufio.NewReader(conn))
			err = conn.SetDeadline(time.Now().Add(10 * time.Minute))
		}
		if err != nil {
			return nil, errors.Join(err, c.close())
		}
	}
	return c, nil
}

// listen starts `serve` on a loopback port, and returns its address.
func (b *bench) listen(dir string, flags ...string) (*process, string, error) {
	messages, err := os.Create(b.temporary("messages"))
	if err != nil {
		return nil, "", err
	}
	defer messages.Close()
	command := b.command(dir, append([]string{"serve", "--listen", "127.0.0.1:0"}, flags...)...)
	command.Stdout, command.Stderr = messages, messages
	server, err := start(command, syscall.SIGTERM)
	if err != nil {
		return nil, "", err
	}
	var said []byte
	err = server.await(func() bool {
		said, _ = os.ReadFile(messages.Name()) // tried again until the deadline
		return listening.Match(said)
	})
	if err != nil {
		return nil, "", fmt.Errorf("%w%s", err, said)
	}
	return server, string(listening.FindSubmatch(said)[1]), nil
}

func (c *collector) close() error {
	for _, conn := range c.conns {
		conn.Close()
	}
	return c.stop()
}

// post makes one write and one read for each request, as pgx does for a
// prepared statement. net/http's client would take much of the server's CPU.
func (c *collector) post(requests [][]byte) ([]time.Duration, error) {
	return drive(clients, len(requests), func(client, i int) error {
		if _, err := c.conns[client].Write(requests[i]); err != nil {
			return err
		}
		return readReceipt(c.readers[client])
	})
}

func readReceipt(r *bufio.Reader) error {
	accepted, length := false, 0
	for {
		header, err := r.ReadSlice('\n')
		if err != nil {
			return err
		}
		if header = bytes.TrimSpace(header); len(header) == 0 {
			break
		}
		accepted = accepted || bytes.HasPrefix(header, []byte("HTTP/1.1 200 "))
		if digits, ok := bytes.CutPrefix(header, []byte("Content-Length: ")); ok {
			if length, err = strconv.Atoi(string(digits)); err != nil {
				return err
			}
		}
	}
	body, err := r.Peek(length)
	if err != nil {
		return err
	}
	if !accepted || !bytes.Contains(body, []byte(`"receipts"`)) {
		return fmt.Errorf("the answer is not a receipt with a Content-Length: %q", body)
	}
	_, err = r.Discard(length)
	return err
}
