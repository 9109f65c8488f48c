package rpc

import (
	"context"
	"errors"
	"time"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/privacy"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/sink"
)

// Nothing is a request or a reply without content.
type Nothing struct{}

// A Selection is a search as it was typed.
type Selection struct {
	Terms string
	search.Bounds
}

func (s Selection) request() (search.Request, error) {
	return search.NewRequest(s.Terms, s.Bounds, time.Now())
}

// A Hold places or lifts a legal hold.
type Hold struct {
	Name, Reason string
	Selection
}

// A Pruning asks for retention rules to be applied.
type Pruning struct {
	// Without a rule, the writer's own apply.
	KeepNanos, MaxSize     int64
	MaxFiles               int
	AllowShort, TrustClock bool
	Sinks, Witnesses       []string
	Archive                string
}

// A Forgetting names a witness, and the keys of those that are still configured.
type Forgetting struct {
	Name       string
	Configured []string
}

// A Replaying asks for records to be sent to a sink again.
type Replaying struct {
	Sink string
	Seqs sink.Range
}

// A TokenWish describes a token to create.
type TokenWish struct {
	Name string
	authz.Grant
	LifetimeNanos int64
}

// ErrNoRule answers a pruning for which neither side has a rule.
var ErrNoRule = errors.New("there is no rule, so everything is kept; give a --config with a [retention] section")

// The requests. Each is the engine's method of that name.
var (
	RotateKey = Op[Nothing, int]{"key/rotate", func(ctx context.Context, log *control.Log, by engine.Actor, _ Nothing) (int, error) {
		return log.RotateKey(ctx, by)
	}}
	RotateDigestKey = Op[Nothing, int]{"digest/rotate", func(ctx context.Context, log *control.Log, by engine.Actor, _ Nothing) (int, error) {
		return log.RotateDigestKey(ctx, by)
	}}
	Erase = Op[privacy.Subject, control.Outcome]{"erase", func(ctx context.Context, log *control.Log, by engine.Actor, s privacy.Subject) (control.Outcome, error) {
		return log.Command(ctx, by, control.Order{Erase: &s})
	}}
	PlaceHold = Op[Hold, control.Outcome]{"hold/place", placeHold}
	LiftHold  = Op[Hold, control.Outcome]{"hold/lift", func(ctx context.Context, log *control.Log, by engine.Actor, h Hold) (control.Outcome, error) {
		return log.Command(ctx, by, control.Order{Lift: h.Name, Reason: h.Reason})
	}}
	Prune  = Op[Pruning, retention.Plan]{"prune", prune}
	Replay = Op[Replaying, []sink.Range]{"sink/replay", func(ctx context.Context, log *control.Log, by engine.Actor, r Replaying) ([]sink.Range, error) {
		return log.Replay(ctx, by, r.Sink, r.Seqs)
	}}
	ForgetSink = Op[string, Nothing]{"sink/forget", func(ctx context.Context, log *control.Log, by engine.Actor, name string) (Nothing, error) {
		return Nothing{}, log.ForgetSink(ctx, by, name)
	}}
	ForgetWitness = Op[Forgetting, Nothing]{"witness/forget", func(ctx context.Context, log *control.Log, by engine.Actor, f Forgetting) (Nothing, error) {
		return Nothing{}, log.ForgetWitness(ctx, by, f.Name, f.Configured)
	}}
	ForgetArchive = Op[Nothing, Nothing]{"archive/forget", func(ctx context.Context, log *control.Log, by engine.Actor, _ Nothing) (Nothing, error) {
		return Nothing{}, log.ForgetArchive(ctx, by)
	}}
	CreateToken = Op[TokenWish, string]{"token/create", func(ctx context.Context, log *control.Log, by engine.Actor, w TokenWish) (string, error) {
		secret, _, err := log.CreateToken(ctx, by, w.Name, w.Grant, time.Duration(w.LifetimeNanos))
		return secret, err
	}}
	RevokeToken = Op[string, authz.Token]{"token/revoke", func(ctx context.Context, log *control.Log, by engine.Actor, name string) (authz.Token, error) {
		return log.RevokeToken(ctx, by, name)
	}}
	Ready = Op[Nothing, Nothing]{"ready", func(ctx context.Context, log *control.Log, _ engine.Actor, _ Nothing) (Nothing, error) {
		return Nothing{}, log.Ready(ctx)
	}}
	Standing = Op[Nothing, *control.Standing]{"fleet/standing", func(_ context.Context, log *control.Log, _ engine.Actor, _ Nothing) (*control.Standing, error) {
		return log.Standing(), nil
	}}
	Append = Op[[]Entry, AppendReply]{"append", appendEntries}
)

func operations() []operation {
	return []operation{RotateKey, RotateDigestKey, Erase, PlaceHold, LiftHold, Prune, Replay, ForgetSink, ForgetWitness, ForgetArchive, CreateToken, RevokeToken, Ready, Standing, Append}
}

func placeHold(ctx context.Context, log *control.Log, by engine.Actor, h Hold) (control.Outcome, error) {
	request, err := h.request()
	if err != nil {
		return control.Outcome{}, err
	}
	return log.Command(ctx, by, control.PlaceOrder(h.Name, h.Reason, request))
}

func prune(ctx context.Context, log *control.Log, by engine.Actor, p Pruning) (retention.Plan, error) {
	rules := retention.Rules{Keep: time.Duration(p.KeepNanos), MaxFiles: p.MaxFiles, MaxSize: p.MaxSize, AllowShort: p.AllowShort}
	if !rules.Any() {
		rules = log.Rules()
	}
	if !rules.Any() {
		return retention.Plan{}, ErrNoRule
	}
	return log.Prune(ctx, by, &retention.Planner{Rules: rules, TrustClock: p.TrustClock, Sinks: p.Sinks, Witnesses: p.Witnesses, Archive: p.Archive})
}
