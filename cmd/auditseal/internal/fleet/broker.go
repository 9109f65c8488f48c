package fleet

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/internal/util/units"
)

// requestTimeout is short, since a request to a leader that has gone is never answered.
const requestTimeout = 2 * time.Second

// A broker is a connection to the cluster, which may be down at any time.
type broker struct {
	*Settings
	conn *nats.Conn
	js   jetstream.JetStream

	mu     sync.Mutex
	cached *stores
}

// stores are where the fleet keeps things.
type stores struct {
	logs jetstream.Stream
	// bucket is the key-value bucket, and changes is the stream under it.
	bucket  jetstream.KeyValue
	changes jetstream.Stream
}

func connect(settings *Settings) (*broker, error) {
	options, err := settings.Login.Options(false)
	if err != nil {
		return nil, err
	}
	if settings.TLS != nil {
		options = append(options, nats.Secure(settings.TLS.Clone()))
	}
	conn, err := nats.Connect(settings.servers(), append(options,
		nats.Name("auditseal "+settings.Node), nats.RetryOnFailedConnect(true), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(250*time.Millisecond), nats.PingInterval(2*time.Second), nats.FlusherTimeout(5*time.Second),
		nats.ReconnectBufSize(-1), // the log is the buffer
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}), // explain reports it
	)...)
	if err != nil {
		return nil, err
	}
	js, err := jetstream.New(conn)
	return &broker{Settings: settings, conn: conn, js: js}, err
}

// call makes one request to JetStream, whose stores it finds or creates first.
func (b *broker) call(ctx context.Context, request func(context.Context, *stores) error) error {
	if !b.conn.IsConnected() {
		return b.explain(nats.ErrDisconnected)
	}
	found, err := b.stores(ctx)
	if err != nil {
		return b.explain(err)
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if err = request(ctx, found); errors.Is(err, jetstream.ErrStreamNotFound) || errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrNoStreamResponse) {
		b.mu.Lock()
		b.cached = nil // it may have been deleted
		b.mu.Unlock()
	}
	return b.explain(err)
}

// explain replaces a timeout or a lost connection by its likely cause.
func (b *broker) explain(err error) error {
	last := b.conn.LastError()
	switch {
	case err == nil:
		return nil
	case !b.conn.IsConnected() && last != nil:
		return fmt.Errorf("not connected to NATS at %s: %w", b.servers(), last)
	case !b.conn.IsConnected():
		return fmt.Errorf("not connected to NATS at %s", b.servers())
	case errors.Is(last, nats.ErrPermissionViolation) && errors.Is(err, context.DeadlineExceeded):
		return last
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, nats.ErrNoResponders), errors.Is(err, jetstream.ErrNoStreamResponse):
		return fmt.Errorf("JetStream does not answer; it may have no quorum: %w", err)
	}
	return err
}

// stores returns the stream and the bucket, and creates them if they are missing.
func (b *broker) stores(ctx context.Context) (_ *stores, err error) {
	b.mu.Lock()
	found := b.cached
	b.mu.Unlock()
	if found != nil {
		return found, nil
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	found = new(stores)
	if found.logs, err = b.js.Stream(ctx, b.Name); errors.Is(err, jetstream.ErrStreamNotFound) {
		found.logs, err = b.js.CreateStream(ctx, jetstream.StreamConfig{
			Name: b.Name, Description: "The sealed lines of auditseal logs", Subjects: []string{b.logSubject("*")},
			Replicas: b.Replicas, MaxAge: b.Keep, Storage: jetstream.FileStorage, Discard: jetstream.DiscardNew,
			AllowDirect: true, DenyDelete: true, DenyPurge: true, Compression: jetstream.S2Compression,
		})
	}
	if err != nil {
		return nil, fmt.Errorf("the stream %s, with %d replicas: %w", b.Name, b.Replicas, err)
	}
	if found.bucket, err = b.js.KeyValue(ctx, b.Name); errors.Is(err, jetstream.ErrBucketNotFound) {
		found.bucket, err = b.js.CreateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: b.Name, Description: "The members and token hashes of an auditseal fleet", Replicas: b.Replicas})
	}
	if err == nil {
		found.changes, err = b.js.Stream(ctx, "KV_"+b.Name)
	}
	if err != nil {
		return nil, fmt.Errorf("the bucket %s: %w", b.Name, err)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.cached = found
	return found, nil
}

// maxMessageSize returns the lower of the server's limit and a stream's.
func (b *broker) maxMessageSize(stream jetstream.Stream) int {
	largest := int(b.conn.MaxPayload())
	if limit := int(stream.CachedInfo().Config.MaxMsgSize); limit > 0 {
		return min(largest, limit)
	}
	return largest
}

// A position is a place in a stream. It names the stream by its time of creation,
// since one that is created again counts from 1.
type position struct {
	Created time.Time `json:"stream_created"`
	Next    uint64    `json:"next"`
}

// nextMessage returns the first message on a subject from a position on, or nil, and
// moves the position past it. Unlike a consumer, that leaves no state on the
// server for a change of leader to lose.
func nextMessage(ctx context.Context, stream jetstream.Stream, subject string, at *position) (*jetstream.RawStreamMsg, error) {
	if created := stream.CachedInfo().Created; !created.Equal(at.Created) {
		*at = position{created, 1}
	}
	message, err := stream.GetMsg(ctx, at.Next, jetstream.WithGetMsgSubject(subject))
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, nil
	} else if err == nil {
		at.Next = message.Sequence + 1
	}
	return message, err
}

// refresh has the next call look the stores up again, which notices one that was recreated.
func (b *broker) refresh(ctx context.Context) {
	b.mu.Lock()
	known := b.cached
	b.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	if known == nil {
		return
	}
	for _, stream := range []jetstream.Stream{known.logs, known.changes} {
		if now, err := b.js.Stream(ctx, stream.CachedInfo().Config.Name); err == nil && !now.CachedInfo().Created.Equal(stream.CachedInfo().Created) {
			b.mu.Lock()
			b.cached = nil
			b.mu.Unlock()
		}
	}
}

// risks lists the ways in which a stream could lose what it has acknowledged.
func risks(config *jetstream.StreamConfig, archived bool) (found []string) {
	limited := config.MaxBytes > 0 || config.MaxMsgs > 0
	for _, r := range []struct {
		holds bool
		risk  string
	}{
		{config.Replicas < 3, "it has " + units.Count(config.Replicas, "replica") + ", and needs three to outlive a server"},
		{config.Storage != jetstream.FileStorage, "it is kept in memory"},
		{config.PersistMode == jetstream.AsyncPersistMode, "it acknowledges before it writes"},
		{config.Retention != jetstream.LimitsPolicy, "it deletes messages that no consumer waits for"},
		{config.MaxAge > 0 && !archived, "it deletes messages after " + units.FormatDuration(config.MaxAge) + ", and there is no archive"},
		{(limited && config.Discard == jetstream.DiscardOld || config.MaxMsgsPerSubject > 0) && !archived, "it deletes old messages when it is full, and there is no archive"},
	} {
		if r.holds {
			found = append(found, r.risk)
		}
	}
	return found
}

// lastOf asks the stream's leader for the number of a log's last message, or 0.
// The client's own call would take any replica's word.
func (b *broker) lastOf(ctx context.Context, log string) (uint64, error) {
	answer, err := b.conn.RequestWithContext(ctx, "$JS.API.STREAM.MSG.GET."+b.Name, fmt.Appendf(nil, `{"last_by_subj":%q}`, b.logSubject(log)))
	if err != nil {
		return 0, err
	}
	var got struct {
		Message struct {
			Seq uint64 `json:"seq"`
		} `json:"message"`
		Error *jetstream.APIError `json:"error"`
	}
	if err := json.Unmarshal(answer.Data, &got); err != nil || got.Error == nil || got.Error.ErrorCode == jetstream.JSErrCodeMessageNotFound {
		return got.Message.Seq, err
	}
	return 0, got.Error
}
