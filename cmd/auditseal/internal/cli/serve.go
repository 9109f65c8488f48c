package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/collector"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/storage/folder"
)

type serveFlags struct {
	listen         []string
	allowPlaintext bool
	demo           bool
	openSegment    bool
}

func (a *app) serveCommand() *cobra.Command {
	var f serveFlags
	command := &cobra.Command{
		Use:   "serve",
		Short: "Run the collector: take events over HTTP and sockets, and serve the viewer",
		Long: `Run the collector on the log, which it creates if need be. The first start prints an
admin token, once. The other commands go on working, through its Unix socket.

SIGTERM lets what has begun finish. SIGHUP reloads sinks, catalogs, alerts,
credentials and certificates, and keeps the old ones if the file is bad.`,
		Example: `  auditseal serve
  auditseal serve --demo
  auditseal serve --config auditseal.toml --listen :7420`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if f.demo {
				return a.runDemo(command, &f)
			}
			return a.runServe(command.Context(), &f, a.printWelcome)
		},
	}
	flags := command.Flags()
	flags.StringArrayVar(&f.listen, "listen", nil, "the `address`, HOST:PORT or unix:PATH (default "+collector.DefaultAddress+")")
	flags.BoolVar(&f.allowPlaintext, "allow-plaintext", false, "listen beyond loopback without TLS, behind a proxy that has it")
	addOpenSegmentFlag(command, &f.openSegment)
	flags.BoolVar(&f.demo, "demo", false, "try the viewer on a temporary log of invented activity")
	return command
}

// runServe calls begin once the collector runs, and stops it when ctx ends or begin fails.
func (a *app) runServe(ctx context.Context, f *serveFlags, begin func(context.Context, *collector.Collector) error) error {
	signal.Ignore(syscall.SIGHUP) // until there is something to reload
	plan, err := collector.NewPlan(a.config)
	if err != nil {
		return err
	}
	if err := includeOpenSegment(plan.Archive(), f.openSegment); err != nil {
		return err
	}
	opts, err := a.options()
	if err != nil {
		return err
	}
	if err := a.requireConfig(); err != nil {
		return err
	}
	if err := plan.Bind(f.listen, f.allowPlaintext); err != nil {
		return err
	}
	defer plan.Release()
	opts.Logger = a.timedLogger()
	if err := a.config.AddSinks(&opts, a.dir); err != nil {
		return err
	}
	created := !a.exists() && !opts.NoFolder && !f.demo
	return a.withOpenLog(opts, func(log *control.Log) error {
		running, err := collector.Start(log, plan, version())
		if err != nil {
			return err
		}
		stopReloading := onHangup(func() { a.reload(running) })
		if created {
			a.sayf("Created the log %s. Keep a copy of %s elsewhere: with it, anyone can verify the log.", log.ID(), filepath.Join(a.dir, folder.PublicKeys))
		}
		if err = begin(ctx, running); err == nil {
			<-ctx.Done()
		}
		stopReloading()
		a.sayf("Stopping.")
		return errors.Join(err, running.Stop())
	})
}

func (a *app) printWelcome(ctx context.Context, running *collector.Collector) error {
	token, err := running.FirstToken(ctx)
	if err != nil {
		a.sayf("auditseal: cannot create the first token; try `auditseal token create`: %v", err)
	}
	urls := running.URLs()
	if token != "" {
		a.sayf("This is the first admin token. It is shown only once:")
		a.sayf("  %s", token)
		a.sayf("Send an event:")
		a.sayf(`  curl %s -H 'Authorization: Bearer %s' -d '{"action":"invoice.void","outcome":"success","principal":"ana"}'`, curlTarget(urls[0], "/v1/events"), token)
	}
	if _, key := running.Fleet.Witness(); key != "" {
		a.sayf("Witnessing the fleet at %s/witness, with the key %s", urls[0], key)
	}
	for _, address := range running.ListenerAddresses() {
		a.sayf("Taking lines on %s", address)
	}
	a.sayAddresses(urls)
	return nil
}

func (a *app) sayAddresses(urls []string) {
	if at := slices.IndexFunc(urls, func(url string) bool { return !strings.HasPrefix(url, "unix:") }); at >= 0 {
		a.sayf("The viewer is at %s", curlTarget(urls[at], "/"))
	}
	for _, url := range urls {
		a.sayf("Listening on %s", url)
	}
}

// curlTarget returns the arguments with which curl on this machine reaches a route.
func curlTarget(url, route string) string {
	if path, ok := strings.CutPrefix(url, "unix:"); ok {
		return "--unix-socket " + shellQuote(path) + " http://localhost" + route
	}
	scheme, address, _ := strings.Cut(url, "://")
	if host, port, _ := net.SplitHostPort(address); net.ParseIP(host).IsUnspecified() {
		address = net.JoinHostPort("localhost", port)
	}
	return fmt.Sprint(scheme, "://", address, route)
}

func (a *app) reload(running *collector.Collector) {
	logger := running.Log.Logger()
	switch outcome, err := running.Reload(a.configPath); {
	case err != nil:
		logger.Error("auditseal: the reload failed, and the old settings stay", "generation", outcome.Generation, "error", outcome.Error)
	case outcome.NeedsRestart != nil:
		logger.Warn("auditseal: reloaded, but some changes need a restart", "generation", outcome.Generation, "unchanged", strings.Join(outcome.NeedsRestart, ","))
	default:
		logger.Info("auditseal: reloaded", "generation", outcome.Generation)
	}
}
