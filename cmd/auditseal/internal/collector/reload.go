package collector

import (
	"context"
	"errors"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/sink"
)

// describe returns what the log records about a configuration that has come into force.
func (c *Collector) describe(plan *Plan) system.Configured {
	return system.Configured{
		Generation: c.generation, Digest: c.Log.Digest(plan.config.Text()), Sinks: plan.config.SinkNames(),
		NeedsRestart: plan.config.NeedsRestart(c.initial.config),
	}
}

// Reload reads the configuration again. If any of it is bad, all the old
// settings stay. Either outcome is recorded.
func (c *Collector) Reload(path string) (outcome system.Configured, err error) {
	plan, err := c.apply(path)
	if err == nil {
		c.generation++
		outcome = c.describe(plan)
	} else {
		// The signal may have come from logrotate, which needs the sinks reopened whatever the configuration says.
		err = errors.Join(err, c.Log.ReopenSinks(context.Background()))
		outcome = system.Configured{Generation: c.generation, Error: c.Log.Quote(err.Error())}
	}
	if _, recordErr := c.Log.Record(context.Background(), engine.Actor{}, outcome); errors.Is(recordErr, auditseal.ErrNotAvailable) {
		log, _ := c.Log.Store() // it is open
		log.Notice(outcome)
	}
	return outcome, err
}

// apply loads the file and puts it in force. Every step that can fail comes before any other setting changes.
func (c *Collector) apply(path string) (*Plan, error) {
	loaded, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	plan, err := NewPlan(loaded)
	if err != nil {
		return nil, err
	}
	options, err := loaded.Options()
	if err != nil {
		return nil, err
	}
	useCatalogs, err := c.Log.PrepareCatalogs(options.Catalogs)
	if err != nil {
		return nil, err
	}
	host := config.Host{Folder: c.Log.Path(), Logger: c.Log.Logger()}
	// This is the last step that can fail.
	if err := c.Log.ReplaceSinks(func() ([]sink.Route, error) { return loaded.Routes(host) }); err != nil {
		return nil, err
	}
	useCatalogs()
	c.Auth.Replace(plan.credentials)
	c.Alerts.Replace(plan.alerts)
	c.Senders.Replace(plan.senders)
	if plan.tls != nil {
		c.http.ReplaceTLS(plan.tls)
	}
	for i, l := range c.listeners {
		if certificates := plan.listenerTLS(&c.initial.listeners[i]); certificates != nil {
			l.ReplaceTLS(certificates)
		}
	}
	return plan, nil
}
