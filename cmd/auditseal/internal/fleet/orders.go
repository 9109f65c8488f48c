package fleet

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/nats-io/nats.go"

	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
)

// orderTimeout is how long a node has to carry out an order, which may take a search.
const orderTimeout = 30 * time.Second

// An orderRequest goes by request and reply, not through the stream, since it may
// name a person who is to be forgotten.
type orderRequest struct {
	By    engine.Actor
	Order control.Order
}

type orderReply struct {
	Changed bool
	Problem string
}

var errAbsent = errors.New("it is not running, or cannot reach NATS")

var allowInvalidUTF8 = jsontext.AllowInvalidUTF8(true)

// Broadcast implements [control.Fleet].
func (n *Node) Broadcast(ctx context.Context, by engine.Actor, order control.Order) (answers []control.NodeResult) {
	if err := n.readBucket(ctx); err != nil {
		answers = append(answers, control.NodeResult{Node: "any node that has just joined", Problem: err.Error()})
	}
	n.mu.Lock()
	logs := slices.Sorted(maps.Keys(n.members))
	for _, log := range slices.Sorted(maps.Keys(n.refused)) {
		if n.members[log] == nil {
			answers = append(answers, control.NodeResult{Node: "the node of " + log, Log: log, Problem: n.refused[log].Error()})
		}
	}
	n.mu.Unlock()
	unknown := len(answers) // these cannot be asked, but are named (invariant 7)
	for _, log := range logs {
		if m, _ := n.member(log); log != n.log.ID() { // a closed one too, whose folder may have come back with its keys
			answers = append(answers, control.NodeResult{Node: m.Node, Log: log})
		}
	}
	ctx, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	var asking sync.WaitGroup
	for i := unknown; i < len(answers); i++ {
		asking.Go(func() {
			got, err := n.ask(ctx, answers[i].Log, orderRequest{by, order})
			answers[i].Changed, answers[i].Problem = got.Changed, got.Problem
			if err != nil {
				answers[i].Problem = err.Error()
			}
		})
	}
	asking.Wait()
	return slices.DeleteFunc(answers, func(a control.NodeResult) bool {
		if a.Problem != errAbsent.Error() {
			return false
		}
		_, closed := n.member(a.Log)
		return closed
	})
}

func (n *Node) ask(ctx context.Context, log string, e orderRequest) (got orderReply, err error) {
	request, err := json.Marshal(e, allowInvalidUTF8)
	if err != nil {
		return got, err
	}
	answer, err := n.broker.conn.RequestWithContext(ctx, n.broker.orderSubject(log), request)
	switch {
	case errors.Is(err, nats.ErrNoResponders):
		return got, errAbsent
	case errors.Is(err, context.DeadlineExceeded):
		return got, errors.New("it did not answer in time")
	case err != nil:
		return got, n.broker.explain(err)
	}
	return got, json.Unmarshal(answer.Data, &got, allowInvalidUTF8)
}

func (n *Node) handleOrder(message *nats.Msg) {
	var e orderRequest
	var r orderReply
	err := json.Unmarshal(message.Data, &e, allowInvalidUTF8, json.RejectUnknownMembers(true))
	if err != nil {
		err = errors.New("it does not understand the order; is it an older version?")
	} else {
		e.By.AuthSource = control.FleetSink // this node has not checked who it was
		r.Changed, err = n.log.ApplyLocal(n.ctx, e.By, e.Order)
	}
	if err != nil {
		r.Problem = err.Error()
	}
	if answer, err := json.Marshal(r, allowInvalidUTF8); err == nil {
		_ = message.Respond(answer) // without it, the node is named as one that has not confirmed
	}
}
