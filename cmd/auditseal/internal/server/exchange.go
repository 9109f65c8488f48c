package server

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/system"
)

// writeTimeout is how long a caller may leave an answer unread.
const writeTimeout = time.Minute

// An exchange is one HTTP request and its response. Every handler takes one.
type exchange struct {
	*Server
	route  *route
	w      http.ResponseWriter
	r      *http.Request
	ctx    context.Context
	query  url.Values
	caller *auth.Caller // nil on an open route

	status   int // 0 until the answer has begun
	reserved int64
	// endProgress, if not nil, withdraws what the request has published of its progress.
	endProgress func()
}

// begin sends the status and the headers. After that, an error can only abort the connection.
func (x *exchange) begin(status int, mediaType string) {
	header := x.w.Header()
	if mediaType != "" {
		header.Set("Content-Type", mediaType)
	}
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	x.status = status
	x.w.WriteHeader(status)
}

// Write sends part of a long response. It fails as soon as the caller's credential expires or is revoked.
func (x *exchange) Write(p []byte) (int, error) {
	if x.caller != nil && !x.caller.Valid() {
		return 0, errUnauthenticated
	}
	_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(writeTimeout)) // without a deadline, the write only waits longer
	return x.w.Write(p)
}

// send sends a whole response.
func (x *exchange) send(status int, mediaType string, body []byte) error {
	x.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	x.begin(status, mediaType)
	_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(writeTimeout))
	_, err := x.w.Write(body)
	return err
}

const (
	jsonType  = "application/json"
	linesType = "application/x-ndjson"
	textType  = "text/plain; charset=utf-8"
)

// Stored lines go out byte for byte, so that they can still be verified.
var verbatim = json.JoinOptions(jsontext.PreserveRawStrings(true), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))

func sendJSON[T any](x *exchange, status int, value T) error {
	body, err := json.Marshal(value, verbatim, json.Deterministic(true))
	if err != nil {
		return err
	}
	return x.send(status, jsonType, append(body, '\n'))
}

// body reads the whole body. It reserves memory step by step, so a caller is charged for what it
// has sent and not for what it has announced.
func (x *exchange) body() ([]byte, error) {
	if x.r.ContentLength > x.settings.MaxBody {
		return nil, &http.MaxBytesError{}
	}
	const step = 256 << 10
	var body bytes.Buffer
	body.Grow(int(min(max(x.r.ContentLength, 0), step)) + bytes.MinRead)
	for source := http.MaxBytesReader(x.w, x.r.Body, x.settings.MaxBody); ; {
		n, err := body.ReadFrom(io.LimitReader(source, step))
		if _, tooLarge := errors.AsType[*http.MaxBytesError](err); err != nil && !tooLarge {
			return nil, invalidf("the body could not be read: %v", err)
		}
		if err == nil {
			err = x.reserveMemory(int(n))
		}
		if err != nil || n < step {
			return body.Bytes(), err
		}
	}
}

func readJSON[T any](x *exchange) (value T, err error) {
	body, err := x.body()
	if err != nil {
		return value, err
	}
	if err := json.Unmarshal(body, &value, json.RejectUnknownMembers(true)); err != nil {
		return value, invalidf("the body is not the JSON that this route takes: %s", x.Log.Screen(err.Error()))
	}
	return value, nil
}

// readQuery refuses a parameter that the route does not know, since a
// misspelled condition would otherwise select too much.
func (x *exchange) readQuery() (err error) {
	if x.r.URL.RawQuery == "" {
		return nil
	}
	if x.query, err = url.ParseQuery(x.r.URL.RawQuery); err != nil {
		return invalidf("the query string is malformed: %v", err)
	}
	if x.route.anyParameters {
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(x.query)) {
		known := x.route.parameters
		if !slices.Contains(known, name) {
			if near := field.Nearest(name, known); near != "" {
				return invalidf("there is no parameter %q; did you mean %s?", name, near)
			}
			return invalidf("there is no parameter %q; this route takes: %s", name, strings.Join(known, ", "))
		}
		if len(x.query[name]) > 1 && !slices.Contains([]string{"q", "by", "then_by", "redact"}, name) {
			return invalidf("%s is given more than once", name)
		}
	}
	return nil
}

func (x *exchange) intParameter(name string, fallback, low, high int64) (int64, error) {
	text := x.query.Get(name)
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < low || n > high {
		return 0, invalidf("%s must be a whole number from %d to %d", name, low, high)
	}
	return n, nil
}

func (x *exchange) boolParameter(name string) (bool, error) {
	on, err := strconv.ParseBool(x.query.Get(name))
	if err != nil && x.query.Has(name) {
		return false, invalidf("%s must be true or false", name)
	}
	return on, nil
}

// record audits what the caller is about to be given. A caller that hangs up cannot prevent it.
func (x *exchange) record(detail system.Detail) error {
	_, err := x.Log.Record(context.WithoutCancel(x.ctx), x.caller.Actor(), detail)
	return err
}
