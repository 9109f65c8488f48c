package otlp

import (
	"context"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/http"
	"strings"

	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/auditseal/auditseal/sink/internal/httpclient"
)

const (
	logsPath   = "/v1/logs"
	binaryType = "application/x-protobuf"
	jsonType   = "application/json"
)

type httpTransport struct {
	client *httpclient.Client
	json   bool
}

func (t *httpTransport) export(ctx context.Context, logs *request) (*response, error) {
	contentType, marshal := binaryType, proto.Marshal
	if t.json {
		encodeIDsAsHex(logs)
		contentType, marshal = jsonType, protojson.MarshalOptions{UseEnumNumbers: true}.Marshal
	}
	body, err := marshal(logs)
	if err != nil {
		return nil, err
	}
	reply, err := t.client.Post(ctx, http.Header{"Content-Type": {contentType}}, body)
	if err != nil {
		return nil, err
	}
	message := string(reply.Body)
	if reply.OK() {
		if answer := new(response); decode(reply, answer) {
			return answer, nil
		}
		return nil, fmt.Errorf("%w; that is not an OTLP answer, so check url", reply.Err(message))
	}
	if status := new(statuspb.Status); decode(reply, status) && status.GetMessage() != "" {
		message = status.GetMessage()
	}
	if reply.Status == http.StatusBadRequest {
		return nil, badData{reply.Err(message)}
	}
	return nil, reply.Failure(message)
}

func decode(reply *httpclient.Reply, into proto.Message) bool {
	switch contentType := reply.Header.Get("Content-Type"); {
	case len(reply.Body) == 0:
		return true
	case strings.Contains(contentType, "protobuf"):
		return proto.Unmarshal(reply.Body, into) == nil
	default:
		return protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(reply.Body, into) == nil
	}
}

// encodeIDsAsHex serves OTLP's JSON, which wants ids in hex where protojson
// writes base64: each id becomes the bytes whose base64 is that hex.
func encodeIDsAsHex(logs *request) {
	for _, resource := range logs.GetResourceLogs() {
		for _, scope := range resource.GetScopeLogs() {
			for _, log := range scope.GetLogRecords() {
				for _, id := range []*[]byte{&log.TraceId, &log.SpanId} {
					*id, _ = base64.StdEncoding.DecodeString(hex.EncodeToString(*id)) // 0, 16 or 32 digits always decode
				}
			}
		}
	}
}

func (t *httpTransport) idle(context.Context) error { return nil }

func (t *httpTransport) close() error {
	t.client.Close()
	return nil
}
