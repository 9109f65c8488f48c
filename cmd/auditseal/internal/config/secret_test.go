package config

import (
	"fmt"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/tomlfile"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestSecrets(t *testing.T) {
	c := &Config{dir: t.TempDir()}
	logtest.Write(t, c.dir, "token", []byte("\uFEFFhunter2\r\n"))
	logtest.Write(t, c.dir, "blank", []byte("\n"))
	t.Setenv("AUDITSEAL_TEST_TOKEN", "hunter2")
	t.Setenv("AUDITSEAL_TEST_BLANK", "")
	for _, test := range []struct{ text, value, complaint string }{
		{``, "", ""},
		{`token = "hunter2"`, "hunter2", ""},
		{`token = { file = "token" }`, "hunter2", ""},
		{`token.env = "AUDITSEAL_TEST_TOKEN"`, "hunter2", ""},
		{`token = ""`, "", ""},
		{`token = { file = "blank" }`, "", "token: blank is empty"},
		{`token = { file = "absent" }`, "", "token: open "},
		{`token = { env = "AUDITSEAL_TEST_BLANK" }`, "", "token: the environment variable AUDITSEAL_TEST_BLANK is not set"},
		{`token = { file = "token", env = "AUDITSEAL_TEST_TOKEN" }`, "", "not both"},
		{`token = { value = "hunter2" }`, "", "unknown key"},
		{`token = ["hunter2"]`, "", "wrong type"},
		{`token = "hunter2`, "", "a.toml:1"},
		{`token = hunter2`, "", "a.toml:1"},
	} {
		var document struct {
			Token Secret `toml:"token"`
		}
		value, err := "", tomlfile.Decode("a.toml", []byte(test.text), &document)
		if err == nil {
			value, err = c.ReadSecret("token", document.Token)
			if document.Token.IsSet() != (test.text != "") {
				t.Errorf("%s: IsSet is wrong", test.text)
			}
		}
		if value != test.value || (err != nil) != (test.complaint != "") || !strings.Contains(fmt.Sprint(err), test.complaint) {
			t.Errorf("%s: got %q, %v", test.text, value, err)
		}
		if shown := fmt.Sprintf("%v %+v %#v %v", document, document, document, err); strings.Contains(shown, "hunter2") {
			t.Errorf("%s: the secret shows in %s", test.text, shown)
		}
	}
}
