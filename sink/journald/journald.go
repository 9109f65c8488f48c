// Package journald delivers records to systemd's journal, by its native protocol.
// The journal drops entries under load without saying so, so this sink cannot
// confirm a record. It works on Linux only.
package journald

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"runtime"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/netconn"
	"github.com/auditseal/auditseal/sink/internal/severity"
)

// Options configure a [Sink].
type Options struct {
	// Socket is the journal's socket. The default is /run/systemd/journal/socket.
	Socket string
	// Identifier is what journalctl -t selects. The default is "auditseal".
	Identifier string
}

// A Sink writes an entry for each record: MESSAGE is the record, and fields
// such as AUDITSEAL_ACTION and AUDITSEAL_PRINCIPAL make it searchable.
type Sink struct {
	stream     *netconn.Stream
	identifier string
	entry      []byte
}

// New checks the options. The first Deliver connects.
func New(o Options) (*Sink, error) {
	if runtime.GOOS != "linux" {
		return nil, errors.New("the journal exists on Linux only")
	}
	target, err := netconn.Parse("unix:"+cmp.Or(o.Socket, "/run/systemd/journal/socket"), nil)
	if err != nil {
		return nil, err
	}
	target.Network = "unixgram"
	stream, err := netconn.NewStream(target, 0)
	if err != nil {
		return nil, err
	}
	return &Sink{stream: stream, identifier: cmp.Or(o.Identifier, "auditseal")}, nil
}

// Deliver implements [sink.Sink].
func (s *Sink) Deliver(ctx context.Context, batch []sink.Message) error {
	return s.stream.Send(ctx, batch, func(c *netconn.Conn) error {
		for i := range batch {
			s.entry = s.appendEntry(s.entry[:0], &batch[i])
			if err := send(c, s.entry); err != nil {
				return err
			}
		}
		return nil
	})
}

func (s *Sink) appendEntry(dst []byte, m *sink.Message) []byte {
	r := &m.Record
	for _, field := range [...]struct{ name, value string }{
		{"MESSAGE", string(m.Body)},
		{"PRIORITY", strconv.Itoa(severity.Of(r.Outcome))},
		{"SYSLOG_IDENTIFIER", s.identifier},
		{"AUDITSEAL_LOG", r.Log},
		{"AUDITSEAL_SEQ", strconv.FormatInt(r.Seq, 10)},
		{"AUDITSEAL_HASH", m.Hash.String()},
		{"AUDITSEAL_EVENT_ID", r.ID},
		{"AUDITSEAL_ACTION", r.Action},
		{"AUDITSEAL_OUTCOME", string(r.Outcome)},
		{"AUDITSEAL_REASON", r.Reason},
		{"AUDITSEAL_PRINCIPAL", r.Principal},
		{"AUDITSEAL_PRESENTER", r.Presenter.ID},
		{"AUDITSEAL_TENANT", r.Tenant},
		{"AUDITSEAL_RESOURCE", r.Resource},
		{"AUDITSEAL_REMOTE_ADDR", r.RemoteAddr},
		{"AUDITSEAL_CORRELATION_ID", r.CorrelationID},
	} {
		if field.value == "" {
			continue
		}
		dst = append(dst, field.name...)
		if strings.Contains(field.value, "\n") {
			dst = binary.LittleEndian.AppendUint64(append(dst, '\n'), uint64(len(field.value)))
		} else {
			dst = append(dst, '=')
		}
		dst = append(append(dst, field.value...), '\n')
	}
	return dst
}

// Acknowledges is false.
func (*Sink) Acknowledges() bool { return false }

// InFlight implements [sink.Streamer].
func (s *Sink) InFlight() (seq int64, ok bool) { return s.stream.InFlight() }

// Close waits up to a second for the journal to read what is in flight.
func (s *Sink) Close() error { return s.stream.Close() }
