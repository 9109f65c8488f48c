package rpc

import (
	"context"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/repair"
)

// A RepairRequest carries the lines that the command found, since the writer may have no
// access to their sources. The writer proves them itself.
type RepairRequest struct {
	Copies     []repair.Copy
	AcceptLoss bool
}

// Repair calls [control.Log.Repair].
var Repair = Op[RepairRequest, *repair.Report]{"repair", func(ctx context.Context, log *control.Log, by engine.Actor, r RepairRequest) (*repair.Report, error) {
	var sources []repair.Source
	for _, c := range r.Copies {
		sources = append(sources, c.Source())
	}
	return log.Repair(ctx, by, r.AcceptLoss, sources...)
}}
