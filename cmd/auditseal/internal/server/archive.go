package server

import (
	"errors"
	"net/http"
	"strconv"
	"sync/atomic"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/record"
)

var errArchiveUnreadable = failf(http.StatusServiceUnavailable, "ARCHIVE_NOT_AVAILABLE",
	"the archive cannot be read; try again later, or search only the records that are not pruned with archive=skip")

// A progressKey names a search in progress. Only its own caller can ask about it.
type progressKey struct {
	caller record.Party
	name   string
}

// reach returns the logs with the archived records that r asks for.
func (x *exchange) reach(r search.Request, only string) (search.Logs, error) {
	logs, err := x.logs().Reach(x.ctx, r, search.Reach{Archive: x.Log.ArchiveReader(), Only: only, Progress: x.trackProgress()})
	for _, log := range logs {
		if cause := log.ArchiveErr(); err == nil && cause != nil && !errors.Is(cause, search.ErrArchiveNotAsked) {
			x.Log.Logger().Warn("auditseal: a search cannot read the archive", "error", cause)
			break
		}
	}
	return logs, err
}

// trackProgress returns the function that publishes this request's progress until it ends, or nil
// if the caller gave it no name.
func (x *exchange) trackProgress() func(done, total int64) {
	name := x.query.Get("progress")
	if name == "" {
		return nil
	}
	key, percent := progressKey{x.caller.Party, name}, new(atomic.Int64)
	x.endProgress = func() { x.progress.CompareAndDelete(key, percent) }
	return func(done, total int64) {
		percent.Store(100 * done / total)
		x.progress.Store(key, percent)
	}
}

type progressResponse struct {
	ReadingArchive bool `json:"reading_archive"`
	// Percent is of the segments that can match. Their number is about all tenants, so it is not given.
	Percent int64 `json:"percent"`
}

func getProgress(x *exchange) error {
	var answer progressResponse
	stored, _ := x.progress.Load(progressKey{x.caller.Party, x.r.PathValue("name")})
	if percent, ok := stored.(*atomic.Int64); ok {
		answer = progressResponse{true, percent.Load()}
	}
	return sendJSON(x, http.StatusOK, answer)
}

// logWithSeq is [exchange.namedLog], with the archive if the seq in the path was pruned.
func (x *exchange) logWithSeq() (search.Source, error) {
	log, err := x.namedLog()
	seq, malformed := strconv.ParseInt(x.r.PathValue("seq"), 10, 64)
	if err != nil || malformed != nil || seq < 0 { // findBySeq refuses those
		return log, err
	}
	logs, err := x.reach(search.Request{From: seq, Before: seq + 1}, log.Log)
	if err != nil {
		return log, err
	}
	log, _ = logs.Named(log.Log)
	if log.ArchiveErr() != nil {
		return log, errArchiveUnreadable
	}
	return log, nil
}

// explainPruned turns the error of a cursor that leads into the archive into one that invites a
// retry, if the archive cannot be read.
func explainPruned(logs search.Logs, err error) error {
	if _, pruned := errors.AsType[*segment.PrunedError](err); pruned {
		for _, log := range logs {
			if cause := log.ArchiveErr(); cause != nil && !errors.Is(cause, search.ErrArchiveNotAsked) {
				return errArchiveUnreadable
			}
		}
	}
	return err
}

// addArchiveState says in a notice why the pruned records were not read from the archive.
func (x *exchange) addArchiveState(notice *prunedNotice, log search.Source) {
	switch cause := log.ArchiveErr(); {
	case errors.Is(cause, search.ErrArchiveNotAsked):
		notice.Archive = "not_asked"
		notice.Message += "; to search the archive for them, give the time range a start, or archive=include"
	case cause != nil:
		notice.Archive = "unreadable"
		notice.Message += "; the archive cannot be read, so search again later"
		if x.caller.Tenant == authz.AllTenants {
			notice.Message += ": " + cause.Error()
		}
	case x.route.pattern == "GET /v1/stream" && x.Log.ArchiveReader() != nil:
		notice.Message += "; a stream does not read the archive, but GET /v1/events does"
	}
}
