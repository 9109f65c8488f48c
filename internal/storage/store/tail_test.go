package store_test

import (
	"bytes"
	"io/fs"
	"slices"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// Each line has the right seq and prev_hash, and a valid signature.
func TestRecoveryKeepsASignedLineOnlyIfItContinuesTheChain(t *testing.T) {
	for _, c := range []struct {
		name   string
		change func(*line.Position)
		kept   bool
	}{
		{"sound", func(*line.Position) {}, true},
		{"of another log", func(p *line.Position) { p.Log = "other-0123456789ab" }, false},
		{"with a clock that does not rise", func(p *line.Position) { p.HLC = hlc.At(time.Now().Add(-time.Hour)) }, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			withRig(t, 1, store.Options{}, func(r *rig) {
				started(r)
				extent, last := r.store.Tip()
				key := r.store.SigningKey()
				position := line.Position{
					Log: r.store.Public().Log, Seq: extent.End, Previous: last,
					RecordedAt: line.AppendTime(nil, time.Now()), HLC: hlc.At(time.Now().Add(time.Second)),
				}
				r.close()
				c.change(&position)
				draft := r.drafts(1)[0]
				extra := line.AppendOpen(nil, &position, draft.AppendTrailer(draft.AppendContent(nil)))
				extra = append(line.AppendSigned(extra, 0, key.Version, key.Private), '\n')
				name := segment.Info{}.PlainName()
				logtest.Check(r.t, disk.WriteFile(r.disk, name, slices.Concat(r.disk.Snapshot()[name].Data, extra)))

				r.open()
				r.close()
				if kept := bytes.Contains(r.disk.Snapshot()[name].Data, extra); kept != c.kept {
					r.t.Fatalf("the line is in the log: %v, want %v", kept, c.kept)
				}
				if c.kept {
					r.verify(verify.Intact)
					return
				}
				names, err := fs.Glob(r.disk, folder.SetAside+"/*.bin")
				if err != nil || len(names) != 1 || !bytes.Equal(r.disk.Snapshot()[names[0]].Data, extra) {
					r.t.Fatalf("the line was not set aside: %v (%v)", names, err)
				}
			})
		})
	}
}
