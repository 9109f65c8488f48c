package config

import (
	"fmt"
	"os"
	"strings"

	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/pasted"
	"github.com/auditseal/auditseal/internal/witness/cosign"
	"github.com/auditseal/auditseal/witness"
)

// Witness is one [[witness]]: a witness that this log's checkpoints go to.
type Witness struct {
	URL      string     `toml:"url"`
	Key      string     `toml:"key"`
	TLS      *ClientTLS `toml:"tls"`
	Interval Duration   `toml:"interval"`
}

// Witnessing is the [witnessing] section, for being a witness of other logs.
type Witnessing struct {
	Logs           []string   `toml:"logs"`
	State          string     `toml:"state"`
	Name           string     `toml:"name"`
	Listen         string     `toml:"listen"`
	AllowPlaintext bool       `toml:"allow_plaintext"`
	TLS            *ServerTLS `toml:"tls"`
}

// WitnessOptions returns checked options for [witness.Start], without OnConflict.
func (c *Config) WitnessOptions() (opts witness.Options, err error) {
	keys, err := c.WitnessKeys()
	if err != nil {
		return opts, err
	}
	for i, w := range c.Witness {
		tlsConfig, err := c.ClientTLS(w.TLS)
		if err != nil {
			return opts, fmt.Errorf("witness %d: %w", i+1, err)
		}
		opts.Witnesses = append(opts.Witnesses, witness.Witness{URL: w.URL, Key: keys[i], TLS: tlsConfig, Interval: w.Interval.Duration})
	}
	return opts, opts.Check()
}

// WitnessKeys returns the key of each [[witness]], as the log's folder knows it.
func (c *Config) WitnessKeys() (keys []string, err error) {
	for i, w := range c.Witness {
		key, err := c.WitnessKey(w.Key)
		if err != nil {
			return nil, fmt.Errorf("witness %d: key: %w", i+1, err)
		}
		keys = append(keys, key.Text)
	}
	return keys, nil
}

// WitnessKey is [Config.VerifierKey] for the key of a witness, which it also parses.
func (c *Config) WitnessKey(keyOrPath string) (cosign.Key, error) {
	text, err := c.VerifierKey(keyOrPath)
	if err != nil {
		return cosign.Key{}, err
	}
	return cosign.ParseKey(text)
}

var looksLikeKey = lazy.Regexp(`^$|\+[0-9a-f]{8}\+`)

// VerifierKey takes a verifier key, or the path of a file whose first line is one, and returns the key.
func (c *Config) VerifierKey(keyOrPath string) (string, error) {
	if looksLikeKey().MatchString(keyOrPath) {
		return pasted.Line(keyOrPath), nil
	}
	text, err := os.ReadFile(c.Path(keyOrPath))
	if err != nil {
		return "", fmt.Errorf("neither a verifier key, which has the form NAME+HASH+KEY, nor a file with one: %w", err)
	}
	first, _, _ := strings.Cut(string(pasted.Text(text)), "\n")
	return first, nil
}
