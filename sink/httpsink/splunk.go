package httpsink

import (
	"cmp"
	"fmt"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/httpclient"
)

// Splunk is the preset for Splunk's HTTP Event Collector. It needs a token.
type Splunk struct {
	Index      string // the default is the token's
	Source     string // the default is "auditseal"
	SourceType string // the default is the token's
	Host       string
}

// Codes in the collector's answers. The others blame the token, the index or the server.
var (
	splunkAccepted = []int{0, 24, 25}     // success, or success with a queue nearly full
	splunkBadEvent = []int{6, 12, 13, 15} // malformed, missing, blank, or with bad fields
)

func (Splunk) dialect() dialect {
	return dialect{
		path: "/services/collector/event", contentType: "application/json",
		tokenHeader: "Authorization", tokenPrefix: "Splunk ", needsToken: true,
		between: "\n", maxBytes: megabyte, maxCount: defaultMaxCount,
	}
}

func (s Splunk) entry(m *sink.Message) ([]byte, error) {
	type envelope struct {
		Time       jsontext.Value `json:"time"`
		Index      string         `json:"index,omitzero"`
		Source     string         `json:"source"`
		SourceType string         `json:"sourcetype,omitzero"`
		Host       string         `json:"host,omitzero"`
	}
	t := timeOf(&m.Record)
	seconds := fmt.Appendf(nil, "%d.%06d", t.Unix(), t.Nanosecond()/1000)
	return enclose(envelope{seconds, s.Index, cmp.Or(s.Source, "auditseal"), s.SourceType, s.Host}, m.Body, "event", "event")
}

func (Splunk) checkReply(reply *httpclient.Reply, count int) error {
	answer := struct {
		Code    int `json:"code"`
		Invalid int `json:"invalid-event-number"`
	}{-1, -1}
	understood := json.Unmarshal(reply.Body, &answer) == nil
	switch text := string(reply.Body); {
	case reply.OK() && understood && slices.Contains(splunkAccepted, answer.Code):
		return nil
	case reply.OK():
		return fmt.Errorf("%w; that is not an event collector's success, so check url", reply.Err(text))
	case reply.Status == http.StatusBadRequest && understood && slices.Contains(splunkBadEvent, answer.Code):
		if answer.Invalid >= count {
			answer.Invalid = -1
		}
		return &sink.RefusedError{Index: answer.Invalid, Err: reply.Err(text)}
	default:
		return reply.Failure(text)
	}
}
