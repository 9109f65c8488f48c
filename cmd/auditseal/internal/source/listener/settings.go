package listener

import (
	"cmp"
	"crypto/tls"
	"errors"
	"io/fs"
	"net"
	"strconv"
	"strings"

	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
)

// Settings describe one listener.
type Settings struct {
	Name    string // for diagnostics; the default is the address
	Address string // HOST:PORT or unix:PATH
	TLS     *tls.Config
	NoAck   bool
	// Syslog takes syslog messages instead of lines. They are never acknowledged.
	Syslog bool
	// Input says how lines are read. Its zero value detects each one's format.
	Input reader.Options
	// AllowAnyone admits senders that no [[access]] rule matches. Tenant, if set, is the tenant that they write for.
	AllowAnyone bool
	Tenant      string
	// Mode is that of a Unix socket. The default is 0666, or 0660 with AllowAnyone.
	Mode fs.FileMode
	// MaxConnections is how many are served at once; more wait. The default is 256.
	MaxConnections int
}

const unixPrefix = "unix:"

// Check returns why the settings cannot work or would be unsafe, or nil.
func (s *Settings) Check() error {
	path, unix := strings.CutPrefix(s.Address, unixPrefix)
	_, port, _ := net.SplitHostPort(s.Address)
	_, portErr := strconv.ParseUint(port, 10, 16)
	switch {
	case strings.HasPrefix(s.Address, "udp:") && portErr != nil:
		return errors.New("UDP is not taken, since a datagram's sender can be forged and its loss goes unseen; have a local rsyslog relay it over TLS")
	case unix && path == "", !unix && portErr != nil:
		return errors.New("address must be HOST:PORT, as in 127.0.0.1:5140, or unix:PATH")
	case unix && s.TLS != nil:
		return errors.New("tls needs a TCP address; on a Unix socket the peer's user is the credential")
	case !unix && s.Mode != 0:
		return errors.New("mode is for a Unix socket")
	case !unix && !s.AllowAnyone && (s.TLS == nil || s.TLS.ClientCAs == nil):
		return errors.New("it cannot tell who is sending; set tls.client_ca, use a Unix socket, or say allow_anyone = true")
	case s.Tenant != "" && !s.AllowAnyone:
		return errors.New("tenant goes with allow_anyone; a credential's tenant is set in its [[access]]")
	case s.Tenant == authz.AllTenants:
		return errors.New("tenant must name one tenant; leave it out to take events for any")
	case s.MaxConnections < 0:
		return errors.New("max_connections is negative")
	}
	if err := s.Input.Check(); err != nil {
		return errors.New(strings.TrimPrefix(err.Error(), "--"))
	}
	return nil
}

func (s *Settings) listen() (net.Listener, error) {
	path, unix := strings.CutPrefix(s.Address, unixPrefix)
	switch {
	case !unix:
		return net.Listen("tcp", s.Address)
	case s.AllowAnyone:
		return unixsocket.Listen(path, cmp.Or(s.Mode, 0o660))
	}
	return unixsocket.Listen(path, cmp.Or(s.Mode, 0o666))
}
