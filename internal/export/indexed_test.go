package export_test

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

const indexedEvents = 9000

// newIndexedFixture has a log whose index is complete. A few of its events are large, and one
// of its key rotations starts a tile.
func newIndexedFixture(t *testing.T) *fixture {
	dir, random := logtest.Dir(t), rand.New(rand.NewPCG(7, 8))
	opts := auditseal.Options{SegmentSize: 256 << 10, Protect: []string{"detail.memo"}}
	log := logtest.Open(t, dir, opts)
	writer, _ := control.Of(log).Store()
	for n := 0; n < indexedEvents; {
		size, rotate := 1+random.IntN(400), random.IntN(10) == 0
		if extent, _ := writer.Extent(); extent.End < 4096 && extent.End+int64(size) >= 4090 {
			size, rotate = int(4096-extent.End), true
		}
		events := make([]auditseal.Event, size)
		for i := range events {
			events[i] = auditseal.Event{
				Action: "pay", Outcome: auditseal.Success, Principal: fmt.Sprint("user-", random.IntN(1500)),
				Tenant: fmt.Sprint("tenant-", n/2500%2), Resource: fmt.Sprint("order-", n), Detail: []slog.Attr{slog.Int("pin", n%1000)},
			}
			if n%50 == 0 {
				events[i].Detail = append(events[i].Detail, slog.String("memo", fmt.Sprint("memo-", n%3000)))
			}
			if n/20 == 400 {
				events[i].Action, events[i].Detail = "upload", []slog.Attr{slog.String("text", strings.Repeat("long ", 2000))}
			}
			n++
		}
		_, err := log.AppendBatch(t.Context(), events)
		if err == nil && rotate {
			_, err = log.RotateKey(t.Context())
		}
		logtest.Check(t, err)
	}
	logtest.Check(t, log.Close())
	return &fixture{t, dir, control.Of(logtest.Open(t, dir, opts))}
}

// bothWays returns an unrecorded export, after checking that the full pass gives the same bytes.
// indexed says whether the index should serve.
func (f *fixture) bothWays(terms string, r export.Request, indexed bool) []byte {
	f.t.Helper()
	request, err := search.NewRequest(terms, search.Bounds{}, time.Time{})
	logtest.Check(f.t, err)
	r.Filter = request.Filter
	writer, _ := f.core.Store()
	own, _, err := writer.Snapshot(f.t.Context())
	logtest.Check(f.t, err)
	var out [2]bytes.Buffer
	for i := range out {
		r.Scan = i == 1
		job, err := export.NewJob(f.t.Context(), export.Node{Logs: search.Logs{f.core.Source()}, Own: own}, r, render.Options{}, time.Unix(1e9, 0))
		logtest.Check(f.t, err)
		if job.Parts[0].Indexed != (indexed && !r.Scan) {
			f.t.Errorf("%q: the index was used: %v", terms, job.Parts[0].Indexed)
		}
		logtest.Check(f.t, errors.Join(job.Write(f.t.Context(), &out[i]), job.Close()))
	}
	if !bytes.Equal(out[0].Bytes(), out[1].Bytes()) {
		f.t.Fatalf("%q, %+v: the export differs from that of the full pass", terms, r)
	}
	return out[0].Bytes()
}

func TestTheIndexGivesTheSameExportAsTheFullPass(t *testing.T) {
	f, random := newIndexedFixture(t), rand.New(rand.NewPCG(9, 10))
	for round := range 48 {
		if round == 24 {
			_, err := f.core.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 12, AllowShort: true}})
			logtest.Check(t, err)
			if base, err := folder.Base(os.DirFS(f.dir)); err != nil || base.Size() == 0 {
				t.Fatalf("nothing was pruned: %v", err)
			}
		}
		from := random.IntN(indexedEvents)
		terms := []string{
			fmt.Sprint("principal=user-", random.IntN(1500)),
			fmt.Sprintf("principal=user-%d*", 10+random.IntN(90)),
			fmt.Sprintf("seq>=%d seq<%d", from, from+random.IntN(4000)),
			fmt.Sprint("tenant=tenant-", random.IntN(2)),
			fmt.Sprint("detail.pin=", random.IntN(1000)),
			fmt.Sprint("detail.memo=memo-", 50*random.IntN(60)),
			"action=upload", "action=auditseal.*", "principal=nobody", "seq=4095,4096", "seq=4097", "",
		}[round%12]
		var r export.Request
		r.Reveal = random.IntN(3) == 0
		if random.IntN(3) == 0 {
			r.Redact = sensitive.Paths{{"detail", "pin"}}
		}
		if random.IntN(5) == 0 {
			r.Format = "csv"
		}
		if random.IntN(5) == 0 {
			r.From, r.Before = int64(from/2), int64(from+1)
		}
		f.bothWays(terms, r, true)
	}
}

func TestABadTreeFileChangesNoExport(t *testing.T) {
	f := newIndexedFixture(t)
	want := f.bothWays("resource=order-5000", export.Request{}, true)
	nodes := logtest.Read(t, f.dir, folder.TreeFile)
	for i := range nodes {
		nodes[i] ^= 1
	}
	logtest.Write(t, f.dir, folder.TreeFile, nodes)
	altered := f.bothWays("resource=order-5000", export.Request{}, false)
	f.remove(folder.TreeFile)
	if missing := f.bothWays("resource=order-5000", export.Request{}, false); !bytes.Equal(altered, want) || !bytes.Equal(missing, want) {
		t.Error("the export changed")
	}
}

func TestOnlyTheFullPassMeetsDamageThatTheIndexRulesOut(t *testing.T) {
	f := newIndexedFixture(t)
	writer, _ := f.core.Store()
	writer.CompressClosed()
	listing, err := segment.List(os.DirFS(f.dir))
	logtest.Check(t, err)
	name := listing.Segments[listing.Find(6000)].Name()
	f.verify(f.export("resource=order-10", nil), verify.Intact)
	content := logtest.Read(t, f.dir, name)
	content[len(content)/2] ^= 1
	logtest.Write(t, f.dir, name, content)
	f.verify(f.export("resource=order-10", nil), verify.Intact)
	f.verify(f.export("resource=order-10", func(r *export.Request) { r.Scan = true }), verify.Incomplete)
	f.verify(f.export("action=pay", nil), verify.Incomplete)
}
