package server

import (
	"context"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/auditseal/auditseal/internal/util/unixsocket"
	"github.com/auditseal/auditseal/record"
)

const (
	// maxReaders requests may read the log at once, and maxStreams streams may be open.
	maxReaders = 16
	maxStreams = 256
	// slotTimeout is how long a request waits for one of those slots.
	slotTimeout = 2 * time.Second
	// maxLimiters bounds the memory that JWTs with ever new subjects can take.
	maxLimiters = 100_000
)

// limits keep one caller, or all together, from starving the others.
type limits struct {
	Settings
	connections atomic.Int64
	// reserved is the memory of the requests in progress, which budget bounds.
	reserved atomic.Int64
	budget   int64
	// These are pools of slots: a send takes a slot, and a receive frees it.
	readers, streams chan struct{}

	mu       sync.Mutex
	limiters map[record.Party]*rate.Limiter
	shares   map[tenantShare]chan struct{}
}

// A tenantShare identifies one tenant's share of a pool, which is half of its slots.
type tenantShare struct {
	pool   chan struct{}
	tenant string
}

func newLimits(settings Settings) *limits {
	return &limits{
		budget:   4*settings.MaxBody + maxEvents*eventOverhead, // the largest request must fit
		Settings: settings, limiters: map[record.Party]*rate.Limiter{}, shares: map[tenantShare]chan struct{}{},
		readers: make(chan struct{}, maxReaders), streams: make(chan struct{}, maxStreams),
	}
}

// A connection is what is known about a network connection before its first request.
type connection struct {
	overLimit bool // it is beyond the limit
	uid       *int // of a Unix peer
}

type connectionKey struct{}

func (l *limits) connContext(ctx context.Context, conn net.Conn) context.Context {
	c := connection{overLimit: l.connections.Add(1) > int64(l.MaxConnections)}
	if uid, err := unixsocket.PeerUID(conn); err == nil {
		c.uid = &uid
	}
	return context.WithValue(ctx, connectionKey{}, c)
}

func (l *limits) connState(_ net.Conn, state http.ConnState) {
	if state == http.StateClosed || state == http.StateHijacked {
		l.connections.Add(-1)
	}
}

// allow reports whether the caller is within its request rate.
func (l *limits) allow(caller record.Party) bool {
	l.mu.Lock()
	limiter := l.limiters[caller]
	if limiter == nil {
		if len(l.limiters) >= maxLimiters {
			clear(l.limiters)
		}
		limiter = rate.NewLimiter(rate.Limit(l.Rate), l.Rate)
		l.limiters[caller] = limiter
	}
	l.mu.Unlock()
	return limiter.Allow()
}

// reserveMemory charges memory to a request until it ends, and fails if the server's budget is spent.
func (x *exchange) reserveMemory(bytes int) error {
	x.reserved += int64(bytes)
	if x.limits.reserved.Add(int64(bytes)) > x.limits.budget {
		return overloaded("the server is working on too many large requests")
	}
	return nil
}

func (l *limits) tenantSlots(s tenantShare) chan struct{} {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.shares[s] == nil {
		if len(l.shares) >= maxLimiters {
			clear(l.shares)
		}
		l.shares[s] = make(chan struct{}, cap(s.pool)/2)
	}
	return l.shares[s]
}

// acquireSlot waits briefly for a slot of the pool, and returns the function that frees it. A
// tenant's caller first needs a slot of that tenant's share.
func (x *exchange) acquireSlot(pool chan struct{}) (func(), error) {
	if !x.caller.IsTenantBound() {
		return x.waitForSlot(pool)
	}
	releaseShare, err := x.waitForSlot(x.limits.tenantSlots(tenantShare{pool, x.caller.Tenant}))
	if err != nil {
		return nil, err
	}
	release, err := x.waitForSlot(pool)
	if err != nil {
		releaseShare()
		return nil, err
	}
	return func() { release(); releaseShare() }, nil
}

func (x *exchange) waitForSlot(pool chan struct{}) (release func(), err error) {
	select {
	case pool <- struct{}{}:
		return func() { <-pool }, nil
	case <-time.After(slotTimeout):
		return nil, overloaded("the server is working on too many searches, streams and exports")
	case <-x.ctx.Done():
		return nil, x.ctx.Err()
	}
}
