package fleet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/integrity/keys"
)

const (
	boardInterval   = 100 * time.Millisecond
	refreshInterval = 10 * time.Second
)

func (n *Node) watchBoard() {
	for refreshed := time.Now(); ; {
		if n.readBoard(n.ctx) == nil {
			_ = n.ShareTokens(n.ctx) // until the next turn
		}
		if time.Since(refreshed) > refreshInterval {
			n.broker.refresh(n.ctx)
			refreshed = time.Now()
		}
		if !pause(n.ctx, boardInterval) {
			return
		}
	}
}

func (n *Node) readBoard(ctx context.Context) error {
	n.reading.Lock()
	defer n.reading.Unlock()
	created := n.at.Created
	err := n.broker.readBoard(ctx, &n.at, func(key string, value []byte) {
		log, isMember := strings.CutPrefix(key, memberKey)
		if !isMember {
			n.takeToken(key, value)
			return
		}
		m, err := parseMember(log, value)
		if len(value) == 0 { // an operator has deleted it
			n.forget(log)
			return
		} else if err == nil {
			err = n.meet(m, false)
		}
		if err != nil {
			n.refuse(log, fmt.Errorf("its entry on the board is refused: %w", err))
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
	n.read.Store(new(time.Now()))
	n.unlisted = n.unlisted && n.relist(ctx) != nil
	return nil
}

// relist puts this node on a new board, or one that joins later would neither mirror it nor send it orders.
func (n *Node) relist(ctx context.Context) error {
	n.mu.Lock()
	self := n.members[n.log.ID()]
	n.mu.Unlock()
	if self == nil { // its publisher has yet to join
		return nil
	}
	return n.broker.call(ctx, func(ctx context.Context, found *stores) error { return put(ctx, found, memberKey+n.log.ID(), self) })
}

func (n *Node) refuse(log string, why error) {
	n.mu.Lock()
	n.refused[log] = why
	n.mu.Unlock()
	n.Raise(log, why.Error())
}

// meet pins a log's keys, and starts its mirror if it is to have one.
func (n *Node) meet(m *member, mirrored bool) error {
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
	starts := f == nil && log != n.log.ID() && (mirrored || n.broker.mirrors(m)) && n.ctx.Err() == nil
	if starts {
		f = &follower{node: n, log: log}
		n.followers[log] = f
		n.running.Add(1)
	}
	n.mu.Unlock()
	if starts {
		c, err := f.open()
		go func() {
			defer n.running.Done()
			f.run(n.ctx, c, err)
		}()
	}
	if n.notary != nil && known == nil && log != n.log.ID() {
		return n.notary.Admit(m.public.Lines[0])
	}
	return nil
}

// forget closes a log whose node will not come back.
func (n *Node) forget(log string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.refused, log)
	if known := n.members[log]; known != nil {
		gone := *known
		gone.gone, n.members[log] = true, &gone
	}
}

// member returns a log that has been met, and whether it is closed.
func (n *Node) member(log string) (_ *member, closed bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, other := range n.members {
		closed = closed || other.Predecessor == log
	}
	return n.members[log], closed || n.members[log].gone
}
