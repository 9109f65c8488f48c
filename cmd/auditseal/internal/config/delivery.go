package config

import (
	"slices"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
)

// Delivery is the [delivery] section.
type Delivery struct {
	Confirm Names    `toml:"confirm"`
	Timeout Duration `toml:"timeout"`
	Drain   Duration `toml:"drain"`
}

// Names are a list of strings, or one string alone.
type Names []string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (n *Names) UnmarshalText(text []byte) error {
	*n = Names{string(text)}
	return nil
}

// AddSinks adds the sinks to opts, for a command that takes events. Other commands run without
// sinks, and their few records wait in the log for the next command that has them.
func (c *Config) AddSinks(opts *auditseal.Options, dir string) (err error) {
	if opts.NoFolder {
		dir = ""
	}
	opts.Delivery.Confirm = c.Delivery.Confirm
	if c.Fleet != nil && c.Delivery.Confirm == nil {
		opts.Delivery.Confirm = []string{auditseal.ConfirmLog, control.FleetSink}
	} else if c.Fleet != nil && !slices.Contains(c.Delivery.Confirm, control.FleetSink) && opts.Logger != nil {
		opts.Logger.Warn(`auditseal: confirm does not name "fleet", so a record can have a receipt and still be lost with this node`)
	}
	opts.Sinks, err = c.Routes(Host{Folder: dir, Logger: opts.Logger})
	return err
}
