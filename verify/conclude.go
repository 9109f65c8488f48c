package verify

import (
	"fmt"
	"strings"

	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/util/pasted"
)

// conclude says in words what the pass has shown, and what it could not.
func (c *chainCheck) conclude(opts Options) error {
	r := &c.report
	if r.Records > 0 {
		r.Seqs = seqs(c.first, c.reached-1)
		switch {
		case c.broken || c.keysLost:
		case c.gaps:
			r.proved("the records form one chain but for gaps that were pruned, signed by the keys that lead on from log.pub")
		default:
			r.proved("the records form one unbroken chain, signed by the keys that lead on from log.pub")
		}
	}
	if c.prunedBefore > 0 && !opts.Contiguous {
		r.note("the log has pruned the records before seq %d, and this copy still has some; those were checked too", c.prunedBefore)
	}
	endorsed, err := c.checkEndorsement(opts.Endorser)
	if err != nil {
		return err
	}
	switch {
	case c.lineage != nil && c.lineage.closed != nil: // its successor has named its keys, and its end
		if len(opts.Checkpoints) > 0 {
			c.concludeEnd()
		}
		return nil
	case opts.Key != nil && c.lineage != nil && c.lineage.endorsementsChecked:
		r.proved("the succession starts with the keys that you kept")
	case opts.Key != nil:
		r.proved("those keys are the ones that you kept")
	case !endorsed:
		r.notProved("whose log this is: the folder vouches only for itself, and anyone could have made one like it; give the log.pub that you kept (--key)")
	}
	if last := c.history.LastSeq(); last > 0 && !c.broken {
		r.proved("records up to seq %d are sealed by keys that have been retired", last)
	}
	c.concludeEnd()
	return nil
}

// concludeEnd says up to where something from outside the folder proves that nothing
// was cut off.
func (c *chainCheck) concludeEnd() {
	proven := int64(0)
	for _, h := range c.checkpoints {
		if h.kept() && h.matched {
			proven = max(proven, h.Size)
		}
	}
	witnessed := int64(0)
	for _, s := range c.report.Cosignatures {
		witnessed = max(witnessed, s.Seq+1)
	}
	if proven == 0 && witnessed == 0 {
		c.report.notProved("the end: an older copy of the log, or one cut short together with its checkpoint, would pass too; give a checkpoint that was kept elsewhere (--checkpoint)")
		return
	}
	if proven > 0 {
		c.report.proved("the first %d records are the ones that the kept checkpoint was signed over", proven)
	}
	if proven < witnessed && witnessed < c.reached {
		c.report.notProved("the end: %s came after the newest cosignature", seqs(witnessed, c.reached-1))
	} else if max(proven, witnessed) < c.reached {
		c.report.notProved("the end: %s came after the kept checkpoint", seqs(proven, c.reached-1))
	}
}

// parseIdentity reads a public identity key, alone or at the top of a log.pub.
func parseIdentity(text []byte) (note.Verifier, error) {
	firstLine, _, _ := strings.Cut(string(pasted.Text(text)), "\n")
	verifier, err := note.NewVerifier(firstLine)
	if err != nil {
		return nil, fmt.Errorf("the key is not a log.pub or a public identity key: %w", err)
	}
	return verifier, nil
}

func (c *chainCheck) checkEndorsement(endorser []byte) (endorsed bool, err error) {
	if endorser == nil {
		if c.created != nil && c.created.Predecessor.Log != "" && (c.lineage == nil || !c.lineage.endorsementsChecked) {
			c.report.notProved("that this log takes over from %s, as it says; give that log's log.pub (--endorser)", c.created.Predecessor.Log)
		}
		return false, nil
	}
	verifier, err := parseIdentity(endorser)
	switch {
	case err != nil:
		return false, err
	case c.created == nil:
		c.report.add(Finding{Kind: Unchecked, Code: "not_endorsed", Message: "record 0, which would hold the endorsement, is not there"})
	case !keys.Endorsed(*c.created, verifier):
		c.report.add(Finding{Code: "not_endorsed", Seqs: seqs(0, 0), Message: "the log's keys are not endorsed by " + verifier.Name()})
	default:
		c.report.proved("those keys are endorsed by %s", verifier.Name())
		if link := c.created.Predecessor; link.Log != "" {
			c.report.proved("the log takes over from %s after its seq %d", link.Log, link.Seq)
		}
		return true, nil
	}
	return false, nil
}
