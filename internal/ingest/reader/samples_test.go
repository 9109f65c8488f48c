package reader_test

import (
	"bytes"
	"cmp"
	"crypto/sha512"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/record"
)

// samples returns the contents of the files that match a pattern, by name.
func samples(t *testing.T, set fixture.Set, pattern string) map[string]string {
	t.Helper()
	texts := make(map[string]string)
	for _, name := range set.Glob(t, pattern) {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		texts[filepath.Base(name)] = string(text)
	}
	return texts
}

func TestSampleCounts(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		for _, c := range set.Logs {
			for _, from := range []string{"", c.Format} {
				events, skipped := 0, 0
				for _, text := range samples(t, set, c.Pattern) {
					got := readText(t, text, reader.Options{Format: from})
					events, skipped = events+len(got.stored(t)), skipped+got.skipped
					for _, item := range got.items {
						e := item.Entry
						if e.Format != c.Format || e.Time.IsZero() || c.Format == "tkeeper" && !bytes.Equal(e.RawDetail, item.Raw) {
							t.Errorf("%s:%d: format %q, time %v, detail %s", c.Pattern, item.Line, e.Format, e.Time, e.RawDetail)
						}
					}
				}
				if events != c.Events || skipped != c.Skipped {
					t.Errorf("%s --from %q: %d events and %d skipped", c.Pattern, from, events, skipped)
				}
			}
		}
	})
}

func TestKubernetesSample(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		want := map[string]struct {
			principal                      string
			events, denied, deniedToAnyone int
		}{"invented": {"mate", 4, 2, 3}, "outside": {"bob", 29, 4, 11}}[set.Name]
		denied, events := make(map[string]int), 0
		for _, item := range readText(t, string(set.Read(t, "k8s/audit.log")), reader.Options{}).items {
			if item.Entry.Principal == want.principal {
				events++
			}
			if item.Entry.Outcome == record.Denied {
				denied["anyone"]++
				denied[item.Entry.Principal]++
			}
		}
		if events != want.events || denied["anyone"] != want.deniedToAnyone || denied[want.principal] != want.denied {
			t.Errorf("%s has %d events; denied: %v", want.principal, events, denied)
		}
	})
}

func TestTornTailSample(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		got := readText(t, string(set.Read(t, "reddb/torn-tail/.audit.log")), reader.Options{}).outline()
		want := map[string]string{
			"invented": "1:gate/open/0 2:gate/open/1 3:! 3:gate/open/3 4:gate/open/4 5:gate/open/5",
			"outside":  "1:test/event/0 2:test/event/1 3:! 3:test/event/3 4:test/event/4 5:test/event/5",
		}[set.Name]
		if got != want {
			t.Errorf("got %s", got)
		}
	})
}

func TestValidJSONSurvivesInDetail(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		parse := func(text string) (value any) {
			decoder := json.NewDecoder(strings.NewReader(text))
			decoder.UseNumber()
			if err := decoder.Decode(&value); err != nil {
				t.Fatal(err)
			}
			return value
		}
		for name, text := range samples(t, set, "json/y_*") {
			detail := `{"value":` + text + `}`
			got := readText(t, `{"action":"a","outcome":"ok","detail":`+detail+"}\n", reader.Options{})
			if strings.Contains(name, "duplicated_key") {
				if err := got.items[0].Err; err == nil || !strings.HasPrefix(err.Error(), "detail.value.a: is given twice") {
					t.Errorf("%s: %v", name, err)
				}
			} else if len(got.stored(t)) != 1 || !reflect.DeepEqual(parse(string(got.items[0].Entry.RawDetail)), parse(detail)) {
				t.Errorf("%s: got %s", name, got.items[0].Entry.RawDetail)
			}
		}
	})
}

// meanings has a line for each event of an invented file: its time on 2026-03-09, action,
// outcome, principal, resource and the end of its id, with - for what it lacks.
var meanings = map[string]string{
	"auditseal/whole/records/00000000000000000000.jsonl.zst": `
		14:20:00 imported.auditseal.log.created success auditseal - 0001
		14:20:01 ticket.refund success purser T-5 0002
		14:20:02 gate.open denied Søren "mate" gate-2 0003`,
	"basil/audit.jsonl": `
		14:20:00 encrypt success svc.ferry ferry.manifest -
		14:20:01 rotate denied svc.kiosk ferry.tickets -
		14:20:02 list denied - Søren 🦉 "x" <&> -
		14:20:03 reload failure 515 - -
		14:20:04 reload success 515 - -
		14:20:05 reload success 515 - -
		14:20:06 provider.verify success 640 ferry.tickets -
		14:20:07 provider.verify success 640 ferry.tickets -`,
	"cloudtrail/trail.json.gz": `
		14:20:00 sts.AssumeRole success lambda.amazonaws.com arn:aws:iam::444455556666:role/timetable 0000
		14:20:01 s3.GetObject denied arn:aws:iam::444455556666:user/mate arn:aws:s3:::fares/2026.csv 0001
		14:20:02 ec2.StopInstances failure arn:aws:iam::444455556666:user/mate - 0002`,
	"k8s/audit.log": `
		14:20:00 secrets.get unknown mate quay/radio 0000:RequestReceived
		14:20:00 secrets.get denied mate quay/radio 0000:ResponseComplete
		14:20:01 pods.delete denied mate quay/kiosk-0 0001:ResponseComplete
		14:20:02 configmaps.create success captain quay/fares 0002:ResponseComplete
		14:20:03 get denied system:anonymous /metrics 0003:ResponseComplete
		14:20:04 services.patch failure mate quay/gate 0004:ResponseComplete`,
	"k8s/event-list.json": `
		14:20:05 configmaps.update success purser quay/fares 0005:ResponseComplete
		14:20:06 pods.get failure purser quay/kiosk-9 0006:ResponseComplete`,
	"naas/api.stderr.log": `
		14:20:00.04 auth.success success Søren 🦉 "x" - -
		14:20:01.04 auth.failure failure - - -
		14:20:02.04 auth.context_denied denied k-77aa01bc9e3d - -
		14:20:03.04 auth.rbac_denied denied k-77aa01bc9e3d /v2/api-keys -
		14:20:04.04 apikey.created success captain k-77aa01bc9e3d -
		14:20:05.04 apikey.rotated success captain k-77aa01bc9e3d -
		14:20:06.04 apikey.revoked success mate k-5d20c4f1e688 -
		14:20:07.04 job.submitted success USER_HASH 198.51.100.9 -
		14:20:08.04 job.completed failure - - -
		14:20:09.04 job.cancelled success USER_HASH - -
		14:20:10.04 job.orphaned failure - - -
		14:20:11.04 batch.submitted success - - -
		14:20:12.04 webhook.failed failure - - -
		14:20:13.04 device.locked_out failure - 198.51.100.9 -
		14:20:14.04 circuit.opened failure - 198.51.100.9 -
		14:20:15.04 circuit.closed success - 198.51.100.9 -`,
	"naas/gunicorn.stderr.log":  `14:20:20.04 auth.success success k-5d20c4f1e688 - -`,
	"reddb/basic/.audit.log":    redDBMeanings,
	"reddb/query-response.json": redDBMeanings,
	"reddb/rotated/.audit.log.100.zst": `
		14:20:13 fare/set/3 success purser - 000E
		14:20:14 fare/set/4 success purser - 000F`,
	"stigmem/admin-audit-page1.json": `
		14:20:00 fact_write unknown stigmem://ferries.example/tides fact-301 0000
		14:20:01 scope_violation denied stigmem://ferries.example/kiosk - 0001`,
	"stigmem/admin-audit-page2.json": `14:20:02 admin_action unknown stigmem://ferries.example/captain - 0002`,
	"stigmem/audit-export.csv": `
		14:20:03 fact_write unknown stigmem://ferries.example/tides fact-302 0003
		14:20:04 admin_action unknown stigmem://ferries.example/captain - 0004`,
	"stigmem/specification.jsonl": `
		14:20:05 fact_read success stigmem://ferries.example/kiosk fact-301 -
		14:20:06 fact_write denied stigmem://ferries.example/kiosk fact-301 -`,
	"tkeeper/audit-current.ndjson": `
		14:20:00 event.v2.keeper.dkg unknown - - 0900
		14:20:01 event.v2.keeper.sign success service:harbour harbour-dues 0901
		14:20:02 event.v2.keeper.sign denied Søren 🦉 harbour-dues 0902
		14:20:03 event.v2.keeper.sign failure - - 0903
		14:20:04 event.keeper.integrity.rotate success captain - 0904`,
	"vault/audit.log": `
		14:20:00 read unknown userpass-mate crew/data/rota 0000:request
		14:20:00 read unknown userpass-mate crew/data/rota 0000:response
		14:20:01 delete denied userpass-mate bridge/data/codes 0001:response
		14:20:02 update failure userpass-mate crew/data/rota 0002:response`,
	"app/events.jsonl": `
		14:20:00 ticket.refund success purser@ferries.example T-5 -
		14:20:01 ticket.void failure mate@ferries.example T-6 -`,
}

const redDBMeanings = `
	14:20:00 backup/start success - - 0001
	14:20:01 table/drop success purser@ferries fares 0002
	14:20:02 backup/upload failure mate nightly 0003
	14:20:03 user/grant denied Søren 🦉 - 0004`

func TestWhatTheInventedEventsMean(t *testing.T) {
	userHash := fmt.Sprintf("%x", sha512.Sum512([]byte("mate:invented-passwordseasalt")))
	for name, want := range meanings {
		var opts reader.Options
		if strings.HasPrefix(name, "app/") {
			opts.Map = mappings(t, "ts=at", "action=what.name", "outcome=ok", "principal=who.email", "resource=items.0.id")
		}
		var got strings.Builder
		for _, item := range readText(t, string(fixture.Invented(t).Read(t, name)), opts).items {
			e := item.Entry
			idEnd := e.ID[max(strings.IndexByte(e.ID+":", ':')-4, 0):]
			when := strings.TrimPrefix(e.Time.UTC().Format("2006-01-02 15:04:05.999999"), "2026-03-09 ")
			fmt.Fprintln(&got, when, e.Action, e.Outcome, cmp.Or(e.Principal, "-"), cmp.Or(e.Resource, "-"), cmp.Or(idEnd, "-"))
		}
		if want = strings.ReplaceAll(want, "USER_HASH", userHash); !slices.Equal(strings.Fields(got.String()), strings.Fields(want)) {
			t.Errorf("%s: got\n%s", name, &got)
		}
	}
}
