package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/follow"
	"github.com/auditseal/auditseal/internal/integrity/keys"
)

const (
	bucketInterval  = 100 * time.Millisecond
	refreshInterval = 10 * time.Second
)

// watchBucket polls the bucket until the node closes. It does not back off, so
// that a revocation takes effect as soon as the cluster is back.
func (n *Node) watchBucket() {
	refreshed := time.Now()
	follow.Loop{Step: func(ctx context.Context) (follow.Wait, error) {
		if n.readBucket(ctx) == nil {
			_ = n.ShareTokens(ctx) // the next step tries again
		}
		if time.Since(refreshed) > refreshInterval {
			n.broker.refresh(ctx)
			refreshed = time.Now()
		}
		return follow.Wait{Min: bucketInterval}, nil
	}}.Run(n.ctx)
}

// readBucket applies every change to the members and tokens since its last call.
func (n *Node) readBucket(ctx context.Context) error {
	n.reading.Lock()
	defer n.reading.Unlock()
	created := n.at.Created
	err := n.broker.readBucket(ctx, &n.at, func(key string, value []byte) {
		log, isMember := strings.CutPrefix(key, memberKey)
		if !isMember {
			n.handleTokenEntry(key, value)
			return
		}
		m, err := parseMember(log, value)
		if len(value) == 0 { // an operator has deleted it
			n.forget(log)
			return
		} else if err == nil {
			err = n.addMember(m, false)
		}
		if err != nil {
			n.refuse(log, fmt.Errorf("its entry in the bucket is refused: %w", err))
		} else if m.Predecessor == n.log.ID() {
			n.Raise(n.log.ID(), fmt.Sprintf("this log was restored elsewhere, and %s has taken over from it; stop this node", log))
		}
	})
	if !created.IsZero() && !created.Equal(n.at.Created) {
		n.shared.reset()
		n.unlisted = true
	}
	if err != nil {
		return err
	}
	n.adoptArrived()
	n.readAt.Store(new(time.Now()))
	n.unlisted = n.unlisted && n.relist(ctx) != nil
	return nil
}

// relist puts this node in a new bucket, or one that joins later would neither mirror it nor send it orders.
func (n *Node) relist(ctx context.Context) error {
	n.mu.Lock()
	self := n.members[n.log.ID()]
	n.mu.Unlock()
	if self == nil { // its publisher has yet to join
		return nil
	}
	return n.broker.call(ctx, func(ctx context.Context, found *stores) error { return put(ctx, found, memberKey+n.log.ID(), self) })
}

// refuse notes a log whose entry was not accepted, so that orders name it
// (invariant 7).
func (n *Node) refuse(log string, why error) {
	n.mu.Lock()
	n.refused[log] = why
	n.mu.Unlock()
	n.Raise(log, why.Error())
}

// addMember pins a log's keys (invariant 4), and starts its mirror if it is to
// have one. mirrored says that a mirror of it is on disk already.
func (n *Node) addMember(m *member, mirrored bool) error {
	log := m.public.Log
	at := slices.IndexFunc(n.broker.Keys, func(p *keys.Public) bool { return p.Log == log })
	n.mu.Lock()
	known, f := n.members[log], n.followers[log]
	switch {
	case at >= 0 && n.broker.Keys[at].Lines != m.public.Lines, known != nil && known.public.Lines != m.public.Lines:
		n.mu.Unlock()
		return errors.New("these are not the keys that are pinned for it")
	case at < 0 && n.broker.PinnedOnly && log != n.log.ID() && known == nil && !mirrored:
		n.mu.Unlock()
		return errors.New("its keys are not in the configuration, and pinned_only is set")
	}
	n.members[log] = m
	starts := f == nil && log != n.log.ID() && (mirrored || n.broker.mirrors(m)) && n.ctx.Err() == nil // invariant 1
	if starts {
		f = &follower{node: n, log: log}
		n.followers[log] = f
		n.running.Add(1)
	}
	n.mu.Unlock()
	if starts {
		_ = f.open() // so that it can be searched at once; run reports a failure
		go func() {
			defer n.running.Done()
			f.run(n.ctx)
		}()
	}
	if n.cosigner != nil && known == nil && log != n.log.ID() {
		return n.cosigner.Admit(m.public.Lines[0])
	}
	return nil
}

// forget closes a log whose node will not come back.
func (n *Node) forget(log string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.refused, log)
	if known := n.members[log]; known != nil {
		updated := *known // others read members without the lock
		updated.removed = true
		n.members[log] = &updated
	}
}

// member returns a known log, and whether it is closed.
func (n *Node) member(log string) (_ *member, closed bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, other := range n.members {
		closed = closed || other.Predecessor == log
	}
	return n.members[log], closed || n.members[log].removed
}
