package config

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func alertsOf(t *testing.T, text string) (alert.Settings, error) {
	path := filepath.Join(t.TempDir(), "a.toml")
	logtest.Check(t, os.WriteFile(path, []byte(text), 0o600))
	c, err := Load(path)
	if err != nil {
		return alert.Settings{}, err
	}
	return c.Alerts()
}

func TestAlerts(t *testing.T) {
	got, err := alertsOf(t, `
alerts = { verify_interval = "never", max_delay = "1h" }
[[alert]]
name = "voids"
match = "action=invoice.void"
group_by = "principal"
count = 3
window = "1d"
[[alert]]
name = "role-denied"
enable = false
match = ["action=a", "action=b"]`)
	want := alert.Settings{MaxDelay: time.Hour, VerifyInterval: auditseal.Never, Rules: []alert.Rule{
		{Name: "voids", Match: []string{"action=invoice.void"}, GroupBy: "principal", Count: 3, Window: 24 * time.Hour},
		{Name: "role-denied", Disabled: true, Match: []string{"action=a", "action=b"}},
	}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAlertMistakes(t *testing.T) {
	for text, want := range map[string]string{
		`match = "a"`:                                 "needs a name",
		`name = "first"`:                              "two of this name",
		`name = "denial-spikes"`:                      "did you mean the built-in denial-spike?",
		`name = "x"; match = ""`:                      "no terms",
		`name = "x"; match = []`:                      "empty list",
		`name = "x"; match = "outcome=no"`:            "an outcome is",
		`name = "x"; match = "a"; group_by = "princ"`: "group_by",
		`name = "denial-spike"; count = 0`:            "1 or more",
		`name = "denial-spike"; window = "1ms"`:       "window must be",
		`name = "sink-behind"; match = "a"`:           "takes no match",
		`name = "log-damaged"; count = 2`:             "only be enabled or disabled",
	} {
		_, err := alertsOf(t, "[[alert]]\nname = 'first'\nmatch = 'a'\n[[alert]]\n"+strings.ReplaceAll(text, "; ", "\n"))
		if err == nil || !strings.Contains(err.Error(), "a.toml:4: ") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
