package control_test

import (
	"log/slog"
	"os"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// The index holds only the stored forms, and must rule out no record for what they hide.
func TestTheIndexHidesNoRecordFromAHold(t *testing.T) {
	base := newRig(t)
	base.append("ana", "acme", 20)
	base.append("ben", "globex", 30)
	log := logtest.Open(t, base.dir, auditseal.Options{
		Protect: []string{"principal", "detail.home"}, Digest: []string{"resource", "detail.bank"},
		Columns: []string{"detail.home.city", "detail.home.floor", "detail.bank.iban"},
	})
	events := logtest.Events(10)
	for i := range events {
		events[i].Principal, events[i].Tenant, events[i].Resource = "ana", "acme", "file-1"
		events[i].Detail = []slog.Attr{slog.Group("home", "city", "Oslo", "floor", 3), slog.Group("bank", "iban", "NO93")}
	}
	_, err := log.AppendBatch(t.Context(), events)
	logtest.Check(t, err)
	logtest.Check(t, log.Close())
	for terms, want := range map[string]retention.Coverage{
		"principal=ana":                           {Records: 30},
		"principal=an*":                           {Records: 30},
		"detail.email=ana@example.com":            {Records: 20},
		"detail.card=4111-ana":                    {Records: 20},
		"detail.card=4111-a*":                     {Unsure: 50},
		"detail.home.city=Oslo":                   {Records: 10},
		"detail.home.floor>2":                     {Records: 10},
		"detail.bank.iban=NO93":                   {Unsure: 10},
		"resource=file-1":                         {Records: 10},
		"resource=file-*":                         {Unsure: 10},
		"*=Oslo tenant=acme":                      {Records: 10, Unsure: 20},
		"detail.home.city~OSLO OR resource=none":  {Records: 10},
		"tenant=acme NOT detail.home.city=Bergen": {Records: 30},
		"tenant=acme NOT principal=ben":           {Records: 30},
		"tenant=acme oslo":                        {Records: 10, Unsure: 20},
	} {
		t.Run(terms, func(t *testing.T) {
			r := base.copy(t)
			if got := r.hold("case", terms); got != want {
				t.Errorf("the hold covers %+v, want %+v", got, want)
			}
			if r.erase("ana", "acme") == nil {
				t.Error("ana was erased")
			}
		})
	}
}

func TestAHoldReadsOnlyWhatTheIndexCannotRuleOut(t *testing.T) {
	r := newRig(t)
	r.append("ana", "acme", 5)
	log := logtest.Open(t, r.dir, auditseal.Options{SegmentSize: 400 << 10})
	for range 20 {
		events := logtest.Events(100)
		for i := range events {
			events[i].Tenant = "globex"
		}
		_, err := log.AppendBatch(t.Context(), events)
		logtest.Check(t, err)
	}
	logtest.Check(t, log.Close())
	r.with(func(log *control.Log) {
		writer, _ := log.Store()
		writer.CompressClosed()
	})
	listing, err := segment.List(os.DirFS(r.dir))
	logtest.Check(t, err)
	name := listing.Segments[listing.Find(1200)].Name()
	r.flip(name, len(logtest.Read(t, r.dir, name))/2)
	if got := r.hold("acme", "tenant=acme"); got != (retention.Coverage{Records: 5}) {
		t.Errorf("a hold away from the damage covers %+v", got)
	}
	if got := r.hold("globex", "tenant=globex"); got.Unverified == 0 {
		t.Errorf("a hold that reaches the damage covers %+v", got)
	}
}

func TestAnOlderNodesOrderCoversBothMeanings(t *testing.T) {
	base := newRig(t)
	base.append("ana", "acme", 5)
	for _, terms := range []string{"principal=ana or principal=ben", "not principal=ben", "seq!=0..100 tenant=acme"} {
		t.Run(terms, func(t *testing.T) {
			r := base.copy(t)
			r.with(func(log *control.Log) {
				for _, wantChanged := range []bool{true, false} {
					if changed, err := log.ApplyLocal(t.Context(), engine.Actor{}, control.Order{Place: "case", Terms: terms}); err != nil || changed != wantChanged {
						t.Errorf("changed is %v, want %v: %v", changed, wantChanged, err)
					}
				}
			})
			if r.erase("ana", "acme") == nil {
				t.Error("ana was erased")
			}
		})
	}
}
