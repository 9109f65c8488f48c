package cli

import (
	"path/filepath"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
)

// evidence returns whom a writer asks whether its folder is an old copy. That is all that the
// configuration names, even for a command that sends them nothing.
func (a *app) evidence(opts auditseal.Options) []auditseal.EvidenceSource {
	if opts.Disabled || opts.NoFolder || !a.exists() {
		return nil
	}
	named, err := a.config.Evidence()
	if err != nil { // as for want of a secret that this command does not need otherwise
		opts.Logger.Warn("auditseal: cannot ask everyone whether this folder is an old copy", "error", err)
	}
	sources := oldcopy.Unwrap(named)
	if path, err := filepath.Abs(a.configPath); err == nil && a.configPath != "" {
		for i := range sources {
			sources[i].RestoreFlags = []string{"--config", path}
		}
	}
	return oldcopy.Wrap[auditseal.EvidenceSource](sources...)
}
