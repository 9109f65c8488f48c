package config

import (
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestSyslogListenerSettings(t *testing.T) {
	const address = "127.0.0.1:6514"
	c := &Config{Listener: []Listener{{Address: address, AllowAnyone: true, Protocol: "syslog", Timezone: "Europe/Paris"}}}
	all, err := c.Listeners()
	logtest.Check(t, err)
	if !all[0].Syslog || all[0].Input.Zone.String() != "Europe/Paris" {
		t.Errorf("%+v", all[0])
	}
	for want, section := range map[string]Listener{
		"cannot tell who is sending": {Address: address, Protocol: "syslog"},
		"UDP is not taken":           {Address: "udp:" + address, Protocol: "syslog", AllowAnyone: true},
		"no acknowledgements":        {Address: address, Protocol: "syslog", Ack: new(true)},
		"protocol must be":           {Address: address, Protocol: "otlp"},
		"timezone: ":                 {Address: address, Timezone: "Paris"},
	} {
		c.Listener[0] = section
		if _, err := c.Listeners(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
