// Package httpsink posts records to a URL: as JSON lines, or as [Splunk],
// [Datadog] or [Elasticsearch] takes them.
package httpsink

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/httpclient"
)

// Options configure a [Sink]. Only URL is required.
type Options struct {
	// URL is where to post. A user and password in it are sent as basic
	// authentication. If it has no path, a preset adds the usual one.
	URL string
	// Preset is the kind of receiver. The default takes one line for each record.
	Preset Preset
	// Token is sent as the preset's product wants it, or else as a bearer token.
	Token   string
	Headers http.Header
	Gzip    bool
	// SigningSecret, "whsec_" and base64, has each request signed as Standard
	// Webhooks specifies. The body is signed before it is compressed.
	SigningSecret string
	// MaxRequestSize bounds a body before compression, though a larger record
	// goes alone. The default is the preset's limit, or else 1,000,000 bytes.
	MaxRequestSize int
	TLS            *tls.Config
}

// A Sink posts batches, in several requests where the receiver's limits ask for it.
type Sink struct {
	client  *httpclient.Client
	preset  Preset
	dialect dialect
	key     signingKey

	// maxEntries bounds the records in a request. It halves at a refusal and then
	// grows back, which isolates a bad record or finds an undocumented limit.
	maxEntries int
	accepted   bool // whether the receiver has taken any request
}

// New checks the options. It does not contact the receiver.
func New(opts Options) (*Sink, error) {
	if opts.Preset == nil {
		opts.Preset = lines{}
	}
	d := opts.Preset.dialect()
	if d.incomplete != nil {
		return nil, d.incomplete
	}
	endpoint, err := httpclient.NewEndpoint(opts.URL, d.path, opts.Headers, opts.TLS)
	if err != nil {
		return nil, err
	}
	if opts.Token != "" {
		if err := endpoint.SetHeader(d.tokenHeader, d.tokenPrefix+opts.Token); err != nil {
			return nil, err
		}
	}
	if d.needsToken && endpoint.Header.Get(d.tokenHeader) == "" {
		return nil, errors.New("token is required with this preset")
	}
	if opts.MaxRequestSize < 0 {
		return nil, errors.New("max_request_size must not be negative")
	}
	d.maxBytes = cmp.Or(opts.MaxRequestSize, d.maxBytes)
	key, err := parseSigningSecret(opts.SigningSecret)
	if err != nil {
		return nil, err
	}
	return &Sink{client: httpclient.NewClient(endpoint, opts.Gzip), preset: opts.Preset, dialect: d, key: key, maxEntries: d.maxCount}, nil
}

// Deliver implements [sink.Sink].
func (s *Sink) Deliver(ctx context.Context, batch []sink.Message) error {
	for done := 0; done < len(batch); {
		entries, err := s.encode(batch[done:])
		if len(entries) == 0 {
			return &sink.RefusedError{Index: done, Err: err}
		}
		err = s.send(ctx, entries, batch[done].Replay)
		if refused, ok := errors.AsType[*sink.RefusedError](err); ok {
			s.maxEntries = max(len(entries)/2, 1)
			if refused.Index < 0 && len(entries) > 1 {
				continue
			}
			return &sink.RefusedError{Index: done + max(refused.Index, 0), Err: refused.Err}
		}
		if err != nil {
			return err
		}
		s.accepted = true
		s.maxEntries = min(s.maxEntries+s.maxEntries/4+1, s.dialect.maxCount)
		done += len(entries)
	}
	return nil
}

// encode returns as many entries as fit a request, and why the next can never be sent, if so.
func (s *Sink) encode(batch []sink.Message) (entries [][]byte, err error) {
	size := len(s.dialect.open) + len(s.dialect.close)
	for i := range min(len(batch), s.maxEntries) {
		entry, err := s.preset.entry(&batch[i])
		if err != nil {
			return entries, err
		}
		size += len(entry) + len(s.dialect.between)
		if size > s.dialect.maxBytes && i > 0 {
			break
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

// send posts one request. A 400 may be about the data or about the settings, so until the
// receiver has accepted something, a record is blamed only if an empty request succeeds.
func (s *Sink) send(ctx context.Context, entries [][]byte, replay bool) error {
	reply, err := s.post(ctx, entries, replay)
	if err != nil {
		return err
	}
	err = s.preset.checkReply(reply, len(entries))
	bad, ok := errors.AsType[badRequest](err)
	if !ok {
		return err
	}
	// A wrong scheme or a missing header gets a 400 too, and must not cost every record.
	if len(entries) == 1 && !s.accepted {
		empty, err := s.post(ctx, nil, true)
		if err != nil {
			return err
		}
		if !empty.OK() {
			if busy, ok := errors.AsType[*sink.BusyError](empty.Failure(string(empty.Body))); ok {
				return busy
			}
			return fmt.Errorf("%w; it takes no empty request either, so check url and headers", bad.error)
		}
	}
	return &sink.RefusedError{Index: -1, Err: bad.error}
}

func (s *Sink) post(ctx context.Context, entries [][]byte, replay bool) (*httpclient.Reply, error) {
	body := append([]byte(s.dialect.open), bytes.Join(entries, []byte(s.dialect.between))...)
	body = append(body, s.dialect.close...)
	header := http.Header{"Content-Type": {s.dialect.contentType}}
	if s.key != nil {
		s.key.sign(header, body, replay)
	}
	return s.client.Post(ctx, header, body)
}

// Acknowledges implements [sink.Sink]. It is true.
func (s *Sink) Acknowledges() bool { return true }

// Close implements [sink.Sink].
func (s *Sink) Close() error {
	s.client.Close()
	return nil
}
