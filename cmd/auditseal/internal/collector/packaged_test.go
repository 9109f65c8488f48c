package collector_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"testing"

	"filippo.io/age"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/collector"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/internal/testutil/certtest"
)

func TestThePackagedConfiguration(t *testing.T) {
	read := func(path string) []byte {
		content, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return content
	}
	shipped := read("../../../../packaging/deb/auditseal.toml")
	identity := certtest.Root(t).Issue(t, "127.0.0.1")
	cert, key := read(identity.CertFile), read(identity.KeyFile)
	backupKey, err := age.GenerateX25519Identity()
	if err != nil {
		t.Fatal(err)
	}
	for _, test := range []struct {
		name  string
		text  []byte
		sinks []string
	}{
		{"as shipped", shipped, nil},
		{"with its examples", regexp.MustCompile(`(?m)^#(\S)`).ReplaceAll(shipped, []byte("$1")), []string{"copy", "siem"}},
	} {
		t.Run(test.name, func(t *testing.T) {
			dir := t.TempDir()
			token := []byte("kq3Zr8Xw1Lm5Tb7Yc2Vn9Hd4")
			for name, content := range map[string][]byte{
				"auditseal.toml": test.text, "siem.token": token, "deploy.token": token, "collector.pem": cert, "collector.key": key,
				"recipients.txt": []byte(backupKey.Recipient().String()),
			} {
				if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
					t.Fatal(err)
				}
			}
			loaded, err := config.Load(filepath.Join(dir, "auditseal.toml"))
			if err != nil {
				t.Fatal(err)
			}
			if _, err := loaded.Options(); err != nil {
				t.Error(err)
			}
			if _, err := collector.NewPlan(loaded); err != nil { // it binds and dials nothing
				t.Error(err)
			}
			if got := loaded.SinkNames(); !slices.Equal(got, test.sinks) {
				t.Errorf("the sinks are %q, want %q", got, test.sinks)
			}
			if got := loaded.Addresses(); !slices.Equal(got, []string{"127.0.0.1:7420"}) {
				t.Errorf("it listens on %q, want loopback alone", got)
			}
		})
	}
}
