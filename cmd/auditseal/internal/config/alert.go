package config

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/internal/codec/tomlfile"
)

// Alerting is the [alerts] section.
type Alerting struct {
	MaxDelay       Duration `toml:"max_delay"`
	VerifyInterval Period   `toml:"verify_interval"`
}

// An AlertRule is one [[alert]].
type AlertRule struct {
	Name    string   `toml:"name"`
	Enable  *bool    `toml:"enable"`
	Match   Names    `toml:"match"`
	GroupBy string   `toml:"group_by"`
	Count   *int64   `toml:"count"`
	Window  Duration `toml:"window"`
}

// Alerts returns the settings of the alerts, checked.
func (c *Config) Alerts() (alert.Settings, error) {
	settings := alert.Settings{MaxDelay: c.Alerting.MaxDelay.Duration, VerifyInterval: c.Alerting.VerifyInterval.Duration}
	for _, section := range c.Alert {
		rule := alert.Rule{
			Name: section.Name, Disabled: turnedOff(section.Enable),
			Match: section.Match, GroupBy: section.GroupBy, Window: section.Window.Duration,
		}
		if section.Count != nil {
			rule.Count = cmp.Or(*section.Count, -1) // a written 0 is a mistake, not the default
		}
		settings.Rules = append(settings.Rules, rule)
	}
	err := settings.Check()
	if bad, ok := errors.AsType[*alert.RuleError](err); ok && bad.Index < len(c.alertLocations) {
		err = fmt.Errorf("%s: %w", c.alertLocations[bad.Index], err)
	}
	return settings, err
}

// locateAlerts notes the line of each [[alert]].
func (c *Config) locateAlerts(name string, text []byte) {
	_, sections := tomlfile.Extract(text, "alert")
	for _, section := range sections {
		c.alertLocations = append(c.alertLocations, locationOf(name, section))
	}
}
