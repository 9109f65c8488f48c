package httpsink

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/httpclient"
)

// Elasticsearch is the preset for the bulk API. A token is an encoded API key.
//
// Each record creates a document whose id is "<log>:<seq>", so an index holds
// it once however often it is sent.
type Elasticsearch struct {
	Index string // an index, an alias or a data stream; required
}

func (e Elasticsearch) dialect() dialect {
	if e.Index == "" {
		return dialect{incomplete: errors.New("index is required with the elasticsearch preset")}
	}
	return dialect{
		path: "/_bulk", contentType: jsonLines, tokenHeader: "Authorization", tokenPrefix: "ApiKey ",
		maxBytes: 5 * megabyte, maxCount: 2000,
	}
}

func (e Elasticsearch) entry(m *sink.Message) ([]byte, error) {
	var action struct {
		Create struct {
			Index string `json:"_index"`
			ID    string `json:"_id"`
		} `json:"create"`
	}
	action.Create.Index, action.Create.ID = e.Index, fmt.Sprintf("%s:%d", m.Record.Log, m.Record.Seq)
	head, err := json.Marshal(action)
	if err != nil {
		return nil, err
	}
	type envelope struct {
		Timestamp time.Time `json:"@timestamp"`
	}
	document, err := enclose(envelope{timeOf(&m.Record).UTC()}, m.Body, "audit", "message")
	return slices.Concat(head, []byte("\n"), document, []byte("\n")), err
}

// badDocument matches the type and reason of an error that the document caused.
// A closed index or a missing pipeline is a 400 too, and must hold the sink up.
var badDocument = lazy.Regexp(`^(document_parsing|mapper_parsing|strict_dynamic_mapping)_exception` +
	`|^illegal_argument_exception: .*(immense term|Limit of (total fields|mapping depth)|cannot be changed from type|can't merge a non object)`)

func (Elasticsearch) checkReply(reply *httpclient.Reply, count int) error {
	if !reply.OK() {
		return reply.Failure(string(reply.Body))
	}
	var answer struct {
		Items []struct {
			Create struct {
				Status       int    `json:"status"`
				Result       string `json:"result"`
				FailureStore string `json:"failure_store"`
				Error        struct {
					Type   string `json:"type"`
					Reason string `json:"reason"`
				} `json:"error"`
			} `json:"create"`
		} `json:"items"`
	}
	// A reason may quote a value that is cut in the middle of a character.
	if json.Unmarshal(reply.Body, &answer, jsontext.AllowInvalidUTF8(true)) != nil || len(answer.Items) != count {
		return fmt.Errorf("%w; that is not a bulk answer for %d documents, so check url", reply.Err(string(reply.Body)), count)
	}
	for i, item := range answer.Items {
		status, cause := item.Create.Status, item.Create.Error
		// A status of success does not show that the document is in the index.
		switch {
		case item.Create.FailureStore == "used":
			return &sink.RefusedError{Index: i, Err: reply.Err("a document went to the failure store, which has the cause; fix the mapping or the pipeline")}
		case item.Create.Result == "noop":
			return &sink.RefusedError{Index: i, Err: reply.Err("an ingest pipeline dropped a document; choose records with match instead")}
		case status/100 == 2, status == http.StatusConflict && cause.Type == "version_conflict_engine_exception":
			continue
		}
		text := cause.Type + ": " + cause.Reason
		err := reply.Err(fmt.Sprintf("a document got %d, %s", status, text))
		switch {
		case status == http.StatusBadRequest && badDocument().MatchString(text):
			return &sink.RefusedError{Index: i, Err: err}
		case status == http.StatusTooManyRequests:
			return &sink.BusyError{Err: err}
		}
		return err
	}
	return nil
}
