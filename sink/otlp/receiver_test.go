package otlp_test

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"testing"

	collector "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	logspb "go.opentelemetry.io/proto/otlp/logs/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/otlp"
)

const key = "k3y-5f1c9a7e3b2d"

var protocols = []otlp.Protocol{otlp.GRPC, otlp.HTTPBinary, otlp.HTTPJSON}

// A receiver speaks one protocol, and wants the key in a header.
type receiver struct {
	collector.UnimplementedLogsServiceServer
	protocol otlp.Protocol
	addr     string
	script

	mu   sync.Mutex
	logs []*logspb.LogRecord
	raw  []byte
}

// A script is how a receiver answers requests that hold records.
type script struct {
	failure *status.Status
	onEmpty *status.Status // the failure of a request that holds none
	partial *collector.ExportLogsPartialSuccess
}

func start(t *testing.T, protocol otlp.Protocol, answers script) *receiver {
	r := &receiver{protocol: protocol, script: answers}
	if protocol != otlp.GRPC {
		server := httptest.NewServer(r)
		t.Cleanup(server.Close)
		r.addr = server.Listener.Addr().String()
		return r
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	logtest.Check(t, err)
	server := grpc.NewServer(grpc.MaxRecvMsgSize(2 << 20))
	collector.RegisterLogsServiceServer(server, r)
	go func() { _ = server.Serve(listener) }() // until Stop
	t.Cleanup(server.Stop)
	r.addr = listener.Addr().String()
	return r
}

func (r *receiver) options(addr string) otlp.Options {
	return otlp.Options{URL: "http://" + addr, Protocol: r.protocol, Headers: http.Header{"X-Key": {key}}}
}

func (r *receiver) open(t *testing.T) *otlp.Sink {
	s, err := otlp.New(r.options(r.addr))
	logtest.Check(t, err)
	t.Cleanup(func() { logtest.Check(t, s.Close()) })
	return s
}

func (r *receiver) Export(ctx context.Context, request *collector.ExportLogsServiceRequest) (*collector.ExportLogsServiceResponse, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(metadata.ValueFromIncomingContext(ctx, "x-key"), key) {
		return nil, status.Error(codes.Unauthenticated, "no key")
	}
	if r.onEmpty != nil && request.ResourceLogs == nil {
		return nil, r.onEmpty.Err()
	}
	if r.failure != nil && request.ResourceLogs != nil {
		return nil, r.failure.Err()
	}
	for _, resource := range request.ResourceLogs {
		r.logs = append(r.logs, resource.ScopeLogs[0].LogRecords...)
	}
	return &collector.ExportLogsServiceResponse{PartialSuccess: r.partial}, nil
}

var httpStatus = map[codes.Code]int{
	codes.InvalidArgument: 400, codes.Unauthenticated: 401, codes.PermissionDenied: 403, codes.Unimplemented: 404,
	codes.ResourceExhausted: 429, codes.Internal: 500, codes.Unavailable: 503,
}

func (r *receiver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	contentType, marshal, unmarshal := "application/x-protobuf", proto.Marshal, proto.Unmarshal
	if r.protocol == otlp.HTTPJSON {
		contentType, marshal, unmarshal = "application/json", protojson.Marshal, protojson.Unmarshal
	}
	var logs collector.ExportLogsServiceRequest
	body, err := io.ReadAll(http.MaxBytesReader(w, request.Body, 2<<20))
	if err != nil {
		w.WriteHeader(http.StatusRequestEntityTooLarge)
		return
	}
	if request.URL.Path != "/v1/logs" || request.Header.Get("Content-Type") != contentType || unmarshal(body, &logs) != nil {
		w.WriteHeader(http.StatusUnsupportedMediaType)
		return
	}
	r.mu.Lock()
	r.raw = body
	r.mu.Unlock()
	w.Header().Set("Content-Type", contentType)
	var answer proto.Message
	if answer, err = r.Export(metadata.NewIncomingContext(request.Context(), metadata.Pairs("x-key", request.Header.Get("X-Key"))), &logs); err != nil {
		failure := status.Convert(err)
		for _, detail := range failure.Details() {
			w.Header().Set("Retry-After", strconv.FormatInt(detail.(*errdetails.RetryInfo).RetryDelay.Seconds, 10))
		}
		w.WriteHeader(httpStatus[failure.Code()])
		answer = failure.Proto()
	}
	if body, err = marshal(answer); err == nil {
		_, _ = w.Write(body) // the sink may have given up
	}
}

func (r *receiver) received() (bodies [][]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, log := range r.logs {
		bodies = append(bodies, []byte(log.Body.GetStringValue()))
	}
	return bodies
}
