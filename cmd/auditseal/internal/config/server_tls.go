package config

import (
	"crypto/tls"
	"errors"
	"fmt"
)

// ServerTLS is the tls table of something that listens: its certificate, and the CA that client
// certificates must come from.
type ServerTLS struct {
	Cert       string `toml:"cert"`
	Key        string `toml:"key"`
	ClientCA   string `toml:"client_ca"`
	MinVersion string `toml:"min_version"`
}

// ServerTLS returns the settings of a table, or nil if there is no table.
// With client_ca, a client's certificate is verified if it shows one.
func (c *Config) ServerTLS(t *ServerTLS) (*tls.Config, error) {
	if t == nil {
		return nil, nil
	}
	if t.Cert == "" || t.Key == "" {
		return nil, errors.New("tls.cert and tls.key are both needed; they may name the same file")
	}
	pair, err := tls.LoadX509KeyPair(c.Path(t.Cert), c.Path(t.Key))
	if err != nil {
		return nil, fmt.Errorf("tls.cert and tls.key: %w", err)
	}
	settings := &tls.Config{Certificates: []tls.Certificate{pair}}
	if settings.MinVersion, err = tlsVersion("min_version", t.MinVersion, tls.VersionTLS12); err != nil {
		return nil, err
	}
	if settings.ClientCAs, err = c.certPool("tls.client_ca", t.ClientCA); err != nil {
		return nil, err
	}
	if settings.ClientCAs != nil {
		settings.ClientAuth = tls.VerifyClientCertIfGiven
	}
	return settings, nil
}
