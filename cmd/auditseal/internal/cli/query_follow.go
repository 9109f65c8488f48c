package cli

import (
	"context"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/search"
)

// mirrorCheckInterval is how often query --follow looks for new mirrors, and asks which are behind.
const mirrorCheckInterval = time.Second

// A mirrorWatcher keeps the logs of query --follow up to date.
type mirrorWatcher struct {
	*app
	held    search.Logs // all that the folder holds
	only    string      // the value of --log
	warned  []search.Caveat
	checked time.Time
}

// logs returns the logs to follow. It warns once each time that a mirror falls behind.
func (w *mirrorWatcher) logs(ctx context.Context) (search.Logs, error) {
	if time.Since(w.checked) < mirrorCheckInterval {
		return w.held.Only(w.only)
	}
	mirrors, err := search.Mirrors(w.held[0].FS)
	if err != nil {
		return nil, err
	}
	for _, mirror := range mirrors {
		if _, known := w.held.Named(mirror.Log); !known {
			w.held = append(w.held, mirror)
		}
	}
	caveats := w.caveats(ctx, w.held, w.only, search.Request{})
	if ctx.Err() == nil {
		w.sayCaveats(slices.DeleteFunc(slices.Clone(caveats), func(c search.Caveat) bool {
			return slices.ContainsFunc(w.warned, func(warned search.Caveat) bool { return warned.Log == c.Log })
		}))
	}
	w.warned, w.checked = caveats, time.Now()
	return w.held.Only(w.only)
}
