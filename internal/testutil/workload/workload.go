// Package workload makes the events that benchmarks are measured with. Each is
// about 500 bytes of JSON, and follows from a seed.
package workload

import (
	"fmt"
	"iter"
	"log/slog"
	"math/rand/v2"
	"time"

	"github.com/auditseal/auditseal/record"
)

// How many different values the events have.
const (
	Principals = 10_000
	Tenants    = 200
	Actions    = len(kinds) * len(verbs)
	Resources  = len(kinds) * resourcesOfAKind

	resourcesOfAKind = 50_000
)

var (
	kinds   = [...]string{"invoice", "document", "secret", "user", "report", "project", "payment", "session"}
	verbs   = [...]string{"read", "create", "update", "delete", "list"}
	methods = [len(verbs)]string{"GET", "POST", "PATCH", "DELETE", "GET"}
	sources = [...]string{"session", "api_key", "oauth"}
	agents  = [...]string{"Mozilla/5.0 (X11; Linux x86_64)", "Mozilla/5.0 (Macintosh)", "billing-cli/2.14.1", "Go-http-client/2.0"}
)

// Principal returns the name of the n-th principal.
func Principal(n int) string { return fmt.Sprintf("user-%05d@example.com", n) }

// Events yields n events, about ten a second from the start of June 2026. Their
// ids are random. A principal keeps to one tenant, address and client.
func Events(seed uint64, n int) iter.Seq[record.Event] {
	return func(yield func(record.Event) bool) {
		random, now := rand.New(rand.NewPCG(seed, 0)), time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC)
		for range n {
			now = now.Add(time.Duration(random.IntN(200_000)) * time.Microsecond)
			if !yield(event(random, now)) {
				return
			}
		}
	}
}

func event(random *rand.Rand, now time.Time) record.Event {
	who, kind, verb := random.IntN(Principals), kinds[random.IntN(len(kinds))], random.IntN(len(verbs))
	outcome, reason, status := record.Success, "role_grant", 200
	switch luck := random.IntN(100); {
	case luck < 3:
		outcome, reason, status = record.Denied, "no_permission", 403
	case luck < 5:
		outcome, reason, status = record.Failure, "upstream_error", 502
	}
	return record.Event{
		ID: uuid(random), Time: now, Action: kind + "." + verbs[verb], Outcome: outcome, Reason: reason,
		Principal: Principal(who), PrincipalKind: "user", AuthSource: sources[who%len(sources)],
		Tenant:   fmt.Sprintf("tenant-%03d", who%Tenants),
		Resource: fmt.Sprintf("%s/%d", kind, random.IntN(resourcesOfAKind)), ResourceKind: kind,
		RemoteAddr:    fmt.Sprintf("10.20.%d.%d", who/250, who%250+1),
		CorrelationID: fmt.Sprintf("req-%016x", random.Uint64()),
		Detail: []slog.Attr{
			slog.String("method", methods[verb]), slog.Int("status", status),
			slog.Int("duration_ms", random.IntN(400)), slog.String("user_agent", agents[who%len(agents)]),
		},
	}
}

func uuid(random *rand.Rand) string {
	high, low := random.Uint64(), random.Uint64()
	return fmt.Sprintf("%08x-%04x-4%03x-%04x-%012x", high>>32, high>>16&0xffff, high&0xfff, low>>48&0x3fff|0x8000, low&(1<<48-1))
}
