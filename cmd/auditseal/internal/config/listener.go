package config

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/listener"
	"github.com/auditseal/auditseal/internal/util/units"
)

// Listener is one [[listener]].
type Listener struct {
	Name           string     `toml:"name"`
	Enable         *bool      `toml:"enable"`
	Address        string     `toml:"address"`
	Protocol       string     `toml:"protocol"`
	Timezone       string     `toml:"timezone"`
	Ack            *bool      `toml:"ack"`
	From           string     `toml:"from"`
	AllowAnyone    bool       `toml:"allow_anyone"`
	Tenant         string     `toml:"tenant"`
	Mode           string     `toml:"mode"`
	MaxConnections uint16     `toml:"max_connections"`
	TLS            *ServerTLS `toml:"tls"`
}

// Listeners returns the settings of the listeners that are enabled. Their names are distinct.
func (c *Config) Listeners() (all []listener.Settings, err error) {
	for i, section := range c.Listener {
		if turnedOff(section.Enable) {
			continue
		}
		settings, err := c.listener(&section)
		if err == nil && slices.ContainsFunc(all, func(other listener.Settings) bool { return other.Name == settings.Name }) {
			err = errors.New("there are two of that name; give each its own")
		}
		if err != nil {
			return nil, fmt.Errorf("listener %s: %w", cmp.Or(settings.Name, strconv.Itoa(i+1)), err)
		}
		all = append(all, settings)
	}
	return all, nil
}

func (c *Config) listener(l *Listener) (settings listener.Settings, err error) {
	settings = listener.Settings{
		Name: cmp.Or(l.Name, l.Address), Address: l.Address, NoAck: turnedOff(l.Ack),
		AllowAnyone: l.AllowAnyone, Tenant: l.Tenant, MaxConnections: int(l.MaxConnections),
	}
	if settings.Input, err = c.Input(l.From); err != nil {
		return settings, err
	}
	if err := l.applyProtocol(&settings); err != nil {
		return settings, err
	}
	if path, unix := strings.CutPrefix(l.Address, "unix:"); unix {
		settings.Address = "unix:" + c.Path(path)
	}
	if l.Mode != "" {
		mode, err := strconv.ParseUint(l.Mode, 8, 9)
		if err != nil || mode == 0 {
			return settings, errors.New(`mode must be permissions in octal, such as "0660"`)
		}
		settings.Mode = fs.FileMode(mode)
	}
	if settings.TLS, err = c.ServerTLS(l.TLS); err != nil {
		return settings, err
	}
	return settings, settings.Check()
}

// applyProtocol sets what the listener speaks, and the zone of times that name none.
func (l *Listener) applyProtocol(settings *listener.Settings) (err error) {
	switch settings.Syslog = l.Protocol == "syslog"; {
	case !settings.Syslog && l.Protocol != "" && l.Protocol != "lines":
		return errors.New(`protocol must be "lines" or "syslog"; OTLP goes to the server's POST /v1/logs`)
	case settings.Syslog && l.Ack != nil && *l.Ack:
		return errors.New("syslog has no acknowledgements; leave out ack")
	case l.Timezone == "":
		return nil
	}
	if settings.Input.Zone, err = units.ParseZone(l.Timezone); err != nil {
		return fmt.Errorf("timezone: %w", err)
	}
	return nil
}
