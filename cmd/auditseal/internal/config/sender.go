package config

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/sender"
	"github.com/auditseal/auditseal/record"
)

// Sender is one [[sender]].
type Sender struct {
	Name       string   `toml:"name"`
	Key        string   `toml:"key"`
	KeyHistory string   `toml:"key_history"`
	Submitter  string   `toml:"submitter"`
	Filtered   bool     `toml:"filtered"`
	Wait       Duration `toml:"wait"`
}

// Senders returns the senders whose lines are verified. The settings' Folder is left to the caller.
func (c *Config) Senders() (settings sender.Settings, err error) {
	for i, section := range c.Sender {
		s, err := c.sender(&section)
		for _, other := range settings.Senders {
			if err == nil && (other.Name == s.Name || s.Key.Log() != "" && other.Key.Log() == s.Key.Log()) {
				err = fmt.Errorf("it has the name or the key of the sender %s before it", other.Name)
			}
		}
		if err != nil {
			return sender.Settings{}, fmt.Errorf("sender %s: %w", cmp.Or(s.Name, strconv.Itoa(i+1)), err)
		}
		settings.Senders = append(settings.Senders, s)
	}
	return settings, nil
}

func (c *Config) sender(section *Sender) (sender.Sender, error) {
	s := sender.Sender{Name: cmp.Or(section.Name, section.Key), Filtered: section.Filtered, Wait: section.Wait.Duration}
	if section.Submitter != "" {
		kinds := []string{auth.KindCertificate, auth.KindUnixPeer, auth.KindToken, auth.KindJWT, auth.KindNetwork}
		kind, id, _ := strings.Cut(section.Submitter, ":")
		if !slices.Contains(kinds, kind) || id == "" {
			return s, fmt.Errorf(`submitter must be KIND:ID, as in "certificate:billing"; the kinds are %s`, strings.Join(kinds, ", "))
		}
		s.Submitter = record.Party{Kind: kind, ID: id}
	}
	if section.Key == "" {
		return s, errors.New("it needs a key: the path of a log.pub, a public identity key, or TKeeper's public-keys.json")
	}
	key, err := os.ReadFile(c.Path(section.Key))
	if err != nil {
		return s, fmt.Errorf("key: %w", err)
	}
	var history []byte
	if section.KeyHistory != "" {
		if history, err = os.ReadFile(c.Path(section.KeyHistory)); err != nil {
			return s, fmt.Errorf("key_history: %w", err)
		}
	}
	if s.Key, err = sender.ParseKey(key, history); err != nil {
		return s, fmt.Errorf("%s: %w", section.Key, err)
	}
	return s, nil
}
