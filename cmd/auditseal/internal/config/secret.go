package config

import (
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/auditseal/auditseal/internal/util/pasted"
)

// A Secret is a credential: "the text itself", { file = "path" } or { env = "NAME" }.
type Secret struct {
	File string `toml:"file"`
	Env  string `toml:"env"`

	literal func() string // a function, so that no formatting verb can print the value
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (s *Secret) UnmarshalText(text []byte) error {
	value := string(text)
	s.literal = func() string { return value }
	return nil
}

// IsSet reports whether the configuration has the key at all.
func (s Secret) IsSet() bool { return s.literal != nil || s.File != "" || s.Env != "" }

// ReadSecret returns the value of a secret, or "" if it is not set. key names it in errors.
func (c *Config) ReadSecret(key string, s Secret) (value string, err error) {
	switch {
	case s.literal != nil:
		return s.literal(), nil
	case s.File != "" && s.Env != "":
		err = errors.New("give a file or an environment variable, not both")
	case s.File != "":
		var content []byte
		content, err = os.ReadFile(c.Path(s.File))
		if value = strings.TrimSpace(string(pasted.UTF8(content))); err == nil && value == "" {
			err = fmt.Errorf("%s is empty", s.File)
		}
	case s.Env != "":
		if value = strings.TrimSpace(os.Getenv(s.Env)); value == "" {
			err = fmt.Errorf("the environment variable %s is not set", s.Env)
		}
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", key, err)
	}
	return value, nil
}
