package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/follow/delivery"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/sink"
)

// announceInterval is how often a node says how much it has published, if that has changed.
const announceInterval = 5 * time.Second

// A Publisher is the sink that takes a log to the stream. It signs a checkpoint
// for each batch, so that whatever has a receipt can be proven even if this
// node and its keys are lost the next moment (invariant 3).
type Publisher struct {
	broker *broker
	logger *slog.Logger
	origin *delivery.Source

	frontier    tree.Frontier // of what is published
	lines       []byte
	announced   *member
	announcedAt time.Time
}

// NewPublisher does not wait for the cluster.
func NewPublisher(settings *Settings, logger *slog.Logger) (*Publisher, error) {
	b, err := connect(settings)
	return &Publisher{broker: b, logger: cmp.Or(logger, slog.Default())}, err
}

// Attach implements [delivery.Replica].
func (p *Publisher) Attach(origin *delivery.Source) { p.origin = origin }

// Acknowledges implements [sink.Sink]. JetStream answers once a quorum has the message.
func (*Publisher) Acknowledges() bool { return true }

// Deliver implements [sink.Sink].
func (p *Publisher) Deliver(ctx context.Context, batch []sink.Message) error {
	if p.announced == nil {
		if err := p.join(ctx); err != nil {
			return err
		}
	}
	var err error
	if len(batch) == 0 {
		err = p.broker.call(ctx, p.checkQuorum)
	} else {
		err = p.publish(ctx, batch)
	}
	if err == nil && time.Since(p.announcedAt) >= announceInterval {
		_ = p.announce(ctx) // it only tells mirrors what they lack, and is tried again
	}
	return err
}

// checkQuorum is the health check of an idle publisher.
func (p *Publisher) checkQuorum(ctx context.Context, _ *stores) error {
	stream, err := p.broker.js.Stream(ctx, p.broker.Name)
	if err != nil {
		return err
	}
	if cluster := stream.CachedInfo().Cluster; cluster != nil && cluster.Name != "" && cluster.Leader == "" {
		return errors.New("the stream has no leader")
	}
	return nil
}

func (p *Publisher) publish(ctx context.Context, batch []sink.Message) (err error) {
	r := signedBatch{first: batch[0].Record.Seq, last: batch[len(batch)-1].Record.Seq, lines: p.lines[:0]}
	if p.frontier.Size() != r.first {
		if p.frontier, err = p.frontierAt(ctx, r.first); err != nil {
			p.frontier = tree.Frontier{}
			return fmt.Errorf("the tree before seq %d: %w", r.first, err)
		}
	}
	after := p.frontier.Clone()
	for i := range batch {
		r.lines = append(append(r.lines, batch[i].Body...), '\n')
		after.Push(tree.Leaf(&batch[i].Hash))
	}
	after.Finished = nil
	if cap(r.lines) <= 4<<20 {
		p.lines = r.lines
	}
	checkpoint, err := tree.SignCheckpoint(&after, p.origin.Log.Identity())
	if err != nil {
		return err
	}
	r.checkpoint = checkpoint.Note
	if err := p.broker.call(ctx, func(_ context.Context, found *stores) error { return p.send(ctx, found, &r) }); err != nil {
		return err
	}
	p.frontier = after
	return nil
}

func (p *Publisher) send(ctx context.Context, found *stores, r *signedBatch) error {
	largest := p.broker.maxMessageSize(found.logs)
	for _, message := range r.messages(p.broker.logSubject(p.origin.Log.Public().Log), largest) {
		ctx, cancel := context.WithTimeout(ctx, requestTimeout)
		_, err := p.broker.js.PublishMsg(ctx, message, jetstream.WithRetryAttempts(0))
		cancel()
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *Publisher) frontierAt(ctx context.Context, size int64) (tree.Frontier, error) {
	checkpoint, err := p.origin.Log.Checkpoint(ctx)
	if err != nil {
		return tree.Frontier{}, err
	}
	extent, _ := p.origin.Log.Tip()
	return folder.FrontierAt(p.origin.FS, extent, checkpoint, size)
}

// join puts the log's keys in the bucket, before any of its lines go out (invariant 2).
func (p *Publisher) join(ctx context.Context) error {
	public := p.origin.Log.Public()
	self := &member{Keys: public.Lines[:]}
	err := p.broker.call(ctx, func(ctx context.Context, found *stores) error {
		entry, err := found.bucket.Get(ctx, memberKey+public.Log)
		if errors.Is(err, jetstream.ErrKeyNotFound) {
			err = p.describeStart(ctx, found, self)
		} else if err == nil {
			_ = json.Unmarshal(entry.Value(), self) // what does not parse is overwritten
		}
		self.Node, self.Keys = p.broker.Node, public.Lines[:]
		if err == nil {
			err = put(ctx, found, memberKey+public.Log, self)
		}
		if err == nil {
			p.warn(found)
		}
		return err
	})
	if err == nil {
		p.announced, p.announcedAt = self, time.Now()
	}
	return err
}

func (p *Publisher) warn(found *stores) {
	for _, risk := range risks(&found.logs.CachedInfo().Config, p.broker.Archived) {
		p.logger.Warn("auditseal: the fleet's stream could lose records that it has acknowledged", "stream", p.broker.Name, "because", risk)
	}
}

// describeStart tells mirrors which log this one succeeds or, if it was pruned before it joined, how to start in its middle.
func (p *Publisher) describeStart(ctx context.Context, found *stores, self *member) error {
	listing, err := segment.List(p.origin.FS)
	if err != nil {
		return err
	}
	if self.First = listing.First(); self.First == 0 {
		cursor := segment.NewCursor(p.origin.FS)
		defer cursor.Close()
		extent, _ := p.origin.Log.Tip()
		first, err := cursor.Line(0, extent)
		created, _ := system.Read[system.Created](first) // a malformed one names nobody
		self.Predecessor = created.Predecessor.Log
		return err
	}
	for _, journal := range folder.Journals {
		text, err := fs.ReadFile(p.origin.FS, string(journal))
		if err == nil {
			err = p.broker.putBase(ctx, found, p.origin.Log.Public().Log, journal, text)
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("publish %s: %w", journal, err)
		}
	}
	return nil
}

// announce writes in the bucket how much is published, so that a mirror can tell
// when the stream has lost the end of the log.
func (p *Publisher) announce(ctx context.Context) error {
	p.announcedAt = time.Now()
	if p.announced == nil || p.frontier.Size() <= p.announced.Size {
		return nil
	}
	now := *p.announced
	now.Size = p.frontier.Size()
	err := p.broker.call(ctx, func(ctx context.Context, found *stores) error {
		return put(ctx, found, memberKey+p.origin.Log.Public().Log, now)
	})
	if err == nil {
		p.announced = &now
	}
	return err
}

// Close implements [sink.Sink].
func (p *Publisher) Close() error {
	_ = p.announce(context.Background()) // as in Deliver
	p.broker.conn.Close()
	return nil
}
