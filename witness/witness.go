// Package witness sends a log's checkpoints to C2SP witnesses, and keeps their
// cosignatures in the log's folder.
//
// Whoever has a log's private keys can rebuild its chain. A witness on another
// machine cosigns a checkpoint only if it extends the last one that it saw, and
// so exposes that. Call [Start] after opening the log. No append ever waits for
// a witness, but pruning does.
package witness

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/witness/cosign"
	"github.com/auditseal/auditseal/internal/witness/protocol"
)

// A Witness is a server that speaks c2sp.org/tlog-witness, and has been given the log's identity key.
type Witness struct {
	// URL is what comes before /add-checkpoint.
	URL string
	// Key is the witness's verifier key, NAME+HASH+KEY.
	Key string
	// TLS is optional. The default trusts the system's roots.
	TLS *tls.Config
	// Interval is how often a log that does not grow is cosigned again; the
	// default is a minute. One that grows is sent every second, or every
	// Interval if that is shorter.
	Interval time.Duration
}

// Options configure a [Client].
type Options struct {
	Witnesses []Witness
	// Timeout bounds one attempt, and so also [Client.Close]. The default is five seconds.
	Timeout time.Duration
	// OnConflict is called when a witness holds a larger or a different tree:
	// the log was rewritten, cut short, or restored from a backup. It is not
	// called again for that witness until it has cosigned. It may append to the
	// log, which fails if the witness has shown signed proof. It must
	// close neither the log nor the client.
	OnConflict func(Status)
}

// Check returns the error that [Start] would give for these options.
func (o Options) Check() error {
	_, err := o.followers()
	return err
}

func (o Options) followers() (all []*follower, err error) {
	for i, w := range o.Witnesses {
		f := &follower{interval: cmp.Or(w.Interval, time.Minute), timeout: cmp.Or(o.Timeout, 5*time.Second), onConflict: o.OnConflict}
		if f.key, err = cosign.ParseKey(w.Key); err != nil {
			return nil, fmt.Errorf("witness %d: key: %w", i+1, err)
		}
		f.remote, err = protocol.NewRemote(w.URL, w.TLS)
		if f.interval < 0 || f.timeout < 0 {
			err = errors.New("neither the interval nor the timeout may be negative")
		} else if slices.ContainsFunc(all, func(other *follower) bool { return other.key.Text == f.key.Text }) {
			err = errors.New("its key is given twice")
		}
		if err != nil {
			return nil, fmt.Errorf("witness %s: %w", f.key.Name(), err)
		}
		all = append(all, f)
	}
	return all, nil
}

// A Status says how far a witness has followed the log.
type Status struct {
	Name string `json:"name"`
	Key  string `json:"key"`
	// Size is how many records the newest cosignature covers, and CosignedAt its
	// time by the witness's clock. Both are zero before the first.
	Size       int64     `json:"size"`
	CosignedAt time.Time `json:"cosigned_at,omitzero"`
	// Error says why the last attempt failed, if it did.
	Error   string    `json:"error,omitempty"`
	ErrorAt time.Time `json:"error_at,omitzero"`
	// Conflict says how the witness's tree contradicts the log, if it does.
	// Only a new cosignature clears it.
	Conflict string `json:"conflict,omitempty"`
}

// A Client sends checkpoints in the background. Its methods may be called from any goroutine.
type Client struct {
	followers []*follower
	close     func() error
}

// Start begins to send the log's checkpoints. It first asks each witness whether the
// folder is an old copy, and waits half a second at most, or ten if the folder was copied or
// moved. If it is one, appends fail with [auditseal.ErrOldCopy].
//
// With no witnesses, or while auditing is off, the client
// does nothing. A log without a folder is refused.
func Start(log *auditseal.Log, opts Options) (*Client, error) {
	followers, err := opts.followers()
	if err != nil {
		return nil, err
	}
	if len(followers) == 0 || log.ID() == "" {
		return &Client{close: func() error { return nil }}, nil
	}
	var (
		attached control.WitnessAttachment
		running  sync.WaitGroup
		keys     []string
		failures = make([]error, len(followers))
	)
	ctx, stop := context.WithCancel(context.Background())
	running.Add(1) // the log may close, and so close the client, before Start returns
	defer running.Done()
	c := &Client{followers: followers, close: sync.OnceValue(func() error {
		stop()
		running.Wait()
		attached.Detach()
		return errors.Join(failures...)
	})}
	for _, f := range followers {
		keys = append(keys, f.key.Text)
	}
	if attached, err = control.Of(log).AttachWitnesses(keys, func() { _ = c.Close() }); err != nil { // each failure is logged
		stop()
		return nil, err
	}
	attached.Store.Ask(evidenceOf(followers)...)
	for i, f := range followers {
		f.resume(attached)
		running.Go(func() { failures[i] = f.run(ctx) })
	}
	return c, nil
}

// Status describes each witness, in the order of the options, also after Close.
func (c *Client) Status() []Status {
	all := make([]Status, len(c.followers))
	for i, f := range c.followers {
		all[i] = *f.status.Load()
	}
	return all
}

// Close makes one last attempt to have the newest checkpoint cosigned, and names
// the witnesses for which that failed. Closing the log closes the client too.
func (c *Client) Close() error { return c.close() }
