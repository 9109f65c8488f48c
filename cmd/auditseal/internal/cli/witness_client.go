package cli

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/witness/protocol"
	"github.com/auditseal/auditseal/verify"
)

func (a *app) forgetWitnessCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "forget NAME",
		Short: "Stop keeping this log's records for a witness that is gone",
		Long: `Pruning waits for every witness that the log has ever had, even one that is no longer
configured. This ends that, on the record. NAME may also be the witness's key.`,
		Example: "  auditseal witness forget security.example.com",
		Args:    cobra.ExactArgs(1),
		RunE: func(command *cobra.Command, args []string) error {
			configured, err := a.config.WitnessKeys()
			if err != nil {
				return err
			}
			return a.administer(command.Context(), func(writer *rpc.Conn) error {
				_, err := rpc.ForgetWitness.Call(command.Context(), writer, rpc.ForgetWitnessRequest{Name: args[0], Configured: configured})
				if err == nil {
					a.sayf("Pruning no longer waits for %s.", args[0])
				}
				return err
			})
		},
	}
}

func (a *app) readWitnesses(log readOnlyLog) ([]witnesspos.Status, error) {
	configured, err := a.config.WitnessKeys()
	if err != nil {
		return nil, err
	}
	return witnesspos.ReadAll(log.fsys, log.public.Log, configured)
}

func (a *app) printWitness(w *witnesspos.Status) {
	if w.Size == 0 {
		a.printf("Witness     %s: has cosigned nothing yet", w.Name)
	} else {
		a.printf("Witness     %s: cosigned through seq %d at %s", w.Name, w.Size-1, w.CosignedAt.Format(time.RFC3339))
	}
	a.printErrors(w.Conflict, w.Error, w.ErrorAt)
}

func (a *app) printErrors(conflict, lastError string, at time.Time) {
	if conflict != "" {
		a.printf("              CONFLICT: %s", conflict)
	}
	if lastError != conflict {
		a.printLastError(lastError, at)
	}
}

// requiredWitnesses reads --witness, and asks each --witness-url about the log in dir.
func (a *app) requiredWitnesses(ctx context.Context, f *verifyFlags, dir string, keptKey []byte) (all []verify.Witness, err error) {
	if f.witnessURLs != nil && len(f.witnessURLs) != len(f.witnesses) {
		return nil, errors.New("give one --witness-url for each --witness KEY, in the same order, or none")
	}
	for i, given := range f.witnesses {
		key, err := flagPaths.WitnessKey(given)
		if err != nil {
			return nil, fmt.Errorf("--witness: %w", err)
		}
		all = append(all, verify.Witness{Key: key.Text})
		if f.witnessURLs == nil {
			continue
		}
		public, err := folder.ReadPublic(os.DirFS(dir))
		err = a.explainNoLog(dir, err)
		if keptKey != nil {
			public, err = keys.ParsePublic(keptKey)
		}
		if err == nil {
			all[i].Latest, err = a.fetchLatest(ctx, f.witnessURLs[i], key.Text, public.Log)
		}
		if err != nil {
			return nil, fmt.Errorf("--witness-url: %w", err)
		}
	}
	return all, nil
}

func (a *app) fetchLatest(ctx context.Context, address, key, log string) ([]byte, error) {
	configured, err := a.config.WitnessKeys()
	var tlsConfig *tls.Config
	if at := slices.Index(configured, key); at >= 0 {
		tlsConfig, err = a.config.ClientTLS(a.config.Witness[at].TLS)
	}
	if err != nil {
		return nil, err
	}
	remote, err := protocol.NewRemote(address, tlsConfig)
	if err != nil {
		return nil, err
	}
	defer remote.Close()
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	latest, err := remote.Latest(ctx, log)
	if refusal, ok := errors.AsType[*protocol.Refusal](err); ok && refusal.Status == http.StatusNotFound {
		err = fmt.Errorf("%w. Either it has never cosigned %s, as when a log was replaced, or it serves no checkpoints; "+
			"then get its latest from its operator, and give that with --checkpoint", err, log)
	}
	return latest, err
}
