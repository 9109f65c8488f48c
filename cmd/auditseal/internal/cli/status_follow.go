package cli

import (
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/tail"
	"github.com/auditseal/auditseal/internal/util/units"
)

func (a *app) printFollowed(s tail.Status, running bool) {
	text := "up to date"
	if s.LagBytes > 0 {
		text = units.FormatSize(s.LagBytes) + " behind"
	}
	if s.Rejected > 0 {
		text += ", " + units.Count(s.Rejected, "line") + " refused"
	}
	if !running {
		text += ", when a collector last looked"
	}
	a.printf("Follow      %s: %s, %s", s.Path, units.Count(s.Files, "file"), text)
	if s.Error != "" {
		a.printf("  FAILING   %s", s.Error)
	}
	if s.Gaps > 0 {
		a.printf("  GAPS      %d; see %s query action=auditseal.follow.gap", s.Gaps, programName())
	}
}
