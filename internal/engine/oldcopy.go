package engine

import (
	"slices"

	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/oldcopy"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/sink"
)

// addEvidence tells the store whom to ask whether the folder is an old copy.
func (e *Engine) addEvidence(opts *store.Options) {
	opts.Evidence = slices.Concat(opts.Evidence, sinkEvidence(e.config.Sinks))
	opts.WitnessesFollow, _ = disk.Exists(e.dir, witnesspos.Dir) // it has had some, so witness.Start is likely to come
}

// sinkEvidence returns a source for each sink that keeps stored lines in files.
func sinkEvidence(routes []sink.Route) (sources []oldcopy.Source) {
	for _, route := range routes {
		if keeper, ok := route.Sink.(sink.FileKeeper); ok && (route.Format == "" || route.Format == "auditseal") {
			sources = append(sources, oldcopy.Files(route.Name, keeper.Files))
		}
	}
	return sources
}
