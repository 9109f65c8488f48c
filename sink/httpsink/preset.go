package httpsink

import (
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/httpclient"
)

// A Preset is [Splunk], [Datadog] or [Elasticsearch].
type Preset interface {
	dialect() dialect
	// entry returns a message's part of a body, or why the receiver cannot hold it.
	entry(m *sink.Message) ([]byte, error)
	// checkReply returns nil if the reply says that all count entries were stored.
	checkReply(reply *httpclient.Reply, count int) error
}

// A dialect is the form of a receiver's requests.
type dialect struct {
	path                     string
	contentType              string
	tokenHeader, tokenPrefix string
	needsToken               bool
	incomplete               error  // a setting that the preset lacks
	open, between, close     string // around the entries
	maxBytes, maxCount       int
}

const (
	jsonLines       = "application/x-ndjson"
	megabyte        = 1_000_000
	defaultMaxCount = 10_000
)

// A badRequest is an answer that may blame the data, or the settings.
type badRequest struct{ error }

// lines is the preset for a receiver of which only HTTP is known.
type lines struct{}

func (lines) dialect() dialect {
	return dialect{path: "/", contentType: jsonLines, tokenHeader: "Authorization", tokenPrefix: "Bearer ", maxBytes: megabyte, maxCount: defaultMaxCount}
}

func (lines) entry(m *sink.Message) ([]byte, error) { return slices.Concat(m.Body, []byte("\n")), nil }

func (lines) checkReply(reply *httpclient.Reply, _ int) error {
	switch {
	case reply.OK():
		return nil
	case reply.Status == http.StatusBadRequest, reply.Status == http.StatusUnprocessableEntity:
		return badRequest{reply.Err(string(reply.Body))}
	}
	return reply.Failure(string(reply.Body))
}

// enclose adds a line to an envelope that has members: byte for byte under
// objectKey if it is a JSON object, or else as a string under textKey.
func enclose[T any](envelope T, line []byte, objectKey, textKey string) ([]byte, error) {
	entry, err := json.Marshal(envelope)
	if err != nil {
		return nil, err
	}
	key := objectKey
	if value := jsontext.Value(line); value.Kind() != '{' || !value.IsValid() {
		key = textKey
		if line, err = jsontext.AppendQuote(nil, line); err != nil {
			return nil, err
		}
	}
	return slices.Concat(entry[:len(entry)-1], []byte(`,"`+key+`":`), line, []byte("}")), nil
}

// timeOf is when the event happened, unless that is redacted or before Unix time.
func timeOf(r *record.Record) time.Time {
	for _, t := range []time.Time{r.Time, r.RecordedAt} {
		if t.Unix() > 0 {
			return t
		}
	}
	return time.Now()
}
