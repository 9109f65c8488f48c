// Package otlp sends records as OpenTelemetry logs, over gRPC or HTTP.
//
// A log record's body is the line, and its severity follows the outcome.
package otlp

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"

	collector "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	resourcepb "go.opentelemetry.io/proto/otlp/resource/v1"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/httpclient"
)

// A Protocol is a transport and an encoding.
type Protocol string

// The protocols of OTLP.
const (
	GRPC       Protocol = "grpc"
	HTTPBinary Protocol = "http-binary"
	HTTPJSON   Protocol = "http-json"
)

// Options configure a [Sink]. Only URL is required. No OTEL_ environment variable is read.
type Options struct {
	// URL starts with https://, or http:// for no TLS, with gRPC too. Over
	// HTTP, one without a path gets /v1/logs.
	URL string
	// Protocol defaults to [HTTPBinary].
	Protocol Protocol
	Headers  http.Header
	Gzip     bool
	// Resource holds the resource's attributes. service.name defaults to "auditseal".
	Resource map[string]string
	TLS      *tls.Config
}

type (
	request  = collector.ExportLogsServiceRequest
	response = collector.ExportLogsServiceResponse
)

type transport interface {
	// export gives a [badData] where the answer blames the request's content.
	export(ctx context.Context, logs *request) (*response, error)
	// idle handles an empty batch.
	idle(ctx context.Context) error
	close() error
}

// A badData is a response that blames the request's content.
type badData struct{ error }

// A Sink exports each batch in one request.
type Sink struct {
	transport transport
	endpoint  *httpclient.Endpoint
	resource  *resourcepb.Resource
}

// New checks the options. It does not contact the receiver.
func New(opts Options) (*Sink, error) {
	endpoint, err := httpclient.NewEndpoint(opts.URL, logsPath, opts.Headers, opts.TLS)
	if err != nil {
		return nil, err
	}
	if endpoint.Header["Content-Type"] != nil {
		return nil, errors.New("headers: protocol sets Content-Type")
	}
	s := &Sink{endpoint: endpoint, resource: newResource(opts.Resource)}
	switch opts.Protocol {
	case GRPC:
		if s.transport, err = newGRPC(endpoint, opts.Gzip); err != nil {
			return nil, err
		}
	case HTTPBinary, HTTPJSON, "":
		s.transport = &httpTransport{client: httpclient.NewClient(endpoint, opts.Gzip), json: opts.Protocol == HTTPJSON}
	default:
		return nil, fmt.Errorf("protocol %q is not %s, %s or %s", opts.Protocol, GRPC, HTTPBinary, HTTPJSON)
	}
	return s, nil
}

// Deliver implements [sink.Sink]. A partial success is a [*sink.RejectedError].
func (s *Sink) Deliver(ctx context.Context, batch []sink.Message) error {
	if len(batch) == 0 {
		return s.transport.idle(ctx)
	}
	answer, err := s.transport.export(ctx, newRequest(s.resource, batch))
	if bad, ok := errors.AsType[badData](err); ok {
		// A receiver should take an empty request. If it does not, no record is to blame.
		_, err := s.transport.export(ctx, &request{})
		if busy, ok := errors.AsType[*sink.BusyError](err); ok {
			return busy
		} else if err != nil {
			return fmt.Errorf("%w; it takes no empty request either, so check url, protocol and headers", bad.error)
		}
		return &sink.RefusedError{Index: -1, Err: bad.error}
	}
	if partial := answer.GetPartialSuccess(); partial.GetRejectedLogRecords() > 0 {
		return &sink.RejectedError{
			Count: int(min(partial.GetRejectedLogRecords(), int64(len(batch)))),
			Err:   fmt.Errorf("%s answered with a partial success: %s", s.endpoint.URL.Host, s.endpoint.Secrets.Text(partial.GetErrorMessage())),
		}
	}
	return err
}

// Acknowledges implements [sink.Sink]. It is true.
func (s *Sink) Acknowledges() bool { return true }

// Close implements [sink.Sink].
func (s *Sink) Close() error { return s.transport.close() }
