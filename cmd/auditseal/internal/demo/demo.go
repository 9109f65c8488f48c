// Package demo invents a few days in the life of a billing service, for `serve --demo`.
package demo

import (
	"context"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/record"
)

// Tenant is the customer at whom the burst of denials happens.
const Tenant = "acme"

// Settings is the configuration that the demo runs with.
const Settings = `protect = ["detail.email", "detail.phone"]
protect_by = "detail.customer"

[log]
name = "demo"

[retention]
keep = "400d"

[alerts]
max_delay = "7d" # the invented past should raise its alert

[[sink]]
name = "archive-copy"
type = "file"
path = "copy.jsonl"
`

const (
	history  = 4 * 24 * time.Hour
	burstAgo = 29 * time.Hour
)

// Fill writes a few days of activity up to now, with a key rotation, an erasure and a hold.
func Fill(ctx context.Context, log *control.Log, now time.Time) error {
	g := newGenerator(1)
	events := g.burst(now.Add(-burstAgo))
	for at := now.Add(-history); at.Before(now); at = at.Add(g.nextInterval(at)) {
		events = append(events, g.request(at)...)
	}
	events = append(events, g.customerUpdate(now.Add(-time.Hour), people[0], erasedCustomer))
	slices.SortStableFunc(events, func(a, b record.Event) int { return a.Time.Compare(b.Time) })

	operator := engine.Actor{Principal: "noor@example.com", Kind: "user", AuthSource: "session"}
	if _, err := log.AppendEvents(ctx, events[:len(events)/2]); err != nil {
		return err
	}
	if _, err := log.RotateKey(ctx, operator); err != nil {
		return err
	}
	if _, err := log.AppendEvents(ctx, events[len(events)/2:]); err != nil {
		return err
	}
	if _, err := log.Erase(ctx, operator, privacy.Subject{Tenant: Tenant, Name: customerID(erasedCustomer)}); err != nil {
		return err
	}
	held, err := search.NewRequest("principal="+intruder.name, search.Bounds{}, now)
	if err != nil {
		return err
	}
	_, err = log.PlaceHold(ctx, operator, "contractor-inquiry", "Attempts to read production secrets", held)
	return err
}

// KeepWriting keeps the service busy until ctx ends, so that there is something to follow.
func KeepWriting(ctx context.Context, log *control.Log) error {
	g, ticker := newGenerator(2), time.NewTicker(3*time.Second)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case now := <-ticker.C:
			if _, err := log.AppendEvents(context.WithoutCancel(ctx), g.request(now)); err != nil {
				return err
			}
		}
	}
}
