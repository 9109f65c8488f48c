package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	eventsPath   = "/v1/events?from=event"
	readyPath    = "/readyz"
	addressForms = "https://HOST:PORT, http://HOST:PORT or unix:PATH"
	// maxRetryAfter keeps one wrong header from stopping a service for good.
	maxRetryAfter = time.Minute
)

// An endpoint is a validated address, with its transport and its source of tokens.
type endpoint struct {
	name      string // as given
	base      string
	token     func(ctx context.Context, address string) (string, error)
	transport *http.Transport
}

// newEndpoint quotes nothing of a bad address, which may hold a credential.
func newEndpoint(address string, o Options) (*endpoint, error) {
	e := &endpoint{name: address, base: strings.TrimRight(address, "/"), token: o.TokenFor}
	if e.token == nil {
		e.token = func(context.Context, string) (string, error) { return o.Token, nil }
	}
	dialer := &net.Dialer{Timeout: 30 * time.Second}
	e.transport = &http.Transport{
		DialContext: dialer.DialContext, TLSClientConfig: o.TLS.Clone(), TLSHandshakeTimeout: dialer.Timeout,
		MaxIdleConnsPerHost: maxRequests + 1, IdleConnTimeout: 30 * time.Second, MaxResponseHeaderBytes: 64 << 10,
	}
	if path, ok := strings.CutPrefix(address, "unix:"); ok && path != "" {
		e.base = "http://localhost"
		e.transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) { return dialer.DialContext(ctx, "unix", path) }
		return e, nil
	}
	switch u, err := url.Parse(address); {
	case strings.ContainsAny(address, "@?#"):
		return nil, errors.New("it may hold no user, query or fragment; a token goes in Token")
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		return nil, errors.New("it must be " + addressForms)
	case u.Scheme == "http" && o.TLS != nil:
		return nil, errors.New("TLS is set, so it must start with https://")
	}
	e.transport.Proxy = http.ProxyFromEnvironment
	return e, nil
}

// checkToken trims white space, such as the line feed that ends a token's file, and
// refuses characters that no token has.
func checkToken(token string) (string, error) {
	token = strings.TrimSpace(token)
	if strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "", errors.New("the token holds a space or a character that no token has; give the token alone")
	}
	return token, nil
}

// roundTrip makes one request. It uses the transport itself, which follows no redirect.
func (e *endpoint) roundTrip(ctx context.Context, method, path string, body []byte) *reply {
	r := &reply{from: e}
	var connected atomic.Bool
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }})
	request, err := http.NewRequestWithContext(ctx, method, e.base+path, bytes.NewReader(body))
	r.err = err
	if err != nil {
		return r
	}
	request.Header.Set("User-Agent", "auditseal")
	if method == http.MethodPost {
		if r.token, r.err = e.token(ctx, e.name); r.err == nil {
			r.token, r.err = checkToken(r.token)
		}
		if r.err != nil {
			return r
		}
		request.Header.Set("Content-Type", "application/x-ndjson")
		if r.token != "" {
			request.Header.Set("Authorization", "Bearer "+r.token)
		}
	}
	connected.Store(false) // TokenFor may have made a request of its own
	response, err := e.transport.RoundTrip(request)
	r.err, r.sent = err, connected.Load()
	if err != nil {
		return r
	}
	defer response.Body.Close()
	r.status, r.retryAfter = response.StatusCode, retryAfter(response.Header.Get("Retry-After"))
	// A receipt or a refusal is seldom longer than a few times its event.
	text, err := io.ReadAll(io.LimitReader(response.Body, 1<<20+8*int64(len(body))))
	if err != nil {
		r.err = fmt.Errorf("its answer broke off: %w", err)
	} else if json.Unmarshal(text, &r.body, jsontext.AllowInvalidUTF8(true)) != nil {
		r.body = replyBody{} // the status says enough
	}
	return r
}

// retryAfter reads a Retry-After header, in seconds or as a date.
func retryAfter(header string) time.Duration {
	seconds, _ := strconv.ParseUint(header, 10, 31) // 0 for a date
	wait := time.Duration(seconds) * time.Second
	if date, err := http.ParseTime(header); err == nil {
		wait = time.Until(date)
	}
	return min(wait, maxRetryAfter)
}
