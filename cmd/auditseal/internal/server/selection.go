package server

import (
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/search"
)

// source is the log as the caller may search it.
func (x *exchange) source() search.Source {
	source := x.Log.Source()
	if !x.caller.Has(authz.Reveal) {
		source.Protected.Keys = nil
	}
	return source
}

// selection reads the query parameters that choose records, and confines the search to the caller's tenant.
func (x *exchange) selection() (search.Request, error) {
	mode, err := search.ParseArchiveMode(x.query.Get("archive"))
	if err != nil {
		return search.Request{}, invalidf("archive %v", err)
	}
	r, err := x.confinedRequest(x.query["q"], search.Bounds{
		Since: x.query.Get("since"), Until: x.query.Get("until"),
		RecordedSince: x.query.Get("recorded_since"), RecordedUntil: x.query.Get("recorded_until"),
		Timezone: strings.Replace(x.query.Get("timezone"), " ", "+", 1), // an unescaped + arrives as a space
	})
	r.Archive = mode
	return r, err
}

// confinedRequest builds a search that is confined to the caller's tenant. Every search for a
// caller must come from here. A record must meet each of texts, which are parsed apart, so
// that an OR in one cannot undo another.
func (x *exchange) confinedRequest(texts []string, bounds search.Bounds) (r search.Request, err error) {
	now := time.Now()
	if r, err = search.NewRequest("", bounds, now); err != nil {
		return r, invalidf("%v", err)
	}
	if r.Filter, err = filter.ParseAll(texts, filter.Context{Location: r.Zone, Now: now}); err != nil {
		return r, invalidf("%v", err)
	}
	if r.Reveal, err = x.boolParameter("reveal"); err != nil {
		return r, err
	}
	if r.Reveal && !x.caller.Has(authz.Reveal) {
		return r, deniedf("this needs the permission reveal")
	}
	if x.caller.Tenant != authz.AllTenants {
		r.Tenant = &x.caller.Tenant
	}
	if x.caller.Tenant == "" { // system records, imported ones too, have no tenant either, but reveal what every tenant did
		others, err := filter.Parse("action!=" + line.SystemPrefix + "*,imported." + line.SystemPrefix + "*")
		r.Filter = append(r.Filter, others...)
		return r, err
	}
	return r, nil
}

// recordRead audits a read before its result goes out.
func (x *exchange) recordRead(r search.Request, read system.RecordsRead) (err error) {
	if read.Selection, err = x.Log.DescribeSearch(x.source(), r); err != nil {
		return err
	}
	read.Route, read.Reveal = x.route.pattern, r.Reveal
	return x.record(read)
}

// recordHits records that the caller read hits, unless there are none or all are records of its own reads.
func (x *exchange) recordHits(r search.Request, hits []search.Hit) error {
	if x.onlyOwnReads(hits) {
		return nil
	}
	return x.recordRead(r, system.RecordsRead{Count: int64(len(hits)), Seqs: []int64{hits[0].Seq, hits[len(hits)-1].Seq}})
}

// onlyOwnReads reports whether every hit is the record of one of the caller's own reads. If
// reading those were recorded too, each last page would add a record and paging would never end.
func (x *exchange) onlyOwnReads(hits []search.Hit) bool {
	return !slices.ContainsFunc(hits, func(hit search.Hit) bool { return !x.isOwnRead(hit.Line) })
}

func (x *exchange) isOwnRead(stored jsonx.Value) bool {
	if action := stored.Get("action").Text(); action != (system.RecordsRead{}).Action() && action != (system.Exported{}).Action() {
		return false
	}
	shown, err := x.Log.Source().Protected.Show(stored) // only to compare
	own := x.caller.Actor()
	return err == nil && shown.Get("principal").Text() == own.Principal && shown.Get("principal_kind").Text() == own.Kind && shown.Get("tenant").Text() == own.Tenant
}
