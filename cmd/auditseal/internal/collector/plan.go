package collector

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/auth"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/alert"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/backups"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/server"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/listener"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/sender"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/tail"
	"github.com/auditseal/auditseal/internal/util/netaddr"
	"github.com/auditseal/auditseal/internal/util/unixsocket"
	"github.com/auditseal/auditseal/witness"
)

// DefaultAddress is where a collector listens unless it is told otherwise.
const DefaultAddress = "127.0.0.1:7420"

// A Plan is a configuration whose every file has been read and checked.
type Plan struct {
	config      *config.Config
	tls         *tls.Config
	credentials auth.Settings
	alerts      alert.Settings
	senders     sender.Settings
	listeners   []listener.Settings
	follows     []tail.Settings
	witnesses   witness.Options
	archive     *archive.Archive
	backup      *backups.Settings
	fleet       *fleet.Settings
	limits      server.Settings

	sockets []net.Listener
}

// NewPlan checks a configuration, and changes nothing.
func NewPlan(c *config.Config) (*Plan, error) {
	p := &Plan{config: c, limits: server.Settings{
		MaxBody: c.Server.MaxBody.Bytes, HeaderTimeout: c.Server.HeaderTimeout.Duration,
		MaxConnections: int(c.Server.MaxConnections), Rate: int(c.Server.Rate),
	}}
	var errs [9]error
	if p.tls, errs[0] = c.ServerTLS(c.Server.TLS); errs[0] != nil {
		errs[0] = fmt.Errorf("[server]: %w", errs[0])
	}
	p.credentials, errs[1] = c.Credentials()
	p.alerts, errs[2] = c.Alerts()
	p.senders, errs[3] = c.Senders()
	p.listeners, errs[4] = c.Listeners()
	p.witnesses, errs[5] = c.WitnessOptions()
	p.archive, errs[6] = c.OpenArchive()
	p.fleet, errs[7] = c.FleetSettings()
	p.limits.Mappings, errs[8] = c.MappingFiles()
	var followErr, backupErr error
	p.backup, backupErr = c.BackupSettings()
	p.follows, followErr = c.Follows()
	return p, errors.Join(append(errs[:], followErr, backupErr)...)
}

// Bind listens on the given addresses, or else on the configuration's, before the log is touched.
// Connections wait there until the collector starts.
func (p *Plan) Bind(addresses []string, allowPlaintext bool) (err error) {
	if len(addresses) == 0 {
		addresses = p.config.Addresses()
	}
	if len(addresses) == 0 {
		addresses = []string{DefaultAddress}
	}
	local := true
	for _, address := range addresses {
		var socket net.Listener
		if path, ok := strings.CutPrefix(address, "unix:"); ok {
			socket, err = unixsocket.Listen(path, 0o666) // a caller still needs a credential
		} else if host, _, splitErr := net.SplitHostPort(address); splitErr != nil {
			err = errors.New("write it as HOST:PORT or unix:PATH")
		} else if local = local && netaddr.IsLoopback(host); !local && p.tls == nil && !allowPlaintext && !p.config.Server.AllowPlaintext {
			err = errors.New("tokens would cross the network in the clear; set [server.tls], or --allow-plaintext behind a proxy that ends TLS")
		} else if socket, err = net.Listen("tcp", address); err != nil {
			err = fmt.Errorf("%w; choose another address with --listen, or listen under [server]", cmp.Or(errors.Unwrap(err), err))
		}
		if err != nil {
			p.Release()
			return fmt.Errorf("cannot listen on %s: %w", address, err)
		}
		p.sockets = append(p.sockets, socket)
	}
	p.limits.OpenMetrics = local
	if p.config.Server.OpenMetrics != nil {
		p.limits.OpenMetrics = *p.config.Server.OpenMetrics
	}
	return nil
}

// Release gives up the addresses.
func (p *Plan) Release() {
	for _, socket := range p.sockets {
		_ = socket.Close() // a server that ran has done so already
	}
}

func (p *Plan) usesTLS(socket net.Listener) bool {
	return p.tls != nil && socket.Addr().Network() != "unix"
}

// listenerTLS returns the plan's TLS settings for a listener that is running, or nil.
func (p *Plan) listenerTLS(running *listener.Settings) *tls.Config {
	if at := slices.IndexFunc(p.listeners, func(l listener.Settings) bool { return l.Address == running.Address && l.Name == running.Name }); at >= 0 {
		return p.listeners[at].TLS
	}
	return nil
}

// Archive returns the configured archive, or nil.
func (p *Plan) Archive() *archive.Archive { return p.archive }
