package rpc

import (
	"bufio"
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/record"
)

// An ExportRequest asks for an export.
type ExportRequest struct {
	Selection
	Log     string `json:",omitempty"`
	Format  string
	Redact  []string
	Reveal  bool
	Scan    bool               `json:",omitzero"`
	Archive search.ArchiveMode `json:",omitempty"`
	// Progress is called only if this process is the writer.
	Progress func(done, total int64) `json:"-"`
}

// Request returns the export as package export takes it.
func (e *ExportRequest) Request() (r export.Request, err error) {
	if r.Request, err = e.request(); err == nil {
		r.Redact, err = sensitive.ParseRedactions(e.Redact)
	}
	r.Log, r.Format, r.Reveal, r.Scan, r.Progress = e.Log, e.Format, e.Reveal, e.Scan, e.Progress
	r.Archive = e.Archive
	return r, err
}

// ExportResult describes an export that has begun.
type ExportResult struct {
	Count, Uncovered int64
	Seq              int64 // of its record, or 0
	Signed           bool
	Logs             []ExportedLog
	Unmet            []string // paths to redact that no record has
	Caveats          []search.Caveat
}

// An ExportedLog is one of the logs that an export covers.
type ExportedLog struct {
	Log               string
	FirstKept         int64
	LeftOut, Unsealed []record.Range `json:",omitempty"`
}

// Describe returns what a command reports of a job.
func Describe(job *export.Job) *ExportResult {
	e := &ExportResult{Count: job.Count, Seq: job.Attestation.Seq, Signed: job.Signed(), Unmet: job.UnmatchedRedactions(), Caveats: job.Caveats}
	for _, part := range job.Parts {
		e.Logs, e.Uncovered = append(e.Logs, ExportedLog{part.Log(), part.FirstKept, part.LeftOut, part.Unsealed}), e.Uncovered+part.Uncovered
	}
	return e
}

func startExport(ctx context.Context, log *control.Log, by engine.Actor, e *ExportRequest) (*export.Job, error) {
	request, err := e.Request()
	if err != nil {
		return nil, err
	}
	return log.Export(ctx, by, log.Source(), request)
}

// Export has the writer record an export, and writes it to w. The result is
// nil if it did not get as far as writing.
func Export(ctx context.Context, c *Conn, e *ExportRequest, w io.Writer) (*ExportResult, error) {
	if c.Log != nil {
		job, err := startExport(ctx, c.Log, c.by, e)
		if err != nil {
			return nil, err
		}
		return Describe(job), errors.Join(job.Write(ctx, w), job.Close())
	}
	response, err := post(ctx, c, "export", e)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	var got envelope[*ExportResult]
	body := bufio.NewReader(response.Body)
	first, err := body.ReadBytes('\n')
	if err == nil {
		err = json.Unmarshal(first, &got, allowInvalidUTF8)
	}
	if err != nil {
		return nil, connectionLost(err)
	}
	if got.Error != nil {
		return nil, got.Error
	}
	_, err = io.Copy(w, body)
	return got.Reply, err
}

// serveExport answers with a line of JSON, and then the export.
func serveExport(w http.ResponseWriter, r *http.Request, log *control.Log, by engine.Actor) {
	request, ok := decode[ExportRequest](w, r)
	if !ok {
		return
	}
	job, err := startExport(r.Context(), log, by, &request)
	if err != nil {
		reply(w, envelope[*ExportResult]{Error: toRemote(err)})
		return
	}
	defer job.Close()
	reply(w, envelope[*ExportResult]{Reply: Describe(job)})
	if job.Write(r.Context(), w) != nil {
		panic(http.ErrAbortHandler) // so that a part is not taken for the whole
	}
}
