package fleet

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/util/lazy"
	"github.com/auditseal/auditseal/internal/util/natslogin"
)

// The values of Settings.Mirror that name no node.
const (
	MirrorAll  = "all"
	MirrorNone = "none"
)

// Settings are the [fleet] section, with its defaults filled in.
type Settings struct {
	URLs  []string
	Login natslogin.Login
	TLS   *tls.Config

	// Name is that of the stream and the bucket, and starts every subject.
	Name string
	// Replicas and Keep apply when the stream is created.
	Replicas int
	Keep     time.Duration

	Node   string
	Mirror []string // names of nodes or ids of logs
	// Keys are pinned before any log is seen. With PinnedOnly, no others are accepted.
	Keys       []*keys.Public
	PinnedOnly bool
	Witness    bool
	// Archived says that what the stream lets go is kept elsewhere.
	Archived bool
}

var (
	validName = lazy.Regexp(`^[A-Za-z0-9_-]{1,80}$`)
	validNode = lazy.Regexp(`^[A-Za-z0-9][A-Za-z0-9._-]{0,252}$`)
)

// Check returns why the settings cannot work, or nil.
func (s *Settings) Check() error {
	for _, address := range s.URLs {
		if u, err := url.Parse(address); err != nil || u.Scheme != "nats" && u.Scheme != "tls" || u.Host == "" || u.User != nil {
			return errors.New("each url is nats://HOST:PORT or tls://HOST:PORT; a password goes in its own setting")
		}
	}
	switch {
	case len(s.URLs) == 0:
		return errors.New("url is required: one or a list of the cluster's servers")
	case !validName().MatchString(s.Name):
		return errors.New("name is letters, digits, - and _")
	case !validNode().MatchString(s.Node):
		return fmt.Errorf("the node's name %q must be letters, digits, and . - _", s.Node)
	case s.Replicas < 1 || s.Replicas > 5:
		return errors.New("replicas is from 1 to 5")
	case s.PinnedOnly && len(s.Keys) == 0:
		return errors.New("pinned_only needs the other nodes' log.pub files in keys")
	case len(s.Mirror) > 1 && (slices.Contains(s.Mirror, MirrorAll) || slices.Contains(s.Mirror, MirrorNone)):
		return errors.New(`mirror is "all", "none", or a list of nodes and logs`)
	}
	_, err := s.Login.Options(false)
	return err
}

func (s *Settings) mirrors(m *member) bool {
	return slices.ContainsFunc(s.Mirror, func(name string) bool { return name == MirrorAll || name == m.Node || name == m.public.Log })
}

func (s *Settings) logSubject(log string) string   { return s.Name + ".log." + log }
func (s *Settings) orderSubject(log string) string { return s.Name + ".order." + log }
func (s *Settings) servers() string                { return strings.Join(s.URLs, ",") }
