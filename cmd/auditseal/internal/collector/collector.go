// Package collector runs everything that `auditseal serve` puts around an open log: the HTTP
// server, the listeners, the control socket, alerts, witnesses, the archive and the fleet.
//
// Starting takes three steps, so that a bad configuration or a taken address is found before the
// log is touched: [NewPlan] checks the configuration, [Plan.Bind] takes the addresses, and [Start]
// starts the parts.
package collector

import (
	"context"
	"errors"
	"net"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/backups"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/metrics"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/server"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/listener"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/sender"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/tail"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/witness"
)

// shutdownTimeout is how long requests and senders may take to finish when the collector stops.
const shutdownTimeout = 15 * time.Second

// A Collector is a running server.
type Collector struct {
	server.Parts
	http          *server.Server
	controlSocket *rpc.Server
	listeners     []*listener.Listener
	archiver      *archive.Follower
	backups       *backups.Schedule

	initial *Plan
	// generation counts the configurations that have been in force.
	generation    int64
	startRecorded bool
}

// Start runs a collector on a log, which must stay open until Stop.
func Start(log *control.Log, plan *Plan, version string) (c *Collector, err error) {
	c = &Collector{Parts: server.Parts{Log: log, Failures: auth.NewFailures(log)}, initial: plan, generation: 1}
	if err := c.start(plan, version); err != nil {
		return nil, errors.Join(err, c.Stop())
	}
	return c, nil
}

// start starts the parts in the order of their dependencies. If it fails, Stop ends those that have started.
func (c *Collector) start(plan *Plan, version string) (err error) {
	tokens, err := c.Log.Tokens()
	if err != nil {
		return err
	}
	if plan.archive != nil {
		if c.archiver, err = plan.archive.Follow(c.Log, retention.Rules(plan.config.Retention.Rules())); err != nil {
			return err
		}
	}
	c.Auth = auth.New(tokens, plan.credentials)
	if c.Alerts, err = alert.Start(c.Log, plan.alerts, c.Log.Logger()); err != nil {
		return err
	}
	c.Metrics = metrics.New(c.Log, c.Alerts)
	if c.Log.Path() != "" {
		plan.senders.Folder = filepath.Join(c.Log.Path(), "senders")
		if c.controlSocket, err = rpc.Serve(c.Log); err != nil {
			return err
		}
	}
	c.Senders = sender.New(plan.senders, func(subject, message string) {
		c.Alerts.Clear(alert.SenderUnverified, subject) // each finding gets an alert, since the checker has already merged duplicates
		c.Alerts.Raise(alert.SenderUnverified, subject, message)
	})
	plan.witnesses.OnConflict = func(s witness.Status) { c.Alerts.Raise(alert.WitnessConflict, s.Name, s.Conflict) }
	if c.Witnesses, err = witness.Start(control.Wrap[auditseal.Log](c.Log), plan.witnesses); err != nil { // it ends with the log
		return err
	}
	if err := c.joinFleet(plan); err != nil {
		return err
	}
	// A full disk must not keep the server, and so the commands that free it, from starting.
	log, _ := c.Log.Store() // if this could fail, Tokens would have
	log.Notice(system.Started{Configured: c.describe(plan), Version: version})
	c.startRecorded = log.Settle(context.Background()) == nil
	if c.Followed, err = tail.Start(c.Log, plan.follows); err != nil {
		return err
	}
	c.Metrics.WatchFiles(c.Followed.Status)
	if err := c.scheduleBackups(plan.backup); err != nil {
		return err
	}
	return c.listen(plan)
}

func (c *Collector) joinFleet(plan *Plan) error {
	if plan.fleet == nil {
		return nil
	}
	archived, err := plan.config.FleetArchive()
	if err != nil {
		return err
	}
	c.Fleet, err = fleet.Start(c.Log, plan.fleet, fleet.Hooks{
		Raise:   func(log, message string) { c.Alerts.Raise(alert.MirrorBroken, log, message) },
		Clear:   func(log string) { c.Alerts.Clear(alert.MirrorBroken, log) },
		Archive: archived,
	})
	return err
}

func (c *Collector) listen(plan *Plan) error {
	deps := listener.Deps{Log: c.Log, Auth: c.Auth, Failures: c.Failures, Senders: c.Senders, Logger: c.Log.Logger(), Refused: c.Metrics.Refused}
	for _, settings := range plan.listeners {
		started, err := listener.Start(settings, deps)
		if err != nil {
			return err
		}
		c.listeners = append(c.listeners, started)
	}
	c.http = server.New(c.Parts, plan.limits)
	if plan.tls != nil {
		c.http.ReplaceTLS(plan.tls)
	}
	for _, socket := range plan.sockets {
		c.http.Serve(socket, plan.usesTLS(socket))
	}
	return nil
}

// URLs returns where the API answers. A Unix socket is unix:PATH.
func (c *Collector) URLs() (urls []string) {
	for _, socket := range c.initial.sockets {
		switch address := socket.Addr().String(); {
		case socket.Addr().Network() == "unix":
			urls = append(urls, "unix:"+address)
		case c.initial.usesTLS(socket):
			urls = append(urls, "https://"+address)
		default:
			urls = append(urls, "http://"+address)
		}
	}
	return urls
}

// ListenerAddresses returns the address of each [[listener]].
func (c *Collector) ListenerAddresses() (addresses []net.Addr) {
	for _, l := range c.listeners {
		addresses = append(addresses, l.Addr())
	}
	return addresses
}

// FirstToken creates a token with every permission, if the log has never had a token and the
// configuration gives nobody access to read or administer it. Otherwise it returns "". In a fleet,
// only one node creates it.
func (c *Collector) FirstToken(ctx context.Context) (string, error) {
	tokens, err := c.Log.Tokens()
	if err != nil || len(tokens.List()) > 0 || c.initial.credentials.JWT != nil || slices.ContainsFunc(c.initial.credentials.Rules,
		func(r auth.Rule) bool { return r.Has(authz.Read) || r.Has(authz.Admin) }) {
		return "", err
	}
	if c.Fleet != nil {
		ctx, cancel := context.WithTimeout(ctx, shutdownTimeout)
		defer cancel()
		if first, err := c.Fleet.ClaimFirstToken(ctx); !first {
			return "", err
		}
	}
	secret, _, err := c.Log.CreateToken(ctx, engine.Actor{}, "admin", authz.Grant{Allow: authz.Permissions(), Tenant: authz.AllTenants}, 0)
	return secret, err
}

// Stop lets the work in progress finish, and leaves the log open. The sources stop first, since
// they use the other parts.
func (c *Collector) Stop() error {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	var stopping sync.WaitGroup
	errs := make([]error, len(c.listeners)+1)
	for i, l := range c.listeners {
		stopping.Go(func() { errs[i] = l.Shutdown(ctx) })
	}
	stopping.Go(func() { c.Followed.Shutdown(ctx) })
	if c.backups != nil {
		stopping.Go(func() { c.backups.Close(ctx) })
	}
	if c.http != nil {
		c.http.Shutdown(ctx)
	}
	if c.controlSocket != nil {
		errs[len(c.listeners)] = c.controlSocket.Shutdown(ctx)
	}
	stopping.Wait()
	if c.Fleet != nil {
		errs = append(errs, c.Fleet.Close())
	}
	if c.Senders != nil {
		errs = append(errs, c.Senders.Close())
	}
	c.Failures.Close()
	if c.Alerts != nil {
		c.Alerts.Close()
	}
	if log, err := c.Log.Store(); err == nil && c.startRecorded {
		log.Notice(system.Stopped{})
	}
	if c.archiver != nil {
		c.archiver.Close()
		c.archiver.ReportOpenSegment()
	}
	return errors.Join(errs...)
}
