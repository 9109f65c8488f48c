// Package nats publishes records to a NATS JetStream stream, which must exist.
//
// Each message's Nats-Msg-Id is "<log>:<seq>:<subject>", so the stream drops a
// resent message within its duplicate window.
package nats

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"strings"

	client "github.com/nats-io/nats.go"

	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/natslogin"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/mask"
	"github.com/auditseal/auditseal/sink/internal/prefix"
)

// Options configure a [Sink]. Only URL is required.
type Options struct {
	// URL is nats://host:port or tls://host:port. Commas separate the servers of a cluster.
	URL string
	// Subject defaults to "auditseal.records".
	Subject string
	// Stream, if set, is the only stream that may store the messages.
	Stream string

	// Credentials is the content of a .creds file. It, Token, and User with
	// Password exclude each other.
	Credentials    []byte
	Token          string
	User, Password string

	// TLS, if set, makes TLS required.
	TLS *tls.Config
}

// A Sink publishes in order, and waits for the stream's acks.
type Sink struct {
	urls, hosts     string
	subject, stream string
	options         []client.Option
	secrets         mask.Secrets

	conn   *connection // nil before the first call, and after a failure
	window int         // how many messages go out before their acks are awaited
	// stored is what the stream took of a batch that failed. Going on from
	// there lets a batch finish that is too long for one timeout.
	stored prefix.Prefix
}

var (
	validSubject = lazy.Regexp(`^[^\pC\pZ.*>]+(\.[^\pC\pZ.*>]+)*$`)
	validStream  = lazy.Regexp(`^[^\pC\pZ.*>/\\]*$`)
)

// New checks the options. It does not contact a server.
func New(opts Options) (*Sink, error) {
	s := &Sink{
		urls: opts.URL, subject: cmp.Or(opts.Subject, "auditseal.records"), stream: opts.Stream,
		secrets: mask.Secrets{opts.Token, opts.Password}, window: 1,
	}
	var hosts []string
	userInURL := false
	for address := range strings.SplitSeq(opts.URL, ",") {
		u, err := mask.ParseURL(strings.TrimSpace(address), "nats", "tls")
		if err != nil {
			return nil, err
		}
		hosts, s.secrets = append(hosts, u.Host), append(s.secrets, mask.InURL(u)...)
		userInURL = userInURL || u.User != nil
	}
	s.hosts = strings.Join(hosts, ",")
	if !validSubject().MatchString(s.subject) || strings.HasPrefix(s.subject, "$") {
		return nil, fmt.Errorf("subject %q must be words joined by dots, without spaces, wildcards or a leading $", s.subject)
	}
	if !validStream().MatchString(s.stream) {
		return nil, fmt.Errorf("stream %q must not hold spaces, dots, slashes or wildcards", s.stream)
	}
	var err error
	login := natslogin.Login{Credentials: opts.Credentials, Token: opts.Token, User: opts.User, Password: opts.Password}
	if s.options, err = login.Options(userInURL); err != nil {
		return nil, err
	}
	if opts.TLS != nil {
		s.options = append(s.options, client.Secure(opts.TLS.Clone()))
	}
	return s, nil
}

// Deliver implements [sink.Sink]. A record that is too large for the server
// or the stream is a [*sink.RefusedError].
func (s *Sink) Deliver(ctx context.Context, batch []sink.Message) (err error) {
	if s.conn != nil && s.conn.nats.IsClosed() {
		s.disconnect()
	}
	if s.conn == nil {
		if s.conn, err = connect(ctx, s.urls, s.options); err != nil {
			return s.secrets.Error(ctx, s.hosts, err)
		}
	}
	defer context.AfterFunc(ctx, s.conn.closeSocket)()
	done, err := s.publish(ctx, batch)
	if err == nil {
		return nil
	}
	if hint := s.sizeLimit(err); hint != "" {
		return &sink.RefusedError{Index: done, Err: fmt.Errorf("with its headers, a record of %d bytes is over %s", len(batch[done].Body), hint)}
	}
	s.disconnect()
	return s.secrets.Error(ctx, s.hosts, err)
}

// Acknowledges implements [sink.Sink]. It is true.
func (s *Sink) Acknowledges() bool { return true }

// Close implements [sink.Sink].
func (s *Sink) Close() error {
	s.disconnect()
	return nil
}

func (s *Sink) disconnect() {
	if s.conn != nil {
		s.conn.closeSocket()
		s.conn.nats.Close()
		s.conn = nil
	}
}
