package server

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

// equalsTerm returns the search term that requires path to equal a query parameter, or "" if that is not given.
func (x *exchange) equalsTerm(parameter, path string) string {
	if value := x.query.Get(parameter); value != "" {
		return path + "=" + filter.Exactly(value).String()
	}
	return ""
}

// compatSelection builds the search for RedDB's or Stigmem's route, whose since and until may also
// be Unix milliseconds.
func (x *exchange) compatSelection(conditions ...string) (search.Request, error) {
	bound := func(name string, within time.Duration) string {
		text := x.query.Get(name)
		if ms, err := strconv.ParseInt(text, 10, 64); err == nil {
			return line.FormatTime(time.UnixMilli(min(max(ms, 0), 253402300799999)).Add(within)) // the end of 9999
		}
		if at := strings.LastIndexByte(text, ' '); at > len(time.DateOnly) { // a zone's + that was not escaped
			return text[:at] + "+" + text[at+1:]
		}
		return text
	}
	request, err := x.confinedRequest(conditions, search.Bounds{Since: bound("since", 0), Until: bound("until", time.Millisecond-time.Microsecond)})
	request.Reveal, request.Scan = false, true
	return request, err
}

// exportPage returns one page as a small export: it scans without the index, verifies each row,
// and records an export.
func (x *exchange) exportPage(logs search.Logs, request search.Request, limit int64, format string) (search.Page, error) {
	found, err := logs.Page(x.ctx, request, "", int(limit))
	err = cmp.Or(err, found.Damage)
	for _, log := range logs {
		if hits := slices.DeleteFunc(slices.Clone(found.Hits), func(hit search.Hit) bool { return hit.Log != log.Log }); err == nil && len(hits) > 0 {
			var verdicts []error
			_, verdicts, err = x.Log.VerifyHits(x.ctx, log, hits)
			err = cmp.Or(err, cmp.Or(verdicts...))
		}
	}
	x.noteDamage(damageIn(err))
	if err != nil || len(found.Hits) > 0 && x.onlyOwnReads(found.Hits) {
		return found, err
	}
	selection, err := x.Log.DescribeSearch(x.source(), request)
	if err != nil {
		return found, err
	}
	return found, x.record(system.Exported{Selection: selection, Format: format, Count: int64(len(found.Hits))})
}

// reddbAudit answers as RedDB's audit route does: the newest matches, oldest first.
func reddbAudit(x *exchange) error {
	limit, err := x.intParameter("limit", 100, 0, math.MaxInt64)
	if err != nil {
		return err
	}
	action, outcome := x.equalsTerm("action", "action"), x.equalsTerm("outcome", "outcome")
	if action != "" {
		action += "*"
	}
	if x.query.Get("outcome") == "error" {
		outcome = "outcome=failure,unknown"
	}
	request, err := x.compatSelection(x.equalsTerm("principal", "principal"), x.equalsTerm("tenant", "tenant"), action, outcome)
	if err != nil {
		return err
	}
	request.Reverse = true
	found, err := x.exportPage(x.logs(), request, min(max(limit, 1), maxBatch), "reddb")
	if err != nil {
		return err
	}
	writer, err := render.New("reddb", render.Options{})
	var events []jsontext.Value
	var lines bytes.Buffer
	for _, hit := range slices.Backward(found.Hits) {
		event, renderErr := writer.Append(nil, hit.Line)
		events, err = append(events, event), errors.Join(err, renderErr)
		lines.Write(append(event, '\n'))
	}
	if err != nil {
		return err
	}
	if format := x.query.Get("format"); format == "jsonl" || format == "ndjson" {
		return x.send(http.StatusOK, linesType, lines.Bytes())
	}
	return sendJSON(x, http.StatusOK, struct {
		Count  int              `json:"count"`
		Events []jsontext.Value `json:"events"`
	}{len(events), events})
}

// A stigmemRow is an entry as a Stigmem node gives it.
type stigmemRow struct {
	Seq           int64   `json:"seq"`
	ID            string  `json:"id"`
	EventType     string  `json:"event_type"`
	EntityURI     string  `json:"entity_uri"`
	OIDCSubject   *string `json:"oidc_sub"`
	FactID        *string `json:"fact_id"`
	Source        string  `json:"source"`
	AttestedKeyID *string `json:"attested_key_id"`
	Time          string  `json:"ts"`
	TenantID      *string `json:"tenant_id"`
	Detail        *string `json:"detail"`
	Outcome       string  `json:"outcome"`
}

func newStigmemRow(r *record.Record) stigmemRow {
	orNull := func(text string) *string {
		if text == "" {
			return nil
		}
		return &text
	}
	row := stigmemRow{
		Seq: r.Seq, ID: r.ID, EventType: r.Action, EntityURI: r.Principal, FactID: orNull(r.Resource), Source: r.Submitter.ID,
		Time: line.FormatTime(r.Time), TenantID: orNull(r.Tenant), Detail: orNull(string(r.Detail)), Outcome: string(r.Outcome),
	}
	if original := jsonx.Value(r.Detail); r.Format == "stigmem" {
		text := func(key string) string {
			if value := original.Get(key); value != nil && string(value) != "null" {
				return value.Text()
			}
			return ""
		}
		row.OIDCSubject, row.AttestedKeyID, row.Source = orNull(text("oidc_sub")), orNull(text("attested_key_id")), cmp.Or(text("source"), row.Source)
		row.Detail = orNull(cmp.Or(text("detail"), text("metadata")))
	}
	return row
}

// checkStigmemCursor refuses a cursor that can only be a predecessor's. With empty pages, its
// client would skip the successor's first records and never know.
func (x *exchange) checkStigmemCursor(after int64) error {
	if len(x.Log.Predecessors()) == 0 {
		return nil
	}
	extent, _, err := x.source().Extent()
	if err == nil && after >= extent.End {
		return invalidf("the cursor is past the end of %s, a restored log whose seq starts again at 0; start again without a cursor", x.Log.ID())
	}
	return err
}

// stigmemAudit answers as Stigmem's audit route does: a page of this node's own log, with a seq as its cursor.
func stigmemAudit(x *exchange) error {
	if slices.ContainsFunc([]string{"action", "outcome", "format", "tenant"}, x.query.Has) { // RedDB uses this path too
		return reddbAudit(x)
	}
	limit, err := x.intParameter("limit", 200, 1, maxBatch)
	if err != nil {
		return err
	}
	after, err := x.intParameter("cursor", -1, 0, math.MaxInt64-1)
	if err != nil {
		return err
	}
	if err := x.checkStigmemCursor(after); err != nil {
		return err
	}
	request, err := x.compatSelection(x.equalsTerm("principal", "principal"), x.equalsTerm("event_type", "action"))
	if err != nil {
		return err
	}
	if listing, err := segment.List(x.Log.FS()); err == nil && (after > 0 || listing.First() == 0) {
		request.From = after + 1 // a cursor of 0 is how some clients start
	}
	found, err := x.exportPage(search.Logs{x.source()}, request, limit, "stigmem") // its cursor is one number
	if err != nil {
		return err
	}
	var answer struct {
		Entries []stigmemRow `json:"entries"`
		Total   int          `json:"total"`
		Next    *int64       `json:"next_cursor"`
	}
	for _, hit := range found.Hits {
		r, err := record.Parse(hit.Line)
		if err != nil {
			return err
		}
		answer.Entries, answer.Total = append(answer.Entries, newStigmemRow(&r)), answer.Total+1
		if found.Next != "" {
			answer.Next = &hit.Seq
		}
	}
	return sendJSON(x, http.StatusOK, answer)
}
