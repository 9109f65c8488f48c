package config

import (
	"bytes"
	"slices"

	"github.com/pelletier/go-toml/v2"
)

// Text returns the file as it was read.
func (c *Config) Text() []byte { return c.text }

// NeedsRestart names the settings that differ from those of a running server,
// and that a reload does not change.
func (c *Config) NeedsRestart(running *Config) (names []string) {
	for _, setting := range []struct {
		name string
		same bool
	}{
		{"secret_names", slices.Equal(c.SecretNames, running.SecretNames)},
		{"mappings", slices.Equal(c.Mappings, running.Mappings)},
		{"not_secret", slices.Equal(c.NotSecret, running.NotSecret)},
		{"digest", slices.Equal(c.Digest, running.Digest)},
		{"protect", slices.Equal(c.Protect, running.Protect) && c.ProtectBy == running.ProtectBy},
		{"log", sameTOML(c.Log, running.Log)},
		{"retention", c.Retention == running.Retention},
		{"delivery", sameTOML(c.Delivery, running.Delivery)},
		{"server", sameTOML(c.Server.withoutCertificates(), running.Server.withoutCertificates())},
		{"fleet", (c.Fleet == nil) == (running.Fleet == nil) && (c.Fleet == nil || sameTOML(*c.Fleet, *running.Fleet))},
		{"witness", slices.EqualFunc(c.Witness, running.Witness, sameTOML)},
		{"archive", (c.Archive == nil) == (running.Archive == nil) && (c.Archive == nil || sameTOML(c.Archive, running.Archive))},
		{"backup", (c.Backup == nil) == (running.Backup == nil) && (c.Backup == nil || sameTOML(c.Backup, running.Backup))},
		{"follow", slices.EqualFunc(c.Follow, running.Follow, sameTOML)},
		{"listener", slices.EqualFunc(c.Listener, running.Listener, func(a, b Listener) bool {
			a.TLS, b.TLS = a.TLS.emptied(), b.TLS.emptied()
			return sameTOML(a, b)
		})},
	} {
		if !setting.same {
			names = append(names, setting.name)
		}
	}
	return names
}

// sameTOML compares two sections as TOML, which leaves out the text of a literal secret.
func sameTOML[T any](a, b T) bool {
	first, err := toml.Marshal(a)
	second, otherErr := toml.Marshal(b)
	return err == nil && otherErr == nil && bytes.Equal(first, second)
}

func (s Server) withoutCertificates() Server {
	s.TLS = s.TLS.emptied()
	return s
}

// emptied keeps only whether there is a table: a reload can change certificates, but cannot turn TLS on or off.
func (t *ServerTLS) emptied() *ServerTLS {
	if t == nil {
		return nil
	}
	return &ServerTLS{}
}
