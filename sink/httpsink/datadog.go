package httpsink

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/httpclient"
	"github.com/auditseal/auditseal/sink/internal/severity"
)

// Datadog is the preset for Datadog's log intake. It needs an API key as the token.
//
// Datadog drops a log that is dated over 18 hours ago, and cuts one over 1 MB,
// yet answers 202. So a record over 12 hours old is dated by its arrival and
// marked audit_redated, and one that would be cut is refused.
type Datadog struct {
	Service string
	Source  string // the default is "auditseal"
	Host    string
	Tags    []string // such as "env:prod"
}

// These leave room for a wrong clock and a slow intake.
const (
	datadogMaxAge   = 12 * time.Hour
	datadogMaxAhead = 10 * time.Minute
)

func (Datadog) dialect() dialect {
	return dialect{
		path: "/api/v2/logs", contentType: "application/json", tokenHeader: "DD-API-KEY", needsToken: true,
		open: "[", between: ",", close: "]", maxBytes: 5 * megabyte, maxCount: 1000,
	}
}

func (d Datadog) entry(m *sink.Message) ([]byte, error) {
	envelope := struct {
		Source    string `json:"ddsource"`
		Tags      string `json:"ddtags,omitzero"`
		Service   string `json:"service,omitzero"`
		Host      string `json:"hostname,omitzero"`
		Status    string `json:"status"`
		Timestamp int64  `json:"timestamp,omitzero"`
		Redated   bool   `json:"audit_redated,omitzero"`
	}{
		Source: cmp.Or(d.Source, "auditseal"), Tags: strings.Join(d.Tags, ","), Service: d.Service, Host: d.Host,
		Status: "info",
	}
	if severity.IsWarning(m.Record.Outcome) {
		envelope.Status = "warning"
	}
	t := timeOf(&m.Record)
	if age := time.Since(t); age > datadogMaxAge || age < -datadogMaxAhead {
		envelope.Redated = true
	} else {
		envelope.Timestamp = t.UnixMilli()
	}
	// Nested, a format's own timestamp cannot be taken for the log's date.
	entry, err := enclose(envelope, m.Body, "audit", "message")
	if len(entry) > megabyte {
		return nil, fmt.Errorf("the entry has %d bytes, and Datadog would cut it at 1 MB", len(entry))
	}
	return entry, err
}

func (Datadog) checkReply(reply *httpclient.Reply, count int) error {
	// The intake answers {}, and a proxy's page for signing in must not pass for that.
	if reply.OK() && len(reply.Body) > 0 && !jsontext.Value(reply.Body).IsValid() {
		return fmt.Errorf("%w; that is not a log intake's answer, so check url", reply.Err(string(reply.Body)))
	}
	return lines{}.checkReply(reply, count)
}
