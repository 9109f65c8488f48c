package logtest

import (
	"log/slog"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/auditseal/auditseal"
)

// UnevenEvents returns n events of two tenants, whose times are out of order
// within the hour after the zero [Clock]. A few are longer than a segment's blocks.
func UnevenEvents(n int) []auditseal.Event {
	random, events := rand.New(rand.NewPCG(1, 0)), Events(n)
	for i := range events {
		size := random.IntN(2000)
		if random.IntN(40) == 0 {
			size = random.IntN(200_000)
		}
		events[i].Tenant = []string{"acme", "globex"}[random.IntN(2)]
		events[i].Time = new(Clock).Now().Add(time.Duration(random.IntN(60)) * time.Minute)
		events[i].Detail = append(events[i].Detail, slog.String("padding", strings.Repeat("x", size)))
	}
	return events
}
