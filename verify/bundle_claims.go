package verify

import (
	"cmp"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/util/units"
)

// conclude says what the rows of a bundle prove, and what they do not.
func (c *rowCheck) conclude() {
	r := &c.report
	proven := r.Records - c.altered
	if r.Records > 0 {
		r.Seqs = seqs(c.firstSeq, c.lastSeq)
	}
	if r.Verdict == Tampered {
		return
	}
	if c.outer == nil {
		c.concludeRequest()
	}
	if proven > 0 {
		r.proved("the tree of the log's signed checkpoint holds %s, byte for byte", units.Count(proven, "row"))
	}
	if sealed := proven - c.recent; sealed > 0 && c.unsealedEnd == 0 {
		r.proved("rows up to seq %d are sealed by keys that have been retired, so today's keys cannot have forged them", min(c.lastSeq, c.history.LastSeq()))
	}
	if c.recent > 0 {
		r.notProved("that whoever holds today's keys did not make up the rows from seq %d on (%d): no key rotation has sealed those yet", c.firstRecent, c.recent)
	}
	c.concludeCompleteness(proven)
	c.concludeSignature()
}

// concludeRequest says what holds for a bundle as a whole.
func (c *bundleCheck) concludeRequest() {
	r := &c.report
	if selection, err := json.Marshal(c.manifest.Selection); err == nil && len(selection) > len("{}") {
		r.Selection = string(selection)
	}
	switch {
	case c.endorsedBy != "":
		r.proved("%s is a successor of %s, whose keys you kept, and each log between them endorses the next", r.Log, c.endorsedBy)
	case c.opts.Key != nil && c.manifest.Version == bundle.Nested:
		r.proved("the keys of the exporting node, %s, are the ones that you kept", r.Log)
	case c.opts.Key != nil:
		r.proved("the log's keys are the ones that you kept")
	}
	if c.manifest.PartOf != "" {
		r.notProved("anything about the other logs: this is one part of an export by %s, which held a bundle for each", c.manifest.PartOf)
	}
	for _, caveat := range c.manifest.Behind {
		r.notProved("that no record of %s is missing: the manifest says that %s", cmp.Or(caveat.Log, "a mirror"), caveat.Message)
	}
}

// signedByOuter reports whether the signature of a nested bundle covers this one.
func (c *bundleCheck) signedByOuter() bool { return c.outer != nil && c.outer.signed }

// concludeCompleteness says whether it is proven, only attested, or unknown that no
// matching record was left out.
func (c *rowCheck) concludeCompleteness(proven int64) {
	r := &c.report
	unbroken := proven > 0 && proven == c.lastSeq-c.firstSeq+1
	if unbroken {
		r.proved("no record is missing from %s, out of the %d that the checkpoint covers", r.Seqs, c.checkpoint.Size)
	}
	switch {
	case len(c.manifest.LeftOut) > 0:
		r.notProved("completeness: the manifest says that damaged records were left out")
	case unbroken && c.selectsNoOther():
		r.proved("completeness: no other record of those can match the selection")
		return
	case c.signed:
		r.notProved("completeness is only attested: the log's signed manifest says that these are all that match the selection")
	case c.signedByOuter():
		r.notProved("completeness is only attested: the exporting node's signed manifest says that these are all that match in its mirror")
	default:
		r.notProved("completeness: nobody vouches that these are all that match the selection")
	}
	if first := c.manifest.FirstKept; first > 0 {
		r.notProved("anything about the records before seq %d: the manifest says that they had been pruned", first)
	}
}

// selectsNoOther reports whether the selection's own bounds on seq rule out
// every record before and after the rows. Rows that merely happen to be
// neighbours say nothing about the matches elsewhere.
func (c *rowCheck) selectsNoOther() bool {
	terms, err := filter.Parse(c.manifest.Selection.Terms)
	first, last := int64(0), c.checkpoint.Size-1
	for _, term := range terms { // one inside a group need not hold, and so bounds nothing
		if low, high, ok := term.Bounds(); ok && slices.Equal(term.Path, field.Path{"seq"}) {
			first, last = max(first, low), min(last, high)
		}
	}
	return err == nil && first >= c.firstSeq && last <= c.lastSeq
}

func (c *rowCheck) concludeSignature() {
	r := &c.report
	switch {
	case c.altered > 0 && (c.signed || c.signedByOuter()):
		r.notProved("%s had values hidden or revealed, and only the signed manifest vouches for those", units.Count(c.altered, "row"))
	case c.altered > 0:
		r.add(Finding{Kind: Unchecked, Code: "unproven", File: bundle.Records, Message: units.Count(c.altered, "row") +
			" had values hidden or revealed, and with no signed manifest nothing vouches for those"})
	}
	if c.outer == nil {
		c.concludeExporter()
	}
}

// concludeExporter says what a missing manifest signature leaves unproven.
func (c *bundleCheck) concludeExporter() {
	r := &c.report
	r.Unsigned = !c.signed
	if r.Unsigned {
		r.notProved("who made this export: its manifest is not signed, as from a read-only copy or a mirror")
		r.notProved("that its key history is complete: today's keys may have forged any row after the last rotation in it, whatever its date")
	}
}
