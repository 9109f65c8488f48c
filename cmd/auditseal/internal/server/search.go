package server

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/units"
)

const (
	maxPageSize = 10_000
	maxGroups   = 50_000
	// autoBucket asks for the shortest bucket that covers the matches in maxAutoBuckets.
	autoBucket     = "auto"
	maxAutoBuckets = 200
)

type eventsResponse struct {
	Records  []jsontext.Value `json:"records"`
	Next     *string          `json:"next_cursor"`
	Previous string           `json:"previous_cursor,omitempty"`
	// Damaged says that records on the way could not be read, or failed verification.
	Damaged    bool               `json:"damaged,omitzero"`
	Unverified []unverifiedRecord `json:"unverified,omitempty"`
	Behind     []caveat           `json:"behind,omitempty"`
	Pruned     []prunedNotice     `json:"pruned,omitempty"`
	Hints      []string           `json:"hints,omitempty"`
}

// An unverifiedRecord marks one of a page's records. It gives the position, since the record's
// own log and seq may have been altered.
type unverifiedRecord struct {
	Index int    `json:"index"`
	Log   string `json:"log"`
	Seq   int64  `json:"seq"`
}

func getEvents(x *exchange) error {
	request, err := x.selection()
	if err != nil {
		return err
	}
	limit, err := x.intParameter("limit", 100, 1, maxPageSize)
	if err != nil {
		return err
	}
	switch order := x.query.Get("order"); order {
	case "", "asc", "desc":
		request.Reverse = order == "desc"
	default:
		return invalidf("order must be asc or desc")
	}
	logs, err := x.reach(request, "")
	if err != nil {
		return err
	}
	found, err := logs.Page(x.ctx, request, x.query.Get("cursor"), int(limit))
	if err != nil {
		return explainPruned(logs, err)
	}
	answer := eventsResponse{Previous: found.Previous, Damaged: x.noteDamage(found.Damage), Behind: x.caveats(request)}
	if answer.Pruned, err = x.pruned(logs, request); err != nil {
		return err
	}
	for _, hit := range found.Hits {
		if !jsontext.Value(hit.Line).IsValid(verbatim) {
			answer.Damaged = x.noteDamage(fmt.Errorf("the record at seq %d is not valid JSON", hit.Seq))
			continue
		}
		if hit.Unverified {
			answer.Unverified = append(answer.Unverified, unverifiedRecord{len(answer.Records), hit.Log, hit.Seq})
		}
		answer.Records = append(answer.Records, hit.Line)
	}
	answer.Hints = x.logs().Hints(x.ctx, request, len(found.Hits) == 0 && x.query.Get("cursor") == "")
	if found.Next != "" {
		answer.Next = &found.Next
	}
	if err := x.recordHits(request, found.Hits); err != nil {
		return err
	}
	return sendJSON(x, http.StatusOK, answer)
}

// noteDamage raises the alert for a damaged log, unless damage is nil.
func (x *exchange) noteDamage(damage error) (damaged bool) {
	if damage != nil {
		x.Alerts.Raise(alert.LogDamaged, "", damage.Error())
	}
	return damage != nil
}

// findBySeq finds the stored record whose seq is in the path. Another tenant's record gives
// the same answer as one that does not exist.
func (x *exchange) findBySeq(log search.Source) (search.Request, search.Hit, error) {
	seq, err := strconv.ParseInt(x.r.PathValue("seq"), 10, 64)
	if err != nil || seq < 0 || seq == math.MaxInt64 {
		return search.Request{}, search.Hit{}, invalidf("a seq is a whole number from 0")
	}
	request, err := x.selection()
	if err != nil {
		return request, search.Hit{}, err
	}
	stored := request
	stored.From, stored.Before, stored.Reveal = seq, seq+1, false
	found, err := log.Page(x.ctx, stored, "", 1)
	switch {
	case err == nil && len(found.Hits) == 1:
		x.noteDamage(found.Damage)
		return request, found.Hits[0], nil
	case err == nil && x.noteDamage(found.Damage):
		err = found.Damage
	case err == nil:
		err = notFoundf("there is no record at seq %d that this credential can see", seq)
	}
	return request, search.Hit{}, err
}

type provenRecord struct {
	Record jsontext.Value `json:"record"`
	Line   string         `json:"line"`
	Proof  proofVerdict   `json:"proof"`
	// Unverified is the opposite of Proof.Valid, under the name that a page uses.
	Unverified bool `json:"unverified,omitzero"`
}

type proofVerdict struct {
	Valid          bool   `json:"valid"`
	CheckpointSize int64  `json:"checkpoint_size"`
	Message        string `json:"message,omitempty"`
}

// getEvent answers with one record, and whether it is proven to be in the signed checkpoint.
func getEvent(x *exchange) error {
	log, err := x.logWithSeq()
	if err != nil {
		return err
	}
	request, hit, err := x.findBySeq(log)
	if err != nil {
		return err
	}
	checkpoint, verdicts, err := x.Log.VerifyHits(x.ctx, log, []search.Hit{hit})
	if err != nil {
		return err
	}
	if hit.Unverified && verdicts[0] == nil {
		verdicts[0] = fmt.Errorf("the record at seq %d failed verification", hit.Seq)
	}
	answer := provenRecord{Record: hit.Line, Line: string(hit.Line), Proof: proofVerdict{Valid: verdicts[0] == nil, CheckpointSize: checkpoint.Size}}
	if !answer.Proof.Valid {
		answer.Proof.Message, answer.Unverified = verdicts[0].Error(), true
		x.noteDamage(damageIn(verdicts[0]))
	}
	if !answer.Record.IsValid(verbatim) {
		answer.Record = jsontext.Value("null")
	} else if request.Reveal {
		shown, err := log.Protected.Show(hit.Line)
		if err != nil {
			return err
		}
		answer.Record = jsontext.Value(shown)
	}
	if err := x.recordHits(request, []search.Hit{hit}); err != nil {
		return err
	}
	return sendJSON(x, http.StatusOK, answer)
}

type countsResponse struct {
	Total   int64            `json:"total"`
	Counts  []groupingResult `json:"counts"`
	Behind  []caveat         `json:"behind,omitempty"`
	Damaged bool             `json:"damaged,omitzero"`
	Pruned  []prunedNotice   `json:"pruned,omitempty"`
	Hints   []string         `json:"hints,omitempty"`
}

type groupingResult struct {
	By     string   `json:"by,omitempty"`
	ThenBy []string `json:"then_by,omitempty"`
	Bucket string   `json:"bucket,omitempty"`
	// BucketMillis is the length of the bucket that auto stood for.
	BucketMillis int64         `json:"bucket_ms,omitzero"`
	Groups       []groupResult `json:"groups"`
}

type groupResult struct {
	Start  time.Time `json:"start,omitzero"`
	Value  *string   `json:"value,omitzero"`
	Values []*string `json:"values,omitempty"`
	Count  int64     `json:"count"`
	First  time.Time `json:"first,omitzero"`
	Last   time.Time `json:"last,omitzero"`
}

func newGroupResult(g search.Group, grouping *search.Grouping) groupResult {
	result := groupResult{Start: g.Start, Count: g.Count, First: g.First, Last: g.Last}
	if len(grouping.ThenBy) > 0 {
		result.Values = g.Values()
	} else if grouping.Path != nil {
		result.Value = g.Values()[0]
	}
	return result
}

// pathHints names the paths of a count that probably lead to no value.
func pathHints(results []groupingResult, thenBy []string) (hints []string) {
	texts := slices.Clone(thenBy)
	for _, result := range results {
		if result.By != "" {
			texts = append(texts, result.By)
		}
	}
	for _, text := range texts {
		if _, err := field.ParseRecordPath(text); err != nil {
			hints = append(hints, err.Error())
		} else if hint := filter.PathHint(text); hint != "" {
			hints = append(hints, hint)
		}
	}
	return hints
}

// sharedGrouping reads the parameters that apply to every grouping.
func (x *exchange) sharedGrouping(r search.Request) (shared search.Grouping, err error) {
	shared.Zone = r.Zone
	if shared.Times, err = x.boolParameter("first_last"); err != nil {
		return shared, err
	}
	if shared.NewSince, err = r.ParseNewSince(x.query.Get("new_since"), time.Now()); err != nil {
		return shared, invalidf("new_since: %v", err)
	}
	for _, text := range x.query["then_by"] {
		path, err := field.ParseRecordPath(text)
		if err != nil {
			return shared, invalidf("then_by: %v", err)
		}
		shared.ThenBy = append(shared.ThenBy, path)
	}
	return shared, nil
}

// groupings reads each parameter by, which is PATH, PATH@BUCKET or @BUCKET. It also returns an
// empty result for each.
func (x *exchange) groupings(r search.Request) (groupings []search.Grouping, results []groupingResult, err error) {
	shared, err := x.sharedGrouping(r)
	if err != nil {
		return nil, nil, err
	}
	top, err := x.intParameter("top", 100, 1, maxPageSize)
	asked := x.query["by"]
	if asked == nil && (x.query.Get("bucket") != "" || shared.Times || shared.ThenBy != nil || !shared.NewSince.IsZero()) {
		asked = []string{""}
	}
	if len(asked) > 8 {
		err = invalidf("by can be given eight times at most")
	}
	if err != nil {
		return nil, nil, err
	}
	for _, text := range asked {
		c, grouping := groupingResult{By: text, ThenBy: x.query["then_by"], Bucket: x.query.Get("bucket")}, shared
		if at := strings.LastIndexByte(text, '@'); at >= 0 && at+1 < len(text) && (text[at+1] >= '0' && text[at+1] <= '9' || text[at+1:] == autoBucket) {
			c.By, c.Bucket = text[:at], text[at+1:]
		}
		if c.Bucket == "" {
			grouping.Top = int(top)
		} else if c.Bucket == autoBucket {
			grouping.Fit = maxAutoBuckets
		} else if grouping.Bucket, err = units.ParseDuration(c.Bucket); err != nil || grouping.Bucket < time.Millisecond || grouping.Bucket%time.Millisecond != 0 {
			return nil, nil, invalidf("a bucket is a length of time, such as 5m or 1d, or auto")
		}
		if c.By != "" {
			if grouping.Path, err = field.ParsePath(c.By); err != nil {
				return nil, nil, invalidf("by: %v", err)
			}
		}
		if err := grouping.Check(); err != nil {
			return nil, nil, invalidf("%v", err)
		}
		groupings, results = append(groupings, grouping), append(results, c)
	}
	return groupings, results, nil
}

// getCounts counts by every grouping in one search. An extra, empty grouping gives the total.
func getCounts(x *exchange) error {
	request, err := x.selection()
	if err != nil {
		return err
	}
	groupings, results, err := x.groupings(request)
	if err != nil {
		return err
	}
	logs, err := x.reach(request, "")
	if err != nil {
		return err
	}
	answer := countsResponse{Counts: results, Behind: x.caveats(request)}
	if answer.Pruned, err = x.pruned(logs, request); err != nil {
		return err
	}
	groups := 0
	for g, err := range logs.Count(x.ctx, request, append(slices.Clip(groupings), search.Grouping{})...) {
		if g.Width > 0 {
			results[g.Grouping].Bucket = units.FormatDuration(g.Width)
			results[g.Grouping].BucketMillis = g.Width.Milliseconds()
		}
		groups++
		switch {
		case segment.IsDamage(err):
			answer.Damaged = x.noteDamage(err)
		case errors.Is(err, search.ErrCombinations):
			return invalidf("%v", err)
		case err != nil:
			return err
		case groups > maxGroups:
			return invalidf("that makes more than %d groups; choose a longer bucket or a shorter period", maxGroups)
		case g.Grouping == len(groupings):
			answer.Total = g.Count
		default:
			results[g.Grouping].Groups = append(results[g.Grouping].Groups, newGroupResult(g, &groupings[g.Grouping]))
		}
	}
	answer.Hints = append(x.logs().Hints(x.ctx, request, answer.Total == 0), pathHints(results, x.query["then_by"])...)
	if answer.Total > 0 {
		if err := x.recordRead(request, system.RecordsRead{Count: answer.Total, CountBy: slices.Concat(x.query["by"], x.query["then_by"])}); err != nil {
			return err
		}
	}
	return sendJSON(x, http.StatusOK, answer)
}
