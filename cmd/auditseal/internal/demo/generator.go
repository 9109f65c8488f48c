package demo

import (
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"time"

	"github.com/auditseal/auditseal/record"
)

type person struct{ name, tenant, role, address string }

// The addresses are from the ranges that are reserved for documentation.
var (
	people = []person{
		{"ana@example.com", Tenant, "billing-admins", "192.0.2.14"},
		{"ben@example.com", Tenant, "accountants", "192.0.2.27"},
		{"chidi@example.com", "globex", "billing-admins", "198.51.100.8"},
		{"dara@example.com", "initech", "accountants", "198.51.100.140"},
		{"emil@example.com", "globex", "support", "198.51.100.31"},
		{"farah@example.com", Tenant, "support", "192.0.2.51"},
		{"goro@example.com", "initech", "billing-admins", "198.51.100.152"},
		{"hana@example.com", "globex", "accountants", "198.51.100.19"},
	}
	intruder = person{"contractor-7@example.com", Tenant, "contractors", "203.0.113.66"}
	secrets  = []string{"prod/db-primary", "prod/payment-gateway", "prod/signing", "prod/smtp", "prod/backups"}
	reports  = []string{"revenue", "overdue", "tax-summary"}
)

const (
	customers      = 12
	erasedCustomer = 3 // the customer who asked to be erased
)

func customerID(n int) string { return fmt.Sprintf("C-%d", 1040+n) }

// A generator invents events from a seed, so that every demo tells the same story.
type generator struct{ *rand.Rand }

func newGenerator(seed uint64) generator { return generator{rand.New(rand.NewPCG(seed, 0))} }

// skewed picks from 0 to n-1, and the small ones more often.
func (g generator) skewed(n int) int { return int(g.Float64() * g.Float64() * float64(n)) }

// nextInterval is the time to the next request: short by day, and long at night.
func (g generator) nextInterval(at time.Time) time.Duration {
	hour := float64(at.UTC().Hour()) + float64(at.UTC().Minute())/60
	fromPeak := (hour - 13) / 4.5
	perHour := 25 + 130*math.Exp(-fromPeak*fromPeak)
	return time.Duration(g.ExpFloat64() / perHour * float64(time.Hour))
}

func (g generator) event(at time.Time, who person, action, kind, resource string, detail ...slog.Attr) record.Event {
	return record.Event{
		Time: at, Action: action, Outcome: record.Success, Reason: "role_grant",
		Principal: who.name, PrincipalKind: "user", AuthSource: "session", AuthenticatedBy: []string{"password", "passkey"},
		Presenter: record.Party{Kind: "service", ID: "billing-api"}, Tenant: who.tenant, RemoteAddr: who.address,
		Resource: kind + "/" + resource, ResourceKind: kind, CorrelationID: fmt.Sprintf("req-%012x", g.Uint64()>>16),
		Policy: record.Policy{Generation: 42, Decision: "allow", Matches: []record.Match{{ID: who.role, Effect: "allow"}}},
		Detail: detail,
	}
}

func denied(e record.Event, reason, rule string) record.Event {
	e.Outcome, e.Reason, e.Approvers = record.Denied, reason, nil
	e.Policy.Decision, e.Policy.Matches = "deny", append(e.Policy.Matches, record.Match{ID: rule, Effect: "deny"})
	return e
}

// request returns the events of one ordinary request.
func (g generator) request(at time.Time) []record.Event {
	who, invoice := people[g.skewed(len(people))], fmt.Sprintf("A-%d", 2100+g.skewed(90))
	amount := slog.Group("amount", slog.Int("cents", 500*(1+g.IntN(900))), slog.String("currency", "EUR"))
	var e record.Event
	switch roll := g.IntN(100); {
	case roll < 38:
		e = g.event(at, who, "invoice.read", "invoice", invoice)
	case roll < 54:
		e = g.event(at, who, "invoice.create", "invoice", invoice, amount, slog.Any("items", []string{"seats", "support-plan"}))
	case roll < 66:
		return g.payment(at, who, invoice, amount)
	case roll < 77:
		e = g.event(at, who, "auth.login", "app", "billing")
		e.Policy = record.Policy{}
		e.Reason = "passkey_verified"
		if g.IntN(14) == 0 {
			e.Outcome, e.Reason, e.AuthenticatedBy = record.Failure, "wrong_password", nil
		}
	case roll < 86:
		e = g.customerUpdate(at, who, erasedCustomer+1+g.IntN(customers))
	case roll < 94:
		e = g.event(at, who, "report.export", "report", reports[g.skewed(len(reports))], slog.Int("rows", g.IntN(9000)))
	default:
		e = g.event(at, who, "invoice.void", "invoice", invoice, amount, slog.String("note", "Issued twice"))
		e.Approvers = []string{"noor@example.com"}
		if who.role != "billing-admins" {
			e = denied(e, "missing_role", "only-admins-void")
		}
	}
	return []record.Event{e}
}

// payment returns a request, and what a worker then did for it.
func (g generator) payment(at time.Time, who person, invoice string, amount slog.Attr) []record.Event {
	asked := g.event(at, who, "payment.request", "invoice", invoice, amount)
	made := g.event(at.Add(180*time.Millisecond), who, "payment.capture", "invoice", invoice, amount, slog.Int64("ledger_entry", 1<<60+g.Int64N(1<<40)))
	made.CorrelationID, made.Presenter.ID = asked.CorrelationID, "payments-worker"
	switch roll := g.IntN(100); {
	case roll < 14:
		made.Outcome, made.Reason = record.Failure, "card_declined"
	case roll < 19:
		made.Outcome, made.Reason = record.Unknown, "gateway_timeout"
	}
	return []record.Event{asked, made}
}

func (g generator) customerUpdate(at time.Time, who person, n int) record.Event {
	return g.event(at, who, "customer.update", "customer", customerID(n), slog.String("customer", customerID(n)),
		slog.String("email", fmt.Sprintf("buyer%d@example.com", n)), slog.String("phone", fmt.Sprintf("+1 202 555 01%02d", n)),
		slog.Any("changed", []string{"email", "phone"}))
}

// burst is a contractor's script that is denied the production secrets many times, and then reads
// one from staging.
func (g generator) burst(at time.Time) (events []record.Event) {
	try := func(secret string) record.Event {
		at = at.Add(time.Duration(200+g.IntN(1200)) * time.Millisecond)
		e := g.event(at, intruder, "secret.read", "secret", secret, slog.Group("client", slog.String("agent", "python-requests/2.32"), slog.Bool("vpn", false)))
		e.AuthSource, e.AuthenticatedBy, e.Presenter.ID = "api_key", []string{"api key ending 7f3a"}, "secrets-proxy"
		return e
	}
	for range 190 {
		events = append(events, denied(try(secrets[g.skewed(len(secrets))]), "outside_scope", "no-production-for-contractors"))
	}
	return append(events, try("staging/db-primary"))
}
