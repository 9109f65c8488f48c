package config

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
)

// ClientTLS is the tls table of something that connects: how to verify the server, and which
// certificate to present.
type ClientTLS struct {
	CA             string   `toml:"ca"` // the default is the system's roots
	Cert           string   `toml:"cert"`
	Key            string   `toml:"key"`
	ServerName     string   `toml:"server_name"`
	VerifyHostname *bool    `toml:"verify_hostname"`
	MinVersion     string   `toml:"min_version"`
	MaxVersion     string   `toml:"max_version"`
	Pins           []string `toml:"pins"` // base64 SHA-256 of a SubjectPublicKeyInfo in the chain
}

// ClientTLS returns the settings of a table, or nil if there is no table.
func (c *Config) ClientTLS(t *ClientTLS) (_ *tls.Config, err error) {
	if t == nil {
		return nil, nil
	}
	settings := &tls.Config{ServerName: t.ServerName}
	if settings.MinVersion, err = tlsVersion("min_version", t.MinVersion, tls.VersionTLS12); err != nil {
		return nil, err
	}
	if settings.MaxVersion, err = tlsVersion("max_version", t.MaxVersion, tls.VersionTLS13); err != nil {
		return nil, err
	}
	if settings.MinVersion > settings.MaxVersion {
		return nil, errors.New("tls.min_version is above tls.max_version")
	}
	if settings.RootCAs, err = c.certPool("tls.ca", t.CA); err != nil {
		return nil, err
	}
	if (t.Cert == "") != (t.Key == "") {
		return nil, errors.New("tls.cert and tls.key go together; they may name the same file")
	}
	if t.Cert != "" {
		pair, err := tls.LoadX509KeyPair(c.Path(t.Cert), c.Path(t.Key))
		if err != nil {
			return nil, fmt.Errorf("tls.cert and tls.key: %w", err)
		}
		settings.Certificates = []tls.Certificate{pair}
	}
	pins, err := parsePins(t.Pins)
	// Go has no switch for the host name alone, so then the chain is verified here.
	settings.InsecureSkipVerify = turnedOff(t.VerifyHostname)
	settings.VerifyConnection = func(state tls.ConnectionState) (err error) {
		chains := state.VerifiedChains
		if settings.InsecureSkipVerify {
			options := x509.VerifyOptions{Roots: settings.RootCAs, Intermediates: x509.NewCertPool()}
			for _, certificate := range state.PeerCertificates[1:] {
				options.Intermediates.AddCert(certificate)
			}
			chains, err = state.PeerCertificates[0].Verify(options)
		}
		pinned := func(c *x509.Certificate) bool { return slices.Contains(pins, sha256.Sum256(c.RawSubjectPublicKeyInfo)) }
		if err == nil && pins != nil && !slices.ContainsFunc(slices.Concat(chains...), pinned) {
			return errors.New("no certificate in the server's chain matches tls.pins")
		}
		return err
	}
	return settings, err
}

func tlsVersion(key, text string, otherwise uint16) (uint16, error) {
	switch text {
	case "":
		return otherwise, nil
	case "1.2", "TLSv1.2":
		return tls.VersionTLS12, nil
	case "1.3", "TLSv1.3":
		return tls.VersionTLS13, nil
	}
	return 0, fmt.Errorf(`tls.%s must be "1.2" or "1.3"`, key)
}

func (c *Config) certPool(key, path string) (*x509.CertPool, error) {
	if path == "" {
		return nil, nil
	}
	text, err := os.ReadFile(c.Path(path))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", key, err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s: %s holds no certificate in PEM", key, path)
	}
	return pool, nil
}

func parsePins(texts []string) (pins [][sha256.Size]byte, err error) {
	if texts != nil && len(texts) == 0 {
		return nil, errors.New("tls.pins is empty; leave it out to pin nothing")
	}
	for _, text := range texts {
		pin, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(text, "sha256/"))
		if err != nil || len(pin) != sha256.Size {
			return nil, fmt.Errorf("tls.pins: %q is not a SHA-256 in base64", text)
		}
		pins = append(pins, [sha256.Size]byte(pin))
	}
	return pins, nil
}
