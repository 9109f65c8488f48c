package nats

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	client "github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/internal/prefix"
)

const (
	maxWindow                          = 512
	overMaxMsgSize jetstream.ErrorCode = 10054
)

// publish returns how many messages the stream holds, and why not the next.
//
// Within a window, each message but the first is stored only directly after
// the one before it, so none overtakes a failure. Another publisher to the
// stream breaks that chain too; then the window starts again at one message.
// So only the failure of a first message says anything about that message.
func (s *Sink) publish(ctx context.Context, batch []sink.Message) (done int, err error) {
	unique := ":" + rand.Text()
	ids := make([]string, len(batch))
	for i := range batch {
		// The subject keeps two sinks of one stream from hiding each other's messages.
		ids[i] = fmt.Sprintf("%s:%d:%s", batch[i].Record.Log, batch[i].Record.Seq, s.subject)
		if batch[i].Replay {
			ids[i] += unique
		}
	}
	done = s.stored.CountIn(batch)
	// A replicated stream keeps the id of a message that broke the chain, and
	// then ignores that message for its whole duplicate window.
	windowLimit := maxWindow
	if s.conn.nats.ConnectedClusterName() != "" {
		windowLimit = 1
	}
	for done < len(batch) {
		s.window = min(s.window, windowLimit)
		end := min(done+s.window, len(batch))
		stored, err := s.publishWindow(ctx, batch[done:end], ids[done:end])
		done, s.window = done+stored, s.window+stored
		if err != nil {
			s.window = 1
		}
		if err != nil && stored == 0 {
			s.stored = prefix.Of(batch, done)
			return done, err
		}
	}
	if done > 0 {
		s.stored = prefix.Prefix{}
	}
	return done, nil
}

// publishWindow sends messages without waiting, then awaits their acks in order. It
// returns how many were stored before the first failure.
func (s *Sink) publishWindow(ctx context.Context, window []sink.Message, ids []string) (stored int, unsent error) {
	var acks []jetstream.PubAckFuture
	for i := range window {
		header := client.Header{jetstream.MsgIDHeader: {ids[i]}}
		if i > 0 {
			header.Set(jetstream.ExpectedLastMsgIDHeader, ids[i-1])
		}
		if s.stream != "" {
			header.Set(jetstream.ExpectedStreamHeader, s.stream)
		}
		ack, err := s.conn.stream.PublishMsgAsync(&client.Msg{Subject: s.subject, Header: header, Data: window[i].Body}, jetstream.WithRetryAttempts(0))
		unsent = err
		if err != nil {
			break
		}
		acks = append(acks, ack)
	}
	for i, ack := range acks {
		if err := s.await(ctx, ack); err != nil {
			return i, err
		}
	}
	return len(acks), unsent
}

func (s *Sink) await(ctx context.Context, future jetstream.PubAckFuture) error {
	select {
	case ack := <-future.Ok():
		if ack.Sequence == 0 {
			return fmt.Errorf("stream %s acknowledged a message without storing it", ack.Stream)
		}
		return nil
	case err := <-future.Err():
		if errors.Is(err, jetstream.ErrNoStreamResponse) {
			return fmt.Errorf("no stream takes the subject %s; create one, or set subject", s.subject)
		}
		return err
	case <-s.conn.broken.Done():
		return context.Cause(s.conn.broken)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// sizeLimit names the limit that a message was over, if that is what err says.
func (s *Sink) sizeLimit(err error) string {
	switch answer, ok := errors.AsType[*jetstream.APIError](err); {
	case errors.Is(err, client.ErrMaxPayload):
		return fmt.Sprintf("the server's max_payload of %d", s.conn.nats.MaxPayload())
	case ok && answer.ErrorCode == overMaxMsgSize:
		return "the stream's max_msg_size"
	}
	return ""
}
