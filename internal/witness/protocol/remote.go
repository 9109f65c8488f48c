package protocol

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/integrity/tree"
)

// A Remote is a witness at an address.
type Remote struct {
	prefix *url.URL
	client http.Client
}

// NewRemote checks the address, and does not connect yet.
func NewRemote(address string, tlsConfig *tls.Config) (*Remote, error) {
	prefix, err := url.Parse(address)
	switch {
	case err != nil || prefix.Hostname() == "" || prefix.Scheme != "https" && prefix.Scheme != "http":
		return nil, errors.New("the url must start with https:// or http://, and name a host")
	case prefix.User != nil || prefix.RawQuery != "":
		return nil, errors.New("the url takes no user and no query; a witness knows a log by its signature")
	case tlsConfig != nil && prefix.Scheme != "https":
		return nil, errors.New("tls is set, so the url must start with https://")
	}
	prefix.Path, prefix.RawPath = strings.TrimSuffix(prefix.Path, "/add-checkpoint"), ""
	return &Remote{prefix: prefix, client: http.Client{
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: tlsConfig.Clone(), IdleConnTimeout: 30 * time.Second},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// Close drops the connections.
func (r *Remote) Close() { r.client.CloseIdleConnections() }

// A Refusal is an answer other than 200.
type Refusal struct {
	Status int
	host   string
	body   string
}

func (r *Refusal) Error() string {
	text := fmt.Sprintf("%s answered %d %s", r.host, r.Status, http.StatusText(r.Status))
	if r.body == "" {
		return text
	}
	return fmt.Sprintf("%s: %.200q", text, r.body)
}

// Size returns the size of the witness's tree, if the refusal gives it.
func (r *Refusal) Size() (size int64, ok bool) {
	size, ok = tree.ParseCount(r.body)
	return size, ok && r.Status == http.StatusConflict
}

// Add submits a checkpoint, and returns the witness's signature lines, unverified.
func (r *Remote) Add(ctx context.Context, request Request) ([]byte, error) {
	return r.call(ctx, http.MethodPost, "add-checkpoint", request.Text())
}

// Latest returns the newest checkpoint of a log that the witness has cosigned, unverified.
func (r *Remote) Latest(ctx context.Context, origin string) ([]byte, error) {
	return r.call(ctx, http.MethodGet, OriginHash(origin)+"/checkpoint", nil)
}

func (r *Remote) call(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, r.prefix.JoinPath(path).String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("User-Agent", "auditseal")
	response, err := r.client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(io.LimitReader(response.Body, MaxBody))
	if err == nil && response.StatusCode != http.StatusOK {
		return nil, &Refusal{Status: response.StatusCode, host: r.prefix.Host, body: strings.TrimSpace(string(answer))}
	}
	return answer, err
}
