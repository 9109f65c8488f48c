package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/internal/witness/cosigner"
)

const defaultWitnessAddress, defaultWitnessState = "127.0.0.1:7421", "witness-state"

// flagPaths is an empty configuration, for resolving the paths in flags, which start from the working folder.
var flagPaths config.Config

func (a *app) witnessCommand() *cobra.Command {
	f := config.Witnessing{TLS: &config.ServerTLS{}}
	command := &cobra.Command{
		Use:   "witness",
		Short: "Be a witness for other logs",
		Long: `Cosign the checkpoints of other logs, each only if it extends the last one. Run it
where those logs' owners have no access: then not even root there can rewrite history
unnoticed. It speaks C2SP tlog-witness, and never sees a record.

The first start makes its key. Every start prints the public half, for the logs'
[[witness]] sections and for ` + "`auditseal verify --witness`.",
		Example: `  auditseal witness --name security.example.com --log payments.pub
  auditseal witness --log payments.pub --listen :7421 --tls-cert cert.pem --tls-key key.pem`,
		Args: cobra.NoArgs,
		RunE: func(command *cobra.Command, _ []string) error {
			if command.Flags().Changed("dir") {
				return errors.New("--dir names a log, and a witness has none; name its own folder with --state")
			}
			return a.runWitness(command.Context(), &f)
		},
	}
	flags := command.Flags()
	flags.StringArrayVar(&f.Logs, "log", nil, "accept this log: its log.pub `file`, or its verifier key; may be repeated")
	flags.StringVar(&f.State, "state", "", "the `folder` for its key and for what it has cosigned (default "+defaultWitnessState+")")
	flags.StringVar(&f.Name, "name", "", "the `name` in a new key (default this host's)")
	flags.StringVar(&f.Listen, "listen", "", "the `address` to listen on (default "+defaultWitnessAddress+")")
	flags.StringVar(&f.TLS.Cert, "tls-cert", "", "the certificate's PEM `file`")
	flags.StringVar(&f.TLS.Key, "tls-key", "", "the PEM `file` of the certificate's key")
	flags.BoolVar(&f.AllowPlaintext, "allow-plaintext", false, "listen beyond loopback without TLS, as behind a proxy that adds it")
	command.MarkFlagsRequiredTogether("tls-cert", "tls-key")
	command.AddCommand(a.forgetWitnessCommand())
	return command
}

func (a *app) runWitness(ctx context.Context, flags *config.Witnessing) error {
	section := &a.config.Witnessing
	logs, err := a.witnessedLogs(flags.Logs)
	if err != nil {
		return err
	}
	tlsConfig, err := flagPaths.ServerTLS(flags.TLS)
	if flags.TLS.Cert == "" {
		tlsConfig, err = a.config.ServerTLS(section.TLS)
	}
	if err != nil {
		return err
	}
	address, err := net.ResolveTCPAddr("tcp", cmp.Or(flags.Listen, section.Listen, defaultWitnessAddress))
	if err != nil {
		return fmt.Errorf("listen: %w; write it like %s", err, defaultWitnessAddress)
	}
	scheme, err := witnessScheme(address, tlsConfig, flags.AllowPlaintext || section.AllowPlaintext)
	if err != nil {
		return err
	}
	if tlsConfig != nil && tlsConfig.ClientCAs != nil {
		tlsConfig.ClientAuth = tls.RequireAndVerifyClientCert
	}
	state := cmp.Or(flags.State, a.config.Path(section.State), defaultWitnessState)
	n, err := cosigner.Open(state, cosigner.Options{Name: cmp.Or(flags.Name, section.Name), Logs: logs, Logger: a.timedLogger()})
	if err != nil {
		return err
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return errors.Join(fmt.Errorf("%w; choose another address with --listen", err), n.Close())
	}
	a.printf("%s", n.Key())
	a.sayf("Witnessing %s at %s://%s, with its state in %s.", units.Count(n.Logs(), "log"), scheme, listener.Addr(), state)
	return errors.Join(n.Serve(ctx, listener, tlsConfig), n.Close())
}

func witnessScheme(address *net.TCPAddr, tlsConfig *tls.Config, allowPlaintext bool) (string, error) {
	switch {
	case tlsConfig != nil:
		return "https", nil
	case address.IP.IsLoopback() || allowPlaintext:
		return "http", nil
	}
	return "", fmt.Errorf("%s is not loopback, and without TLS anyone on the way could show an auditor an old checkpoint; "+
		"give --tls-cert and --tls-key, or --allow-plaintext", address)
}

// witnessedLogs returns the keys of the logs in the flags and in the configuration.
func (a *app) witnessedLogs(fromFlags []string) (keys []string, err error) {
	for _, source := range []struct {
		name  string
		paths *config.Config
		logs  []string
	}{{"--log", &flagPaths, fromFlags}, {"witnessing.logs", a.config, a.config.Witnessing.Logs}} {
		for _, log := range source.logs {
			key, err := source.paths.VerifierKey(log)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", source.name, err)
			}
			keys = append(keys, key)
		}
	}
	if keys == nil {
		return nil, errors.New("there is no log to witness; give the log.pub of each with --log")
	}
	return keys, nil
}
