package control

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/record"
)

// FleetSink is the name of the sink that publishes a log to its fleet.
const FleetSink = delivery.FleetSink

// A Fleet is the other nodes.
type Fleet interface {
	// Mirrors returns the other logs that this node holds.
	Mirrors() search.Logs
	// FleetStatus says how far they are.
	FleetStatus() FleetStatus
	// SaveMirrors brings their folders' checkpoints up to what they show.
	SaveMirrors()
	// Broadcast has every other node carry out an order.
	Broadcast(ctx context.Context, by engine.Actor, order Order) []NodeResult
	// ShareTokens returns once the others can learn of this node's tokens and revocations.
	ShareTokens(ctx context.Context) error
}

// Join tells the log of its fleet.
func (l *Log) Join(fleet Fleet) { l.fleet.Store(&fleet) }

// ExpectFleet tells the log that it has a fleet which it cannot reach, even if it has never published.
func (l *Log) ExpectFleet() { l.inFleet.Store(true) }

// Logs returns the log for searching, and after it its predecessors and the mirrors in its folder.
func (l *Log) Logs() (search.Logs, error) {
	if fleet := l.fleet.Load(); fleet != nil {
		return l.History().With((*fleet).Mirrors()), nil
	}
	mirrors, err := search.Mirrors(l.dir)
	return l.History().With(mirrors), err
}

// SaveMirrors makes the checkpoint in each mirror's folder cover all that it shows.
func (l *Log) SaveMirrors() {
	if fleet := l.fleet.Load(); fleet != nil {
		(*fleet).SaveMirrors()
	}
}

var errNoCollector = errors.New("no collector is running on this folder to reach them; repeat this while one is")

// reachFleet returns the other nodes. It returns nil and no error for a log that is in no
// fleet, and an error for one whose collector is not running.
func (l *Log) reachFleet() (Fleet, error) {
	if fleet := l.fleet.Load(); fleet != nil {
		return *fleet, nil
	}
	if _, err := fs.Stat(l.dir, delivery.PositionFile(FleetSink)); err == nil || l.inFleet.Load() {
		return nil, errNoCollector
	}
	return nil, nil
}

// An Order is something that every node of a fleet must do. One of Erase, Place and Lift is set.
type Order struct {
	Erase *privacy.Subject
	// Place and Lift name a hold.
	Place, Lift, Reason string
	Terms               string
	Happened, Recorded  search.Period
	// Language is set if Terms needs more than the plain search language. A node that knows only
	// that one refuses an order with this member, and so places no hold that means something else.
	Language int `json:",omitzero"`
}

// PlaceOrder returns the order for a hold on what r selects.
func PlaceOrder(name, reason string, r search.Request) Order {
	order := Order{Place: name, Reason: reason, Terms: r.Filter.String(), Happened: r.Happened, Recorded: r.Recorded}
	if !r.Filter.IsPlain() {
		order.Language = filter.Language
	}
	return order
}

// terms reads a hold's terms. Those from a node that knows only the plain language cover what
// they will on that node once it is upgraded: both meanings, where there are two.
func (o *Order) terms() (filter.Filter, error) {
	if o.Language > filter.Language {
		return nil, errors.New("the hold's terms are in the search language of a newer release; upgrade this node")
	}
	terms, err := filter.Parse(o.Terms)
	if o.Language == 0 && (err != nil || !terms.IsPlain() || terms.Ambiguity() != nil) { // which PlaceOrder never gives
		return filter.ParseBothWays(o.Terms, time.Now())
	}
	return terms, err
}

// A NodeResult is what came of an order on another node.
type NodeResult struct {
	Node string `json:"node"`
	Log  string `json:"log,omitempty"`
	// Problem is why it has not confirmed, or "".
	Problem string `json:"problem,omitempty"`
	// Changed says that there was something to do.
	Changed bool `json:"-"`
}

// An OrderResult is what came of an order.
type OrderResult struct {
	// Receipt is of this node's record, if it had anything to do.
	Receipt record.Receipt `json:"receipt,omitzero"`
	// Covers says what a hold that was placed covers in this node's log, if that could be counted.
	Covers *retention.Coverage `json:"covers,omitempty"`
	// OtherTenants have a person of the erased one's name, who is not erased.
	OtherTenants []string `json:"other_tenants,omitempty"`
	// Left is what an erasure did not reach on this node.
	Left        Leftovers    `json:"left,omitzero"`
	Confirmed   []NodeResult `json:"confirmed,omitempty"`
	Unconfirmed []NodeResult `json:"unconfirmed,omitempty"`
}

// An alreadyDoneError refuses an order that would change nothing here.
type alreadyDoneError struct{ error }

func (e alreadyDoneError) Unwrap() error { return e.error }

// ApplyLocal carries out an order on this node alone. That it is done already is no error.
func (l *Log) ApplyLocal(ctx context.Context, by engine.Actor, order Order) (changed bool, err error) {
	_, err = l.apply(ctx, by, &order)
	if _, already := errors.AsType[alreadyDoneError](err); already {
		return false, nil
	}
	return true, err
}

// ApplyFleetWide carries out an order here, and then on the other nodes. It can be
// repeated until all have confirmed.
func (l *Log) ApplyFleetWide(ctx context.Context, by engine.Actor, order Order) (OrderResult, error) {
	if order.Erase == nil {
		return l.applyEverywhere(ctx, by, order)
	}
	name := l.nameToErase(*order.Erase)
	outcome, err := l.applyEverywhere(ctx, by, order)
	switch {
	case err == nil:
		outcome.Left = l.findLeftovers(ctx, name, name != order.Erase.Name)
	case errors.Is(err, ErrUnknownPerson) && name != "" && l.hasOtherSpelling(*order.Erase):
		err = fmt.Errorf("%w; the tenant has that name in another letter case or Unicode form, and only the exact one erases", err)
	}
	return outcome, err
}

func (l *Log) applyEverywhere(ctx context.Context, by engine.Actor, order Order) (outcome OrderResult, err error) {
	outcome, err = l.apply(ctx, by, &order)
	if _, already := errors.AsType[alreadyDoneError](err); err != nil && !already {
		return outcome, err
	}
	if order.Place != "" {
		defer func() { // last, since it reads the whole log, and the hold is in force already
			if covers, err := l.CountHeld(ctx, order.Place); err == nil {
				outcome.Covers = &covers
			}
		}()
	}
	fleet, away := l.reachFleet()
	switch {
	case away != nil:
		outcome.Unconfirmed = []NodeResult{{Node: "the other nodes", Problem: away.Error()}}
		return outcome, nil // the outcome says it
	case fleet == nil:
		return outcome, err
	}
	for _, answer := range fleet.Broadcast(ctx, by, order) {
		if answer.Problem != "" {
			outcome.Unconfirmed = append(outcome.Unconfirmed, answer)
		} else {
			outcome.Confirmed = append(outcome.Confirmed, answer)
		}
		if answer.Problem != "" || answer.Changed {
			err = nil
		}
	}
	return outcome, err
}

// apply carries out an order on this node. If an equal hold exists already, it sets the
// order's periods to that hold's, so that all nodes end up with the same.
func (l *Log) apply(ctx context.Context, by engine.Actor, order *Order) (outcome OrderResult, err error) {
	switch {
	case order.Erase != nil:
		var erasure Erasure
		if erasure, err = l.Erase(ctx, by, *order.Erase); errors.Is(err, ErrUnknownPerson) {
			err = alreadyDoneError{err}
		}
		return OrderResult{Receipt: erasure.Receipt, OtherTenants: erasure.OtherTenants}, err
	case order.Lift != "":
		outcome.Receipt, err = l.LiftHold(ctx, by, order.Lift, order.Reason)
		if _, refused := errors.AsType[*RefusedError](err); refused {
			err = alreadyDoneError{err}
		}
		return outcome, err
	}
	request := search.Request{Happened: order.Happened, Recorded: order.Recorded}
	if request.Filter, err = order.terms(); err != nil {
		return outcome, err
	}
	outcome.Receipt, err = l.PlaceHold(ctx, by, order.Place, order.Reason, request)
	if _, refused := errors.AsType[*RefusedError](err); refused && l.holdCovers(order, request.Filter) {
		err = alreadyDoneError{err}
	}
	return outcome, err
}

// holdCovers reports whether the hold of the order's name has these terms, and
// covers its periods. A time such as "7d" moves on when a command is repeated.
func (l *Log) holdCovers(order *Order, ordered filter.Filter) bool {
	hold := l.store.CachedPolicy().Hold(order.Place)
	if hold == nil {
		return false
	}
	held, err := retention.HoldBounds(*hold)
	terms, unconfirmed := retention.ReadTerms(l.dir, *hold)
	covers := func(held, asked search.Period) bool {
		return !asked.Since.Before(held.Since) && (held.Until.IsZero() || !asked.Until.IsZero() && !asked.Until.Truncate(time.Microsecond).After(held.Until))
	}
	if err != nil || unconfirmed != nil || terms.String() != ordered.String() || !covers(held.Happened, order.Happened) || !covers(held.Recorded, order.Recorded) {
		return false
	}
	order.Happened, order.Recorded = held.Happened, held.Recorded
	return true
}
