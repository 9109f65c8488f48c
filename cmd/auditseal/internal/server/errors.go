package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"syscall"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
)

// An apiError is an error response: an HTTP status, and the JSON body.
type apiError struct {
	status  int
	Code    string     `json:"error"`
	Message string     `json:"message"`
	Events  []badEvent `json:"events,omitempty"`
}

func (f *apiError) Error() string { return f.Message }

func failf(status int, code, format string, args ...any) *apiError {
	return &apiError{status: status, Code: code, Message: fmt.Sprintf(format, args...)}
}

func invalidf(format string, args ...any) *apiError {
	return failf(http.StatusBadRequest, "INVALID_REQUEST", format, args...)
}

func deniedf(format string, args ...any) *apiError {
	return failf(http.StatusForbidden, "ACCESS_DENIED", format, args...)
}

func notFoundf(format string, args ...any) *apiError {
	return failf(http.StatusNotFound, "NOT_FOUND", format, args...)
}

func tooLargef(format string, args ...any) *apiError {
	return failf(http.StatusRequestEntityTooLarge, "TOO_LARGE", format, args...)
}

func overloaded(why string) *apiError {
	return failf(http.StatusTooManyRequests, "TOO_MANY_REQUESTS", "%s; try again in a moment", why)
}

// errUnauthenticated does not say what is wrong with the credential, which would help someone who
// is guessing. The log records the cause.
var errUnauthenticated = failf(http.StatusUnauthorized, "UNAUTHENTICATED",
	"the credential is missing, wrong, expired or revoked; send a token as `Authorization: Bearer TOKEN`")

// toAPIError picks the status and the code for a handler's error, and logs an error that it does not know.
func (s *Server) toAPIError(err error) *apiError {
	if f, ok := errors.AsType[*apiError](err); ok {
		return f
	}
	if _, failed := errors.AsType[archive.RequestError](err); failed { // its text names the bucket, which is not for a tenant
		if !errors.Is(err, context.Canceled) {
			s.Log.Logger().Warn("auditseal: a request cannot read the archive", "error", err)
		}
		return errArchiveUnreadable
	}
	_, refused := errors.AsType[*control.RefusedError](err)
	_, pruned := errors.AsType[*segment.PrunedError](err)
	_, tooLarge := errors.AsType[*http.MaxBytesError](err)
	status, code := http.StatusInternalServerError, "INTERNAL"
	switch {
	case errors.Is(err, store.ErrNotAvailable):
		status, code = http.StatusServiceUnavailable, "AUDIT_NOT_AVAILABLE"
	case errors.Is(err, store.ErrFailed):
		code = "AUDIT_FAILED"
	case errors.Is(err, syscall.ENOSPC): // for a checkpoint, say
		status, code = http.StatusServiceUnavailable, "AUDIT_NOT_AVAILABLE"
	case tooLarge || errors.Is(err, reader.ErrTooLarge):
		return tooLargef("the body has more than %d bytes once decompressed; send it in parts, or raise max_body", s.settings.MaxBody)
	case errors.Is(err, search.ErrBehind):
		status, code = http.StatusServiceUnavailable, "MIRROR_BEHIND"
	case errors.Is(err, search.ErrCursor):
		status, code = http.StatusBadRequest, "INVALID_CURSOR"
	case errors.Is(err, privacy.ErrNotAllowed):
		status, code = http.StatusForbidden, "ACCESS_DENIED"
	case errors.Is(err, control.ErrUnknownPerson):
		status, code = http.StatusNotFound, "NOT_FOUND"
	case refused:
		status, code = http.StatusConflict, "REFUSED"
	case pruned:
		status, code = http.StatusGone, "PRUNED"
	case segment.IsDamage(err) || errors.Is(err, folder.ErrMismatch):
		code = "LOG_DAMAGED"
	case !errors.Is(err, context.Canceled):
		s.Log.Logger().Error("auditseal: a request failed", "error", err)
	}
	return &apiError{status: status, Code: code, Message: err.Error()}
}
