package verify

import (
	"slices"

	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/integrity/keys"
)

// reportLeftOut repeats what the manifest says that damage kept out of the bundle.
func (c *rowCheck) reportLeftOut() {
	for _, l := range c.manifest.LeftOut {
		c.report.add(Finding{Kind: Incomplete, Code: "left_out", File: bundle.ManifestFile, Seqs: seqs(l.FirstSeq, l.LastSeq),
			Message: "left out, because the exporter could not verify these records; any of them may match the selection"})
	}
}

// skipsRotation reports whether the gaps step over a key rotation, and the manifest says that
// it lies in damage. A forger could say so too, so rows that only this rotation would seal are
// a finding.
func (c *rowCheck) skipsRotation(h *keys.Handover) bool {
	if h.Seq == c.frontier.Size() || !slices.Contains(c.manifest.SkippedRotations, h.Seq) {
		return false
	}
	if first, last := max(c.firstUnmatched, c.unsealedEnd), c.head.Next-1; first <= last {
		c.unsealedEnd = h.Seq
		c.report.add(Finding{Kind: Incomplete, Code: "unsealed", File: bundle.Records, Seqs: seqs(first, last),
			Message: "the manifest says that the key rotation after these rows lies in damage, so whoever holds a later key could have made them up"})
	}
	return true
}
