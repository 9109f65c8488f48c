package httpclient

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"strconv"
	"time"

	"github.com/klauspost/compress/gzip"

	"github.com/auditseal/auditseal/sink"
)

const (
	maxReply = 8 << 20 // a bulk answer has an item for each record
	// MaxWait bounds the pause that a receiver can ask for.
	MaxWait = 10 * time.Minute
)

// A Client posts to one endpoint, a request at a time.
type Client struct {
	endpoint   *Endpoint
	http       http.Client
	compressor *gzip.Writer // nil if bodies go as they are
}

// NewClient returns a client, which has not connected yet.
func NewClient(endpoint *Endpoint, compress bool) *Client {
	c := &Client{endpoint: endpoint, http: http.Client{
		Transport: &http.Transport{
			Proxy:               http.ProxyFromEnvironment,
			TLSClientConfig:     endpoint.TLS,
			TLSHandshakeTimeout: 30 * time.Second,
			ForceAttemptHTTP2:   true,
			IdleConnTimeout:     30 * time.Second,
		},
		// A redirect would turn the POST into a GET, or take credentials elsewhere.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if compress {
		c.compressor = gzip.NewWriter(nil)
	}
	return c
}

// Post sends body, and returns the answer whatever its status. The endpoint's headers replace those in header.
func (c *Client) Post(ctx context.Context, header http.Header, body []byte) (*Reply, error) {
	reply, err := c.post(ctx, header, body)
	if err != nil {
		c.Close() // an HTTP/2 connection that has gone silent would be used again
		return nil, c.endpoint.Secrets.Error(ctx, c.endpoint.URL.Host, err)
	}
	return reply, nil
}

func (c *Client) post(ctx context.Context, header http.Header, body []byte) (*Reply, error) {
	if c.compressor != nil {
		var compressed bytes.Buffer
		c.compressor.Reset(&compressed)
		_, err := c.compressor.Write(body)
		if err = errors.Join(err, c.compressor.Close()); err != nil {
			return nil, err
		}
		body = compressed.Bytes()
		header.Set("Content-Encoding", "gzip")
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.endpoint.URL.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", "auditseal")
	maps.Copy(request.Header, header)
	maps.Copy(request.Header, c.endpoint.Header)
	response, err := c.http.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	return &Reply{Status: response.StatusCode, Header: response.Header, Body: text, from: c.endpoint}, err
}

// Close drops the client's connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// A Reply is a receiver's answer.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte

	from *Endpoint
}

// OK reports whether the status is 2xx.
func (r *Reply) OK() bool { return r.Status/100 == 2 }

// Err returns an error that quotes the receiver safely.
func (r *Reply) Err(text string) error {
	answer := fmt.Sprintf("%s answered %d %s", r.from.URL.Host, r.Status, http.StatusText(r.Status))
	if r.Status/100 == 3 {
		return errors.New(answer + "; redirects are not followed, so set url to the final address")
	}
	if text = r.from.Secrets.Text(text); text != "" {
		answer += ": " + text
	}
	return errors.New(answer)
}

// Failure is [Reply.Err] with the meaning that HTTP itself gives to the status.
func (r *Reply) Failure(text string) error {
	err, wait := r.Err(text), r.retryAfter()
	switch {
	case r.Status == http.StatusRequestEntityTooLarge:
		return &sink.RefusedError{Index: -1, Err: err}
	case r.Status == http.StatusTooManyRequests, r.Status == http.StatusServiceUnavailable, wait > 0:
		return &sink.BusyError{RetryAfter: wait, Err: err}
	}
	return err
}

func (r *Reply) retryAfter() time.Duration {
	value := r.Header.Get("Retry-After")
	if date, err := http.ParseTime(value); err == nil {
		return min(max(time.Until(date), 0), MaxWait)
	}
	seconds, _ := strconv.ParseUint(value, 10, 32) // 0 if it is no number, and the largest if too large
	return min(time.Duration(seconds)*time.Second, MaxWait)
}
