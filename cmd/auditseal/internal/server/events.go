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

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/ingest/formats"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/record"
)

const (
	maxEvents = 100_000
	// eventOverhead is the memory that an event takes however small it is.
	eventOverhead = 1 << 10
)

// flagsToParameters rewrites the flags that advice about bad input names as query parameters,
// since a sender has only the URL.
var flagsToParameters = strings.NewReplacer(
	"--map action=", "?map=action=", "--map", "?map", "--from event", "?from=event", "--from", "?from",
	"--date-order dmy", "?date_order=dmy", "--date-order", "?date_order", "--timezone", "?timezone")

// A badEvent tells a sender why one event was refused.
type badEvent struct {
	Index    int            `json:"index"` // among the events given, from 0
	Line     int            `json:"line"`
	Message  string         `json:"message"`
	Problems []fieldProblem `json:"problems,omitempty"`

	wrongTenant bool
}

type fieldProblem struct {
	Path    string `json:"path"`
	Message string `json:"message"`
}

func badEvents(items []reader.Item, results []engine.AppendResult) (all []badEvent) {
	for i := range results {
		if r := &results[i]; r.Status == engine.Refused {
			bad := badEvent{Index: i, Line: items[i].Line, Message: flagsToParameters.Replace(r.Invalid.Error()), wrongTenant: r.WrongTenant}
			for _, p := range r.Invalid.Problems {
				bad.Problems = append(bad.Problems, fieldProblem{p.Path, flagsToParameters.Replace(p.Message)})
			}
			all = append(all, bad)
		}
	}
	return all
}

// postEvents is the HTTP source. A sender of our own format can correct a batch, so
// it is stored whole or not at all. Another system will not correct an event and may not
// send it again, so its good events are stored, and each bad one leaves a rejection record.
func postEvents(x *exchange) error {
	options, err := x.inputOptions()
	if err != nil {
		return err
	}
	body, err := x.body()
	if err != nil {
		return err
	}
	if options.Format == "" && options.MappingFile == nil {
		options.Format = formats.DetectInBody(body)
	}
	items, err := x.readItems(body, options)
	if err != nil {
		return err
	}
	x.Senders.Inspect(x.caller, items)
	intake := engine.BatchOptions{Mode: engine.AllOrNothing, Submitter: x.caller.Party, Caller: x.caller.Actor()}
	if options.MappingFile != nil || formats.IsSystem(options.Format) || slices.ContainsFunc(items, func(item reader.Item) bool { return formats.IsSystem(item.Entry.Format) }) {
		intake.Mode, intake.WriteIfNotReady = engine.RecordRefused, true
	}
	batch := source.Encode(x.Log, items, intake)
	results, err := batch.Commit(context.WithoutCancel(x.ctx))
	bad := badEvents(items, results)
	if bad != nil && intake.Mode == engine.AllOrNothing {
		return refusedBatch(bad)
	}
	if err := batch.Waive(err); err != nil {
		return err
	}
	for range bad {
		x.Metrics.Refused("invalid_event")
	}
	return x.sendReceipts(results, bad)
}

func (x *exchange) inputOptions() (options reader.Options, err error) {
	switch encoding := strings.ToLower(x.r.Header.Get("Content-Encoding")); encoding {
	case "", "identity", "gzip", "x-gzip", "zstd": // the reader knows each by its first bytes
	default:
		return options, failf(http.StatusUnsupportedMediaType, "INVALID_REQUEST", "the Content-Encoding must be gzip or zstd")
	}
	from := x.query.Get("from")
	if strings.ContainsAny(from, `./\`) {
		return options, invalidf("from: a request cannot name a file; list the file under mappings in the collector's configuration, and give the mapping's name")
	}
	options = x.settings.Mappings.Options(from)
	options.DateOrder, options.Limits, options.Repair, options.MaxBytes = x.query.Get("date_order"), x.Log.Limits(), true, x.settings.MaxBody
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
		return options, invalidf("%s", flagsToParameters.Replace(err.Error()))
	}
	return options, nil
}

// readItems parses the whole body, and reserves memory for its events as it goes.
func (x *exchange) readItems(body []byte, options reader.Options) (items []reader.Item, _ error) {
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
		if len(items) > maxEvents {
			return nil, tooLargef("the body has more than %d events; send it in parts", maxEvents)
		}
		if err := x.reserveMemory(size); err != nil {
			return nil, err
		}
	}
	if len(body) == 0 && options.Format == "" { // with a format, it is how a client tries its token
		return nil, invalidf("the body is empty; send an event as a JSON object, or several as an array or as lines")
	}
	return items, nil
}

// refusedBatch is the answer to a batch of which nothing was stored because of its bad events.
func refusedBatch(problems []badEvent) *apiError {
	first := &problems[0]
	f := failf(http.StatusBadRequest, "INVALID_EVENT", "nothing was stored: event %d, on line %d: %s", first.Index, first.Line, first.Message)
	if len(problems) > 1 {
		f.Message += fmt.Sprintf("; and %d more", len(problems)-1)
	}
	if slices.ContainsFunc(problems, func(p badEvent) bool { return p.wrongTenant }) {
		f = deniedf("nothing was stored: this credential can write for its own tenant alone")
	}
	f.Events = problems
	return f
}

// sendReceipts writes its JSON by hand, since every event passes through it.
func (x *exchange) sendReceipts(results []engine.AppendResult, bad []badEvent) error {
	body := append(make([]byte, 0, 32+176*len(results)), `{"receipts":[`...)
	for i := range results {
		status, r := results[i].Status, &results[i].Receipt
		if status == engine.Refused {
			continue
		}
		body = jsonx.AppendString(append(body, `{"event_id":`...), r.EventID)
		if status == engine.Stored || status == engine.Duplicate { // a best-effort event may be neither
			body = jsonx.AppendString(append(body, `,"log":`...), r.Log)
			body = strconv.AppendInt(append(body, `,"seq":`...), r.Seq, 10)
			body = jsonx.AppendString(append(body, `,"hash":`...), r.Hash.String())
		}
		if status == engine.Duplicate {
			body = append(body, `,"repeated":true`...)
		}
		body = append(body, "},"...)
	}
	body = append(bytes.TrimSuffix(body, []byte(",")), ']')
	if bad != nil {
		rejected, err := json.Marshal(bad, verbatim)
		if err != nil {
			return err
		}
		body = append(append(body, `,"rejected":`...), rejected...)
	}
	return x.send(http.StatusOK, jsonType, append(body, "}\n"...))
}
