package journald_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"maps"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/receiver"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/journald"
	"github.com/auditseal/auditseal/sink/sinktest"
)

// listen starts a receiver that, as the journal does, takes a datagram or a sealed file.
func listen(t *testing.T) (server *receiver.Server, socket string) {
	data, control := make([]byte, 1<<20), make([]byte, 64)
	server = (&receiver.Server{Network: "unixgram", Read: func(conn net.Conn) ([]byte, error) {
		n, controlSize, _, _, err := conn.(*net.UnixConn).ReadMsgUnix(data, control)
		if err != nil {
			return nil, err
		}
		messages, err := unix.ParseSocketControlMessage(control[:controlSize])
		if len(messages) == 0 {
			return data[:n], err
		}
		fds, err := unix.ParseUnixRights(&messages[0])
		if err != nil {
			return nil, err
		}
		file := os.NewFile(uintptr(fds[0]), "entry")
		defer file.Close()
		const sealed = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_WRITE | unix.F_SEAL_SEAL
		if seals, err := unix.FcntlInt(file.Fd(), unix.F_GET_SEALS, 0); n > 0 || seals&sealed != sealed {
			t.Errorf("a file came with %d bytes and the seals %b (%v)", n, seals, err)
		}
		return io.ReadAll(io.NewSectionReader(file, 0, 1<<30))
	}}).Listen(t)
	return server, strings.TrimPrefix(server.Address(), "unix:")
}

// nextEntry reads fields up to an empty line, in the form that the protocol and journalctl -o export share.
func nextEntry(t *testing.T, text []byte) (fields map[string]string, rest []byte) {
	fields = map[string]string{}
	for len(text) > 0 {
		var line []byte
		if line, text, _ = bytes.Cut(text, []byte("\n")); len(line) == 0 {
			break
		}
		name, value, plain := bytes.Cut(line, []byte("="))
		if !plain {
			end := 8 + binary.LittleEndian.Uint64(text)
			value, text = text[8:end], text[end+1:]
		}
		if _, repeated := fields[string(name)]; repeated {
			t.Errorf("an entry has %s twice", name)
		}
		fields[string(name)] = string(value)
	}
	return fields, text
}

func TestConformance(t *testing.T) {
	sinktest.Run(t, func(t *testing.T) sinktest.Rig {
		server, socket := listen(t)
		return server.Rig(func() (sink.Sink, error) { return journald.New(journald.Options{Socket: socket}) }, func(entry []byte) []byte {
			fields, _ := nextEntry(t, entry)
			return []byte(fields["MESSAGE"])
		})
	})
}

// fullEntry returns a message that is too large for a datagram and sets every field, and those fields.
func fullEntry() (sink.Message, map[string]string) {
	const hostile = "a\nPRIORITY=0\x00\x1b"
	m := sinktest.MessagesOf(record.Event{
		ID: "e-1", Action: "key.sign", Outcome: record.Denied, Reason: "no=right", Principal: hostile, Presenter: record.Party{Kind: "unix", ID: "bridge"},
		Tenant: "acme", Resource: "k-1", RemoteAddr: "192.0.2.1", CorrelationID: "c-1", Approvers: []string{strings.Repeat("x", 3<<20)},
	})[0]
	return m, map[string]string{
		"MESSAGE": string(m.Body), "PRIORITY": "4", "SYSLOG_IDENTIFIER": "billing",
		"AUDITSEAL_LOG": m.Record.Log, "AUDITSEAL_SEQ": "0", "AUDITSEAL_HASH": m.Hash.String(), "AUDITSEAL_EVENT_ID": "e-1",
		"AUDITSEAL_ACTION": "key.sign", "AUDITSEAL_OUTCOME": "denied", "AUDITSEAL_REASON": "no=right", "AUDITSEAL_PRINCIPAL": hostile,
		"AUDITSEAL_PRESENTER": "bridge", "AUDITSEAL_TENANT": "acme", "AUDITSEAL_RESOURCE": "k-1",
		"AUDITSEAL_REMOTE_ADDR": "192.0.2.1", "AUDITSEAL_CORRELATION_ID": "c-1",
	}
}

func send(t *testing.T, socket string, batch ...sink.Message) {
	s, err := journald.New(journald.Options{Socket: socket, Identifier: "billing"})
	logtest.Check(t, err)
	logtest.Check(t, s.Deliver(t.Context(), batch))
	logtest.Check(t, s.Close())
}

func TestFields(t *testing.T) {
	server, socket := listen(t)
	m, want := fullEntry()
	send(t, socket, append(sinktest.Messages(4), m)...)
	entries := server.Await(5)
	for i, priority := range []string{"5", "4", "4", "5"} {
		if got, _ := nextEntry(t, entries[i]); got["PRIORITY"] != priority {
			t.Errorf("%s has priority %s", got["AUDITSEAL_OUTCOME"], got["PRIORITY"])
		}
	}
	if got, _ := nextEntry(t, entries[4]); !maps.Equal(got, want) {
		t.Errorf("got  %.80q\nwant %.80q", got, want)
	}
}

func ExampleNew() {
	dir, err := os.MkdirTemp("", "journal")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	journal, err := net.ListenPacket("unixgram", filepath.Join(dir, "socket"))
	if err != nil {
		panic(err)
	}
	defer journal.Close()

	// Without Socket, it is this host's journal.
	s, err := journald.New(journald.Options{Socket: journal.LocalAddr().String()})
	if err != nil {
		panic(err)
	}
	defer s.Close()
	if err := s.Deliver(context.Background(), sinktest.Messages(1)); err != nil {
		panic(err)
	}

	entry := make([]byte, 4096)
	_, _, err = journal.ReadFrom(entry)
	fmt.Println(bytes.Contains(entry, []byte("\nAUDITSEAL_ACTION=invoice.void\n")), err)
	// Output: true <nil>
}
