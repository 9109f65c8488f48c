package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/semaphore"
)

// Options configure a client. Only Addresses is required.
type Options struct {
	// Addresses are the collectors, each https://HOST:PORT, http://HOST:PORT
	// or unix:PATH. The client starts with the first, and stays with one until it fails.
	Addresses []string
	// Token needs the permission append. A client certificate or a Unix
	// socket may serve instead.
	Token string
	// TokenFor replaces Token where it expires, or differs between collectors.
	// It is called for each request, from any goroutine, with one of Addresses.
	TokenFor func(ctx context.Context, address string) (string, error)
	// TLS holds the authorities to trust and any client certificate. If it is
	// set, no address may be http.
	TLS *tls.Config

	// Timeout bounds a write with all its retries. The default is ten seconds.
	Timeout time.Duration
	// RequestTimeout bounds one request. The default is a third of Timeout.
	RequestTimeout time.Duration

	// MaxEventSize should be the collector's max_event_size. The default is 4 MiB.
	MaxEventSize int
	// QueueSize bounds the bytes of the writes under way. When they reach it, a
	// further one waits. The default is 64 MiB.
	QueueSize int

	// DigestKey is a secret of at least 16 random bytes, under which the client
	// itself computes each [auditseal.Digest]. Without it, an event that holds
	// one is invalid. The value is never sent.
	DigestKey []byte
	// DigestKeyVersion is named in each digest. The default is 1.
	DigestKeyVersion int
}

func (o Options) newClient() (*Client, error) {
	switch {
	case len(o.Addresses) == 0:
		return nil, errors.New("no address is given; set Addresses to " + addressForms)
	case o.Token != "" && o.TokenFor != nil:
		return nil, errors.New("both Token and TokenFor are set; keep one")
	case o.Timeout < 0 || o.RequestTimeout < 0 || o.MaxEventSize < 0 || o.QueueSize < 0 || o.DigestKeyVersion < 0:
		return nil, errors.New("a timeout, a size or a version is negative; zero gives the default")
	}
	if _, err := checkToken(o.Token); err != nil {
		return nil, err
	}
	encoder, err := newEncoder(o)
	if err != nil {
		return nil, err
	}
	c := &Client{encoder: encoder, timeout: cmp.Or(o.Timeout, 10*time.Second), queueSize: int64(cmp.Or(o.QueueSize, 64<<20))}
	c.queueSpace = semaphore.NewWeighted(c.queueSize)
	for i, address := range o.Addresses {
		e, err := newEndpoint(address, o)
		if err != nil {
			return nil, fmt.Errorf("address %d: %w", i+1, err)
		}
		c.collectors = append(c.collectors, &collector{endpoint: e, index: int64(i), timeout: cmp.Or(o.RequestTimeout, c.timeout/3)})
	}
	lifetime, cancel := context.WithCancel(context.Background())
	c.cancelRequests = cancel
	for _, each := range c.collectors {
		each.lifetime = lifetime
	}
	return c, nil
}
