package verify

import (
	"errors"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"time"

	"github.com/auditseal/auditseal/internal/follow/witnesspos"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/util/litter"
	"github.com/auditseal/auditseal/internal/util/pasted"
	"github.com/auditseal/auditseal/internal/witness/cosign"
)

// A Witness must have cosigned the log. Its cosignature is looked for in the
// folder, in Latest, and on [Options.Checkpoints].
type Witness struct {
	// Key is the witness's verifier key.
	Key string
	// Latest is the newest checkpoint of the log as the witness itself gave it,
	// before the folder was read. Without it, an old cosignature may stand in for a newer one.
	Latest []byte
}

// A Cosignature is a witness's word that at Time the log had grown to Seq, and
// that it had seen no more of it.
type Cosignature struct {
	Witness string    `json:"witness"`
	Seq     int64     `json:"seq"`
	Time    time.Time `json:"time"`
	// Latest marks one that the witness itself gave as its newest, or that has overtaken that.
	Latest bool `json:"latest"`
}

// errOnlyFolders refuses [Options.Witnesses] where they cannot be checked, so that
// they are never silently ignored.
var errOnlyFolders = errors.New("a witness's cosignature can be checked only against the log's folder, which has the records that link the two")

// A requiredWitness is a witness, and the checkpoints that it has validly cosigned.
type requiredWitness struct {
	key      cosign.Key
	cosigned []cosignedCheckpoint
	latest   *expectedCheckpoint // nil unless a valid one was given
}

type cosignedCheckpoint struct {
	*expectedCheckpoint
	at time.Time
}

// loadWitnesses collects each witness's cosigned checkpoints, for the tree to be
// compared with.
func (c *folderCheck) loadWitnesses(public *keys.Public) error {
	for i, w := range c.opts.Witnesses {
		key, err := cosign.ParseKey(w.Key)
		if err != nil {
			return fmt.Errorf("witness %d: %w", i+1, err)
		}
		required := &requiredWitness{key: key}
		c.witnesses = append(c.witnesses, required)
		file := witnesspos.CheckpointFile(key.Text)
		if signed, err := fs.ReadFile(c.fsys, file); err == nil {
			c.expectCosigned(required, public, signed, file, "the checkpoint that "+key.Name()+" cosigned")
		} else if !errors.Is(err, fs.ErrNotExist) {
			c.report.add(unreadable(file, err))
		}
		if w.Latest != nil {
			required.latest = c.expectCosigned(required, public, pasted.Text(w.Latest), "", "the latest checkpoint of the witness "+key.Name())
		}
		for _, h := range c.checkpoints {
			if kept, err := key.Open(h.Note); err == nil && h.kept() {
				required.cosigned = append(required.cosigned, cosignedCheckpoint{h, kept.Time})
			}
		}
	}
	c.expectUnasked(public)
	return nil
}

// expectUnasked adds the checkpoints of witnesses that no option names. The log signed
// those too, so one of another history shows a fork.
func (c *folderCheck) expectUnasked(public *keys.Public) {
	entries, _ := litter.ReadDir(c.fsys, witnesspos.Dir) // a verifier does not need the folder
	for _, entry := range entries {
		file := path.Join(witnesspos.Dir, entry.Name())
		if path.Ext(file) != ".checkpoint" || !entry.Type().IsRegular() ||
			slices.ContainsFunc(c.checkpoints, func(h *expectedCheckpoint) bool { return h.file == file }) {
			continue
		}
		signed, _ := fs.ReadFile(c.fsys, file) // what cannot be read is not signed
		if checkpoint, err := tree.OpenCheckpoint(signed, public.Identity); err == nil {
			c.expect(&expectedCheckpoint{Checkpoint: checkpoint, file: file, title: "this cosigned checkpoint", unasked: true})
		}
	}
}

// expectCosigned returns nil, after a finding, unless both the log and the witness
// have signed the checkpoint.
func (c *folderCheck) expectCosigned(required *requiredWitness, public *keys.Public, signed []byte, file, title string) *expectedCheckpoint {
	cosigned, err := required.key.Open(signed)
	if err == nil {
		_, err = tree.OpenCheckpoint(signed, public.Identity)
	}
	if err != nil {
		finding := Finding{Code: "bad_cosignature", File: file, Message: fmt.Sprintf("%s is %v", title, err)}
		if file == "" && !errors.Is(err, tree.ErrNotSigned) { // which says nothing about the log
			finding.Kind, finding.Code = Unchecked, "not_witnessed"
		}
		c.report.add(finding)
		return nil
	}
	h := &expectedCheckpoint{Checkpoint: cosigned.Checkpoint, file: file, title: title}
	c.expect(h)
	required.cosigned = append(required.cosigned, cosignedCheckpoint{h, cosigned.Time})
	return h
}

// concludeWitnesses reports, for each witness, the largest cosigned checkpoint that
// the records reproduce.
func (c *folderCheck) concludeWitnesses() {
	for _, required := range c.witnesses {
		var best cosignedCheckpoint
		for _, h := range required.cosigned {
			if h.matched && h.Size > 0 && (best.expectedCheckpoint == nil || h.Size > best.Size || h.Size == best.Size && h.at.After(best.at)) {
				best = h
			}
		}
		switch {
		case c.report.Verdict == Tampered:
		case required.latest != nil && !required.latest.matched, best.expectedCheckpoint == nil && len(required.cosigned) > 0:
			c.report.add(Finding{Kind: Unchecked, Code: "checkpoint_too_old", Message: fmt.Sprintf(
				"the records that would link this log to what the witness %s cosigned were pruned, or cannot be read", required.key.Name())})
		case best.expectedCheckpoint == nil:
			c.report.add(Finding{Kind: Unchecked, Code: "not_witnessed", Message: fmt.Sprintf(
				"no cosignature of the witness %s is at hand: it never made one, or that was removed; ask it for its latest (--witness-url)", required.key.Name())})
		default:
			c.addCosignature(Cosignature{Witness: required.key.Name(), Seq: best.Size - 1, Time: best.at, Latest: required.latest != nil})
		}
	}
}

func (c *folderCheck) addCosignature(s Cosignature) {
	r := &c.report
	r.Cosignatures = append(r.Cosignatures, s)
	r.proved("the witness %s vouches for the records up to seq %d, and had seen no later one at %s", s.Witness, s.Seq, s.Time.Format(time.RFC3339))
	if !s.Latest {
		r.notProved("that %s has cosigned nothing since: an older cosignature, put back with the records that it covers, would pass too; ask it (--witness-url)", s.Witness)
	}
}
