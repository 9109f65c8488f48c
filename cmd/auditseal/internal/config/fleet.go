package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/util/natslogin"
	"github.com/auditseal/auditseal/sink"
)

// Fleet is the [fleet] section.
type Fleet struct {
	URL         Names      `toml:"url"`
	Credentials Secret     `toml:"credentials"`
	Token       Secret     `toml:"token"`
	User        Secret     `toml:"user"`
	Password    Secret     `toml:"password"`
	TLS         *ClientTLS `toml:"tls"`

	Name       string   `toml:"name"`
	Replicas   uint8    `toml:"replicas"`
	Keep       Duration `toml:"keep"`
	Node       string   `toml:"node"`
	Mirror     Names    `toml:"mirror"`
	Keys       []string `toml:"keys"`
	PinnedOnly bool     `toml:"pinned_only"`
	Witness    bool     `toml:"witness"`
}

// FleetSettings returns nil if there is no [fleet].
func (c *Config) FleetSettings() (*fleet.Settings, error) {
	if c.Fleet == nil {
		return nil, nil
	}
	settings, err := c.fleetSettings(c.Fleet)
	if err != nil {
		return nil, fmt.Errorf("[fleet]: %w", err)
	}
	return settings, nil
}

func (c *Config) fleetSettings(f *Fleet) (*fleet.Settings, error) {
	if c.Log.NoFolder() {
		return nil, errors.New("a node needs a folder; leave out folder = false")
	}
	host, _ := os.Hostname() // without one, Check asks for a name
	r := resolver{config: c}
	settings := &fleet.Settings{
		Login: natslogin.Login{
			Credentials: []byte(r.secret("credentials", f.Credentials)), Token: r.secret("token", f.Token),
			User: r.secret("user", f.User), Password: r.secret("password", f.Password),
		},
		TLS: r.tls(f.TLS), Name: cmp.Or(f.Name, "auditseal"), Replicas: cmp.Or(int(f.Replicas), 3), Keep: f.Keep.Duration,
		Node: cmp.Or(f.Node, host), Mirror: f.Mirror, PinnedOnly: f.PinnedOnly, Witness: f.Witness, Archived: c.Archive != nil,
	}
	if f.Mirror == nil {
		settings.Mirror = []string{fleet.MirrorAll}
	}
	for _, list := range f.URL {
		for address := range strings.SplitSeq(list, ",") {
			settings.URLs = append(settings.URLs, strings.TrimSpace(address))
		}
	}
	for _, path := range f.Keys {
		text, err := os.ReadFile(c.Path(path))
		if err != nil {
			return nil, fmt.Errorf("keys: %w", err)
		}
		public, err := keys.ParsePublic(text)
		if err != nil {
			return nil, fmt.Errorf("keys: %s is %w", path, err)
		}
		settings.Keys = append(settings.Keys, public)
	}
	return settings, cmp.Or(r.err, settings.Check())
}

// A fleetSection makes publishing to the fleet one more sink, so that it has a position, can
// confirm records, and holds pruning back.
type fleetSection struct {
	Route
	host Host
}

var _ hostedSection = (*fleetSection)(nil)

func (c *Config) addFleetSink(path string) error {
	for _, section := range c.sinks {
		if strings.EqualFold(section.route().Name, control.FleetSink) {
			return fmt.Errorf("%s: the name %s is kept for the [fleet] section; choose another", section.location, control.FleetSink)
		}
	}
	if c.Fleet != nil {
		c.sinks = append(c.sinks, locatedSink{&fleetSection{Route: Route{Name: control.FleetSink}}, path})
	}
	return nil
}

func (s *fleetSection) prepare(_ *Config, host Host, _ map[string]string) error {
	s.host = host
	return nil
}

func (s *fleetSection) open(c *Config) (sink.Sink, error) {
	settings, err := c.FleetSettings()
	if err != nil {
		return nil, err
	}
	return fleet.NewPublisher(settings, s.host.Logger)
}

// FleetArchive returns where mirrors find the records that have expired from the stream, or nil.
func (c *Config) FleetArchive() (fleet.Archive, error) {
	opened, err := c.OpenArchive()
	if opened == nil {
		return nil, err
	}
	return opened.Folder, nil
}
