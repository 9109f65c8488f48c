package server

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"strings"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	collectorpb "go.opentelemetry.io/proto/otlp/collector/logs/v1"
	statuspb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/envelope"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/otlp"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/reader"
)

// postLogs is the OTLP/HTTP source. A shipper never corrects a record, so the good ones are
// stored, and each bad one leaves a rejection record and is counted in a partial success.
func postLogs(x *exchange) error {
	encoding, known := x.otlpEncoding()
	if !known {
		return failf(http.StatusUnsupportedMediaType, "INVALID_REQUEST", "the Content-Type must be %s or %s", otlp.Protobuf, otlp.JSON)
	}
	options, err := x.inputOptions()
	if err != nil {
		return err
	}
	options.RefuseBroken = envelope.RefusesBroken(x.Log.Privacy().Rules)
	body, err := x.body()
	if f, ok := errors.AsType[*apiError](err); ok && f.status == http.StatusBadRequest {
		// The upload broke off or timed out. The data is not at fault, so the shipper should try again.
		return failf(http.StatusServiceUnavailable, f.Code, "%s", f.Message)
	} else if err != nil {
		return err
	}
	if body, err = x.decompress(body); err != nil {
		return err
	}
	items, err := x.readLogRecords(body, encoding, options)
	if err != nil {
		return err
	}
	// Nothing is written while the log is not ready: each retry would add the records that have no id again.
	_, bad, err := x.commitGood(items, engine.RecordRefused)
	if err != nil {
		return err
	}
	return x.sendOTLP(http.StatusOK, &collectorpb.ExportLogsServiceResponse{PartialSuccess: partialSuccess(bad)})
}

// otlpEncoding returns the request's encoding, and protobuf if it names neither.
func (x *exchange) otlpEncoding() (encoding otlp.Encoding, known bool) {
	mediaType, _, _ := mime.ParseMediaType(x.r.Header.Get("Content-Type")) // "" if it is malformed
	if otlp.Encoding(mediaType) == otlp.JSON {
		return otlp.JSON, true
	}
	return otlp.Protobuf, otlp.Encoding(mediaType) == otlp.Protobuf
}

// decompress undoes the Content-Encoding, and reserves memory as the body grows.
func (x *exchange) decompress(body []byte) ([]byte, error) {
	var input io.Reader
	var err error
	name := strings.ToLower(x.r.Header.Get("Content-Encoding"))
	switch name {
	case "gzip", "x-gzip":
		input, err = gzip.NewReader(bytes.NewReader(body))
	case "zstd":
		const usualWindow = 8 << 20
		var decoder *zstd.Decoder
		window := uint64(max(x.settings.MaxBody, usualWindow))
		if decoder, err = zstd.NewReader(bytes.NewReader(body), zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(window)); err == nil {
			defer decoder.Close()
		}
		input = decoder
	default:
		return body, nil
	}
	const step = 256 << 10
	var plain bytes.Buffer
	for n := int64(step); err == nil && n == step; {
		n, err = plain.ReadFrom(io.LimitReader(input, step))
		if int64(plain.Len()) > x.settings.MaxBody {
			return nil, reader.ErrTooLarge
		}
		if err := x.reserveMemory(int(n)); err != nil {
			return nil, err
		}
	}
	if err != nil {
		return nil, invalidf("the body is not valid %s: %v", name, err)
	}
	return plain.Bytes(), nil
}

// readLogRecords parses the whole body, and reserves memory as it goes.
// An item's Line is the number of its log record, from 1.
func (x *exchange) readLogRecords(body []byte, encoding otlp.Encoding, options reader.Options) (items []reader.Item, _ error) {
	records := 0
	err := otlp.Read(body, encoding, options, func(events []reader.Item) error {
		records++
		size := len(events) * eventOverhead
		for i := range events {
			events[i].Line = records
			size += 2 * max(len(events[i].Raw), len(events[i].Entry.RawDetail))
		}
		switch items = append(items, events...); {
		case len(items) > maxEvents:
			return tooLargef("the body has more than %d events; send smaller batches", maxEvents)
		case x.reserved+int64(size) > x.limits.budget: // a 429 would have it sent again for ever
			return tooLargef("the records are too large once each has a copy of its resource; send smaller batches, or raise max_body")
		}
		return x.reserveMemory(size)
	})
	if _, answered := errors.AsType[*apiError](err); err != nil && !answered {
		return nil, invalidf("the body is not an OTLP logs request: %v", err)
	}
	return items, err
}

// partialSuccess returns nil if no event was refused.
func partialSuccess(bad []badEvent) *collectorpb.ExportLogsPartialSuccess {
	if len(bad) == 0 {
		return nil
	}
	partial := &collectorpb.ExportLogsPartialSuccess{}
	for i := range bad {
		if i == 0 || bad[i].Line != bad[i-1].Line { // a record may hold several events
			partial.RejectedLogRecords++
		}
	}
	message := fmt.Sprintf("log record %d: %s", bad[0].Line, bad[0].Message)
	if len(bad) > 1 {
		message += fmt.Sprintf("; and %d more", len(bad)-1)
	}
	partial.ErrorMessage = strings.ToValidUTF8(message, "\uFFFD") + "; each is recorded as auditseal.event.rejected"
	return partial
}

// failOTLP answers with a google.rpc.Status. Shippers drop a request that gets a 500, so a fault
// of the server's own becomes a 503, which they retry.
func (x *exchange) failOTLP(f *apiError) error {
	status := f.status
	if status == http.StatusInternalServerError {
		status = http.StatusServiceUnavailable
		x.w.Header().Set("Retry-After", "1")
	}
	return x.sendOTLP(status, &statuspb.Status{Message: strings.ToValidUTF8(f.Message, "\uFFFD")})
}

// sendOTLP answers in the request's encoding.
func (x *exchange) sendOTLP(status int, message proto.Message) error {
	encoding, _ := x.otlpEncoding()
	marshal := proto.Marshal
	if encoding == otlp.JSON {
		marshal = protojson.Marshal
	}
	body, err := marshal(message)
	if err != nil {
		return err
	}
	return x.send(status, string(encoding), body)
}
