package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/collector"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/demo"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/engine"
)

// runDemo serves a log of its own, whatever the environment names, and removes it at the end.
func (a *app) runDemo(command *cobra.Command, f *serveFlags) (err error) {
	if command.Flags().Changed("dir") || command.Flags().Changed("config") {
		return errors.New("--demo makes a temporary log with settings of its own; leave out --dir and --config")
	}
	home, err := os.MkdirTemp("", "auditseal-demo-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(home)) }()
	a.dir, a.configPath = filepath.Join(home, "log"), filepath.Join(home, "auditseal.toml")
	if err := os.WriteFile(a.configPath, []byte(demo.Settings), 0o600); err != nil {
		return err
	}
	if a.config, err = config.Load(a.configPath); err != nil {
		return err
	}
	return a.runServe(command.Context(), f, a.showDemo)
}

func (a *app) showDemo(ctx context.Context, running *collector.Collector) error {
	setup := context.WithoutCancel(ctx) // it is brief, and an interrupt is no failure
	admin, err := running.FirstToken(setup)
	if err != nil {
		return err
	}
	grant := authz.Grant{Allow: []authz.Permission{authz.Read, authz.Export}, Tenant: demo.Tenant}
	customer, _, err := running.Log.CreateToken(setup, engine.Actor{}, demo.Tenant+"-auditor", grant, 0)
	if err == nil {
		err = demo.Fill(setup, running.Log, time.Now())
	}
	if err == nil {
		_, err = running.Alerts.Verify(setup)
	}
	if err != nil {
		return fmt.Errorf("fill the demo's log: %w", err)
	}
	a.sayf("This is a demo. Its activity is invented, and its log, %s, is removed when you stop it.", a.dir)
	a.sayf("Sign in with this token to see everything:")
	a.sayf("  %s", admin)
	a.sayf("Or with this one, to see what the customer %s sees:", demo.Tenant)
	a.sayf("  %s", customer)
	a.sayAddresses(running.URLs())
	return demo.KeepWriting(ctx, running.Log)
}
