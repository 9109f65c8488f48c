package otlp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"

	collector "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/httpclient"
)

type grpcTransport struct {
	endpoint *httpclient.Endpoint
	target   string
	options  []grpc.DialOption
	headers  metadata.MD
	conn     *grpc.ClientConn // nil before the first call, and after a failure
}

func newGRPC(endpoint *httpclient.Endpoint, compress bool) (*grpcTransport, error) {
	u := endpoint.URL
	if u.Path != logsPath || u.RawQuery != "" {
		return nil, errors.New("with grpc, url has no path or query")
	}
	security, port := insecure.NewCredentials(), "80"
	if u.Scheme == "https" {
		security, port = credentials.NewTLS(endpoint.TLS), "443"
	}
	t := &grpcTransport{
		endpoint: endpoint,
		target:   "passthrough:///" + net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port)),
		options:  []grpc.DialOption{grpc.WithTransportCredentials(security), grpc.WithUserAgent("auditseal")},
		headers:  metadata.MD{},
	}
	if compress {
		t.options = append(t.options, grpc.WithDefaultCallOptions(grpc.UseCompressor(gzip.Name)))
	}
	for name, values := range endpoint.Header {
		t.headers.Set(name, values...)
	}
	return t, nil
}

func (t *grpcTransport) export(ctx context.Context, logs *request) (_ *response, err error) {
	if t.conn == nil {
		if t.conn, err = grpc.NewClient(t.target, t.options...); err != nil {
			return nil, t.endpoint.Secrets.Error(ctx, t.endpoint.URL.Host, err)
		}
	}
	answer, err := collector.NewLogsServiceClient(t.conn).Export(metadata.NewOutgoingContext(ctx, t.headers), logs)
	if err != nil {
		return nil, t.failure(ctx, status.Convert(err))
	}
	return answer, nil
}

// tooLarge matches how gRPC's servers word their size limit, which shares its code with a spent quota.
var tooLarge = lazy.Regexp(`(?i)larger than max|exceeds (the )?max|too large`)

func (t *grpcTransport) failure(ctx context.Context, answer *status.Status) error {
	err := t.endpoint.Secrets.Error(ctx, t.endpoint.URL.Host, fmt.Errorf("%s: %s", answer.Code(), answer.Message()))
	if answer.Code() == codes.InvalidArgument {
		return badData{err}
	}
	for _, detail := range answer.Details() {
		if retry, ok := detail.(*errdetails.RetryInfo); ok {
			return &sink.BusyError{RetryAfter: min(max(retry.GetRetryDelay().AsDuration(), 0), httpclient.MaxWait), Err: err}
		}
	}
	if answer.Code() == codes.ResourceExhausted && tooLarge().MatchString(answer.Message()) {
		return &sink.RefusedError{Index: -1, Err: err}
	}
	// A kept connection would add gRPC's own backoff, of up to two minutes, to the log's.
	return errors.Join(err, t.close())
}

// idle connects by way of an empty request, whose failure names the cause.
func (t *grpcTransport) idle(ctx context.Context) error {
	if t.conn != nil && t.conn.GetState() == connectivity.Ready {
		return nil
	}
	_, err := t.export(ctx, &request{})
	if _, ok := errors.AsType[badData](err); ok {
		return nil // it is there, and only dislikes an empty request
	}
	return err
}

func (t *grpcTransport) close() error {
	if t.conn == nil {
		return nil
	}
	conn := t.conn
	t.conn = nil
	return conn.Close()
}
