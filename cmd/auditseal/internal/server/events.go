package server

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/ingest"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/record"
)

const (
	// An event takes eventOverhead bytes of memory however small it is.
	mostEvents    = 100_000
	eventOverhead = 1 << 10
)

// asParameters respells the flags that advice about bad input names, since a sender has only the URL.
var asParameters = strings.NewReplacer(
	"--map action=", "?map=action=", "--map", "?map", "--from event", "?from=event", "--from", "?from",
	"--date-order dmy", "?date_order=dmy", "--date-order", "?date_order", "--timezone", "?timezone")

func respell(problems []ingest.Problem) {
	for i := range problems {
		p := &problems[i]
		p.Message = asParameters.Replace(p.Message)
		for j := range p.Problems {
			p.Problems[j].Message = asParameters.Replace(p.Problems[j].Message)
		}
	}
}

func postEvents(x *exchange) error {
	options, err := x.inputOptions()
	if err != nil {
		return err
	}
	body, err := x.body()
	if err != nil {
		return err
	}
	if options.Format == "" {
		options.Format = formats.OfBody(body)
	}
	items, err := x.readItems(body, options)
	if err != nil {
		return err
	}
	x.Senders.Inspect(x.caller, items)
	take := ingest.All
	foreign := formats.IsSystem(options.Format) || slices.ContainsFunc(items, func(item reader.Item) bool { return formats.IsSystem(item.Entry.Format) })
	if foreign {
		take = ingest.Each
	}
	result, err := take(context.WithoutCancel(x.ctx), x.Log, x.caller, items)
	if err != nil {
		return err
	}
	respell(result.Problems)
	if result.Problems != nil && !foreign {
		return refusal(result.Problems)
	}
	for range result.Problems {
		x.Metrics.Refused("invalid_event")
	}
	return x.sendReceipts(result)
}

func (x *exchange) inputOptions() (options reader.Options, err error) {
	switch encoding := strings.ToLower(x.r.Header.Get("Content-Encoding")); encoding {
	case "", "identity", "gzip", "x-gzip", "zstd": // the reader knows each by its first bytes
	default:
		return options, failf(http.StatusUnsupportedMediaType, "INVALID_REQUEST", "the Content-Encoding must be gzip or zstd")
	}
	options = reader.Options{Format: x.query.Get("from"), DateOrder: x.query.Get("date_order"), Limits: x.Log.Limits(), Repair: true, MaxBytes: x.settings.MaxBody}
	for _, text := range x.query["map"] {
		mapping, err := formats.ParseMapping(text)
		if err != nil {
			return options, invalidf("map: %v", err)
		}
		options.Map = append(options.Map, mapping)
	}
	if options.Zone, err = units.ParseZone(x.query.Get("timezone")); err != nil {
		return options, invalidf("timezone: %v", err)
	}
	if err := options.Check(); err != nil {
		return options, invalidf("%s", asParameters.Replace(err.Error()))
	}
	return options, nil
}

func (x *exchange) readItems(body []byte, options reader.Options) (items []reader.Item, _ error) {
	skipped := 0
	for batch, err := range reader.Read(bytes.NewReader(body), options) {
		if ended, ok := errors.AsType[*reader.Error](err); ok && !errors.Is(err, reader.ErrTooLarge) {
			// The rest cannot be read, which is one more bad event.
			problem := &record.InvalidError{Problems: []record.Problem{{Message: ended.Err.Error()}}}
			return append(items, reader.Item{Line: ended.Line, Entry: line.Entry{Format: options.Format}, Err: problem}), nil
		} else if err != nil {
			return nil, err
		}
		size := len(batch.Items) * eventOverhead
		for i := range batch.Items {
			size += 2 * len(batch.Items[i].Raw)
		}
		if items == nil {
			items = batch.Items
		} else {
			items = append(items, batch.Items...)
		}
		skipped += batch.Skipped
		if len(items) > mostEvents {
			return nil, tooLargef("the body has more than %d events; send it in parts", mostEvents)
		}
		if err := x.hold(size); err != nil {
			return nil, err
		}
	}
	if len(body) == 0 && options.Format == "" { // with a format, it is how a client tries its token
		return nil, invalidf("the body is empty; send an event as a JSON object, or several as an array or as lines")
	}
	return items, nil
}

func refusal(problems []ingest.Problem) *failure {
	first := &problems[0]
	f := failf(http.StatusBadRequest, "INVALID_EVENT", "nothing was stored: event %d, on line %d: %s", first.Index, first.Line, first.Message)
	if len(problems) > 1 {
		f.Message += fmt.Sprintf("; and %d more", len(problems)-1)
	}
	if slices.ContainsFunc(problems, func(p ingest.Problem) bool { return p.Forbidden }) {
		f = deniedf("nothing was stored: this credential can write for its own tenant alone")
	}
	f.Events = problems
	return f
}

// sendReceipts is on the path of every event, and so uses no reflection.
func (x *exchange) sendReceipts(result ingest.Result) error {
	body := append(make([]byte, 0, 32+176*len(result.Receipts)), `{"receipts":[`...)
	for i := range result.Receipts {
		if i > 0 {
			body = append(body, ',')
		}
		r := &result.Receipts[i]
		body = jsonx.AppendString(append(body, `{"event_id":`...), r.EventID)
		if r.Log != "" { // or else it is best-effort, and was not stored
			body = jsonx.AppendString(append(body, `,"log":`...), r.Log)
			body = strconv.AppendInt(append(body, `,"seq":`...), r.Seq, 10)
			body = jsonx.AppendString(append(body, `,"hash":`...), r.Hash.String())
		}
		if r.Repeated {
			body = append(body, `,"repeated":true`...)
		}
		body = append(body, '}')
	}
	body = append(body, ']')
	if result.Problems != nil {
		rejected, err := json.Marshal(result.Problems, verbatim)
		if err != nil {
			return err
		}
		body = append(append(body, `,"rejected":`...), rejected...)
	}
	return x.send(http.StatusOK, jsonType, append(body, "}\n"...))
}
