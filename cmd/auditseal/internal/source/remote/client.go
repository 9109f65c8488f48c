package remote

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/oklog/ulid/v2"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/util/backoff"
	"github.com/auditseal/auditseal/internal/util/netaddr"
	"github.com/auditseal/auditseal/record"
)

const (
	requestTimeout = time.Minute
	maxAnswerBytes = 16 << 20
)

var retryPolicy = backoff.Policy{First: 50 * time.Millisecond, Max: 5 * time.Second}

// Options say where events go.
type Options struct {
	URL   string // https://HOST:PORT, http://HOST:PORT or unix:PATH
	Token string
	TLS   *tls.Config
	// AllowPlaintext permits http beyond this machine.
	AllowPlaintext bool
	// RetryFor is how long one batch is tried again.
	RetryFor time.Duration
	// Warnf is told when retrying begins.
	Warnf func(format string, args ...any)
}

// A Client sends batches to a collector, one at a time.
type Client struct {
	options  Options
	endpoint string
	http     *http.Client
}

// NewClient checks the options, and makes no request.
func NewClient(o Options) (*Client, error) {
	transport := &http.Transport{TLSClientConfig: o.TLS, Proxy: http.ProxyFromEnvironment}
	base := strings.TrimSuffix(strings.TrimSuffix(o.URL, "/"), "/v1/events")
	if path, unix := strings.CutPrefix(o.URL, "unix:"); unix {
		base, transport.Proxy = "http://localhost", nil
		transport.DialContext = func(ctx context.Context, _, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, "unix", path)
		}
	}
	switch parsed, err := url.Parse(base); {
	case err != nil, parsed.Scheme != "http" && parsed.Scheme != "https", parsed.Host == "", parsed.RawQuery != "":
		return nil, errors.New("write the collector's address as https://HOST:PORT or unix:PATH")
	case parsed.User != nil:
		return nil, errors.New("other users can see a token in the URL; use --token-file or $AUDITSEAL_TOKEN")
	case parsed.Scheme == "http" && !netaddr.IsLoopback(parsed.Hostname()) && !o.AllowPlaintext:
		return nil, errors.New("the token and the events would cross the network in the clear; use https, or --allow-plaintext")
	}
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &Client{o, base + "/v1/import", &http.Client{Transport: transport, Timeout: requestTimeout, CheckRedirect: stay}}, nil
}

// Close ends the client's connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// An answer is the body of a response, good or bad.
type answer struct {
	Receipts []struct {
		EventID  string      `json:"event_id"`
		Log      string      `json:"log"`
		Seq      int64       `json:"seq"`
		Hash     record.Hash `json:"hash"`
		Repeated bool        `json:"repeated"`
	} `json:"receipts"`
	Rejected []struct {
		Index    int `json:"index"`
		Problems []struct {
			Path    string `json:"path"`
			Message string `json:"message"`
		} `json:"problems"`
	} `json:"rejected"`
	Message string `json:"message"`
}

var errTooLarge = errors.New("the event is larger than the collector's max_body")

// Send stores entries in order, and returns a result for each. Without any, it only tries the token.
// The end of ctx stops the retries, but not a request that is under way.
func (c *Client) Send(ctx context.Context, entries []*line.Entry) ([]engine.AppendResult, error) {
	for _, e := range entries {
		if e.ID == "" {
			e.ID = ulid.Make().String()
		}
	}
	body, err := encode(entries)
	if err != nil {
		return nil, err
	}
	reply, err := c.postUntilAnswered(ctx, body)
	switch {
	case errors.Is(err, errTooLarge) && len(entries) == 1:
		return []engine.AppendResult{{Status: engine.Refused, Invalid: &record.InvalidError{Problems: []record.Problem{{Message: err.Error()}}}}}, nil
	case errors.Is(err, errTooLarge) && len(entries) > 1:
		first, err := c.Send(ctx, entries[:len(entries)/2])
		if err != nil {
			return nil, err
		}
		second, err := c.Send(ctx, entries[len(entries)/2:])
		return append(first, second...), err
	case err != nil:
		return nil, err
	}
	return reply.results(entries)
}

func (c *Client) postUntilAnswered(ctx context.Context, body []byte) (*answer, error) {
	deadline := time.Now().Add(c.options.RetryFor)
	for failures := 1; ; failures++ {
		reply, retry, err := c.post(context.WithoutCancel(ctx), body)
		if !retry || !time.Now().Before(deadline) {
			return reply, err
		}
		if failures == 1 {
			c.options.Warnf("Trying again for up to %s: %v", c.options.RetryFor, err)
		}
		if !backoff.Sleep(ctx, min(retryPolicy.Pause(failures), time.Until(deadline))) {
			return nil, err
		}
	}
}

// post makes one attempt. retry says that another could succeed.
func (c *Client) post(ctx context.Context, body []byte) (reply *answer, retry bool, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.endpoint, bytes.NewReader(body))
	if err != nil {
		return nil, false, err
	}
	request.Header.Set("Content-Type", "application/json")
	if c.options.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.options.Token)
	}
	response, err := c.http.Do(request)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return nil, false, fmt.Errorf("%w; name the collector's authority with --ca", err)
	} else if err != nil {
		return nil, true, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return nil, true, err
	}
	reply = new(answer)
	malformed := json.Unmarshal(text, reply)
	err = fmt.Errorf("%s answered %d: %.500q", c.options.URL, response.StatusCode, cmp.Or(reply.Message, http.StatusText(response.StatusCode)))
	switch status := response.StatusCode; {
	case status == http.StatusOK && malformed == nil && reply.Receipts != nil:
		return reply, false, nil
	case status == http.StatusRequestEntityTooLarge:
		return nil, false, errTooLarge
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return nil, false, fmt.Errorf("%w; give a token that may append, with --token-file or $AUDITSEAL_TOKEN", err)
	case status == http.StatusOK, status == http.StatusNotFound:
		return nil, false, fmt.Errorf("%w; it is not a collector, or its version lacks POST /v1/import", err)
	default:
		return nil, status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout, err
	}
}

// results pairs the answer with the entries that were sent.
func (a *answer) results(entries []*line.Entry) ([]engine.AppendResult, error) {
	results, receipts, rejected := make([]engine.AppendResult, len(entries)), a.Receipts, a.Rejected
	for i := range results {
		switch {
		case len(rejected) > 0 && rejected[0].Index == i:
			invalid := &record.InvalidError{Index: i}
			for _, p := range rejected[0].Problems {
				invalid.Problems = append(invalid.Problems, record.Problem{Path: p.Path, Message: p.Message})
			}
			results[i], rejected = engine.AppendResult{Status: engine.Refused, Invalid: invalid}, rejected[1:]
		case len(receipts) > 0 && receipts[0].Log != "":
			r := receipts[0]
			results[i] = engine.AppendResult{Status: engine.Stored, Receipt: record.Receipt{EventID: r.EventID, Log: r.Log, Seq: r.Seq, Hash: r.Hash, Repeated: r.Repeated}}
			if receipts = receipts[1:]; r.Repeated {
				results[i].Status = engine.Duplicate
			}
		default:
			return nil, fmt.Errorf("the collector answered for only %d of %d events", i, len(entries))
		}
	}
	return results, nil
}
