package server

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
)

func getExport(x *exchange) (err error) {
	request := export.Request{Log: x.query.Get("log"), Format: cmp.Or(x.query.Get("format"), export.Bundle)}
	if !slices.Contains(export.Formats(), request.Format) {
		return invalidf("format must be one of %s", strings.Join(export.Formats(), ", "))
	}
	if request.Request, err = x.selection(); err != nil {
		return err
	}
	if request.Scan, err = x.boolParameter("scan"); err != nil {
		return err
	}
	if err := request.Filter.Ambiguity(); err != nil {
		return invalidf("%v", err)
	}
	if request.Redact, err = sensitive.ParseRedactions(x.query["redact"]); err != nil {
		return invalidf("redact %v", err)
	}
	if _, err := x.namedLog(); err != nil {
		return err
	}
	job, err := x.Log.Export(x.ctx, x.caller.Actor(), x.source(), request)
	x.noteDamage(damageIn(err))
	if err != nil {
		return err
	}
	defer job.Close()
	mediaType, extension := render.MediaType(request.Format), "jsonl"
	switch request.Format {
	case export.Bundle:
		mediaType, extension = "application/zip", "zip"
	case "csv":
		extension = "csv"
	}
	header := x.w.Header()
	name := fmt.Sprintf("%s-%d", x.Log.ID(), job.Attestation.Seq)
	var leftOut []string
	for _, l := range job.LeftOut() {
		leftOut = append(leftOut, fmt.Sprintf("%s:%d-%d", l.Log, l.FirstSeq, l.LastSeq))
	}
	if leftOut != nil {
		header.Set("Auditseal-Left-Out", strings.Join(leftOut, ", "))
	}
	if leftOut != nil || slices.ContainsFunc(job.Parts, func(p *export.Part) bool { return p.Unsealed != nil }) {
		x.noteDamage(errors.New("an export met records that cannot be verified; run auditseal repair"))
		name += "-INCOMPLETE" // a browser shows the name, and no header
	}
	header.Set("Content-Disposition", fmt.Sprintf(`attachment; filename="%s.%s"`, name, extension))
	header.Set("Auditseal-Count", strconv.FormatInt(job.Count, 10))
	var behind []string
	for _, c := range job.Caveats {
		behind = append(behind, cmp.Or(c.Log, "*"))
	}
	slices.Sort(behind)
	if behind != nil {
		header.Set("Auditseal-Behind", strings.Join(slices.Compact(behind), ", "))
	}
	x.begin(http.StatusOK, mediaType)
	out := bufio.NewWriterSize(x, 64<<10)
	return errors.Join(job.Write(x.ctx, out), out.Flush())
}
