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
	"github.com/auditseal/auditseal/sink"
)

// Empty is a request or a reply without content.
type Empty struct{}

// A HoldRequest places or lifts a legal hold.
type HoldRequest struct {
	Name, Reason string
	Selection
}

// A PruneRequest asks for retention rules to be applied.
type PruneRequest struct {
	// Without a rule, the writer's own apply.
	KeepNanos, MaxSize     int64
	MaxFiles               int
	AllowShort, TrustClock bool
	Sinks, Witnesses       []string
	Archive                string
}

// A ForgetWitnessRequest names a witness, and the keys of those that are still configured.
type ForgetWitnessRequest struct {
	Name       string
	Configured []string
}

// A ReplayRequest asks for records to be sent to a sink again.
type ReplayRequest struct {
	Sink string
	Seqs sink.Range
}

// A CreateTokenRequest describes a token to create.
type CreateTokenRequest struct {
	Name string
	authz.Grant
	LifetimeNanos int64
}

// ErrNoRule answers a pruning for which neither side has a rule.
var ErrNoRule = errors.New("there is no rule, so everything is kept; give a --config with a [retention] section")

// The requests. Each calls the method of [control.Log] with that name.
var (
	RotateKey = Op[Empty, int]{"key/rotate", func(ctx context.Context, log *control.Log, by engine.Actor, _ Empty) (int, error) {
		return log.RotateKey(ctx, by)
	}}
	RotateDigestKey = Op[Empty, int]{"digest/rotate", func(ctx context.Context, log *control.Log, by engine.Actor, _ Empty) (int, error) {
		return log.RotateDigestKey(ctx, by)
	}}
	Erase = Op[privacy.Subject, control.OrderResult]{"erase", func(ctx context.Context, log *control.Log, by engine.Actor, s privacy.Subject) (control.OrderResult, error) {
		return log.ApplyFleetWide(ctx, by, control.Order{Erase: &s})
	}}
	PlaceHold = Op[HoldRequest, control.OrderResult]{"hold/place", placeHold}
	LiftHold  = Op[HoldRequest, control.OrderResult]{"hold/lift", func(ctx context.Context, log *control.Log, by engine.Actor, h HoldRequest) (control.OrderResult, error) {
		return log.ApplyFleetWide(ctx, by, control.Order{Lift: h.Name, Reason: h.Reason})
	}}
	Prune  = Op[PruneRequest, retention.Plan]{"prune", prune}
	Replay = Op[ReplayRequest, []sink.Range]{"sink/replay", func(ctx context.Context, log *control.Log, by engine.Actor, r ReplayRequest) ([]sink.Range, error) {
		return log.Replay(ctx, by, r.Sink, r.Seqs)
	}}
	ForgetSink = Op[string, Empty]{"sink/forget", func(ctx context.Context, log *control.Log, by engine.Actor, name string) (Empty, error) {
		return Empty{}, log.ForgetSink(ctx, by, name)
	}}
	ForgetWitness = Op[ForgetWitnessRequest, Empty]{"witness/forget", func(ctx context.Context, log *control.Log, by engine.Actor, f ForgetWitnessRequest) (Empty, error) {
		return Empty{}, log.ForgetWitness(ctx, by, f.Name, f.Configured)
	}}
	ForgetArchive = Op[Empty, Empty]{"archive/forget", func(ctx context.Context, log *control.Log, by engine.Actor, _ Empty) (Empty, error) {
		return Empty{}, log.ForgetArchive(ctx, by)
	}}
	CreateToken = Op[CreateTokenRequest, string]{"token/create", func(ctx context.Context, log *control.Log, by engine.Actor, w CreateTokenRequest) (string, error) {
		secret, _, err := log.CreateToken(ctx, by, w.Name, w.Grant, time.Duration(w.LifetimeNanos))
		return secret, err
	}}
	RevokeToken = Op[string, authz.Token]{"token/revoke", func(ctx context.Context, log *control.Log, by engine.Actor, name string) (authz.Token, error) {
		return log.RevokeToken(ctx, by, name)
	}}
	Ready = Op[Empty, Empty]{"ready", func(ctx context.Context, log *control.Log, _ engine.Actor, _ Empty) (Empty, error) {
		return Empty{}, log.Ready(ctx)
	}}
	FleetStatus = Op[Empty, *control.FleetStatus]{"fleet/standing", func(_ context.Context, log *control.Log, _ engine.Actor, _ Empty) (*control.FleetStatus, error) {
		return log.FleetStatus(), nil
	}}
	Append = Op[[]Entry, AppendReply]{"append", appendEntries}
)

func operations() []operation {
	return []operation{RotateKey, RotateDigestKey, Erase, PlaceHold, LiftHold, Prune, Replay, ForgetSink, ForgetWitness, ForgetArchive, CreateToken, RevokeToken, Ready, FleetStatus, Append, Repair}
}

func placeHold(ctx context.Context, log *control.Log, by engine.Actor, h HoldRequest) (control.OrderResult, error) {
	request, err := h.request()
	if err != nil {
		return control.OrderResult{}, err
	}
	return log.ApplyFleetWide(ctx, by, control.PlaceOrder(h.Name, h.Reason, request))
}

func prune(ctx context.Context, log *control.Log, by engine.Actor, p PruneRequest) (retention.Plan, error) {
	rules := retention.Rules{Keep: time.Duration(p.KeepNanos), MaxFiles: p.MaxFiles, MaxSize: p.MaxSize, AllowShort: p.AllowShort}
	if !rules.Any() {
		rules = log.Rules()
	}
	if !rules.Any() {
		return retention.Plan{}, ErrNoRule
	}
	return log.Prune(ctx, by, &retention.Planner{Rules: rules, TrustClock: p.TrustClock, Sinks: p.Sinks, Witnesses: p.Witnesses, Archive: p.Archive})
}
