package schema_test

import (
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/record"
)

type fields = []catalog.Field

func shop() *catalog.Catalog {
	return &catalog.Catalog{
		Name: "shop", Forbidden: []string{"detail.card_number", "detail.request.body", "detail.größe"},
		Optional: fields{{Path: "tenant", Values: []string{"acme", "globex"}}},
		Events: []catalog.EventType{
			{Name: "invoice.void", Version: 1, Required: fields{{Path: "principal"}, {Path: "detail.cents", Type: catalog.Integer}}},
			{Name: "invoice.void", Version: 3, Required: fields{{Path: "resource"}, {Path: "detail.sum.cents", Type: catalog.Number}}},
			{Name: "invoice.*", Required: fields{{Path: "resource", Or: []string{"detail.invoice"}}}, Forbidden: []string{"remote_addr"}},
			{Name: "invoice.*", Version: 2, Forbidden: []string{"principal", "presenter.id"}},
			{Name: "invoice.*.sent", BestEffort: true, Optional: fields{{Path: "principal", Values: []string{"ana"}}}},
			{Name: "page.view", BestEffort: true, Required: fields{{Path: "principal", Values: []string{"anonymous", "ana"}}}, Optional: fields{
				{Path: "detail.status", Type: catalog.Integer, Values: []string{"200", "404"}},
				{Path: "detail.tags", Type: catalog.Array, Values: []string{"a", "b"}},
				{Path: "detail.cached", Type: catalog.Boolean}, {Path: "detail.extra", Type: catalog.Object},
			}},
		},
	}
}

func closedShop() *catalog.Catalog {
	c := shop()
	c.Closed = true
	return c
}

func event(t testing.TB, members string) jsonx.Value {
	t.Helper()
	return bodies(t, `{"outcome":"success",`+members+`}`)[0]
}

type example struct{ members, want string }

func (j *judge) expect(examples ...example) {
	j.t.Helper()
	for _, e := range examples {
		if got := j.check(event(j.t, e.members)); got != e.want {
			j.t.Errorf("%s\n got: %s\nwant: %s", e.members, got, e.want)
		}
	}
}

const (
	voided = `"action":"invoice.void","principal":"ana",`
	void1  = "invoice.void version 1 (catalog shop)"
)

func TestActionsAndVersions(t *testing.T) {
	newJudge(t, shop()).expect(
		example{voided + `"detail":{"cents":5}`, ""},
		example{voided + `"action_version":3,"resource":"r","detail":{"sum":{"cents":0.5}}`, ""},
		example{voided + `"action_version":2`, "action_version: invoice.void has no such version; it has 1, 3"},
		example{`"action":"invoice.paid","action_version":9,"detail":{"invoice":""}`, ""},
		example{`"action":"invoice.paid","action_version":2`, ""},
		example{`"action":"invoice.copy.sent"`, ""},
		example{`"action":"imported.auditseal.key.rotated"`, ""},
		example{`"action":"page.veiw"`, "action: page.veiw is not in the catalog shop; did you mean page.view?"},
		example{`"action":"invoise.cancellation"`, "action: invoise.cancellation is not in the catalog shop; did you mean invoice.*?"},
		example{`"action":"x\n"`, `action: x\n is not in the catalog shop`},
		example{`"action":"` + strings.Repeat("x", 200) + `"`, "action: (a long name) is not in the catalog shop"},
		example{`"action":"invoice.viod"`, "action: invoice.viod was taken for one of invoice.*; did you mean invoice.void?; " +
			"resource: is required by invoice.* (catalog shop), unless there is detail.invoice"},
	)
}

func TestEveryProblemIsNamed(t *testing.T) {
	newJudge(t, shop()).expect(
		example{`"action":"invoice.void","tenant":"initech","detail":{"cnts":5,"cents":null,"principal":"ana"}`,
			"tenant: must be one of acme, globex; " +
				"principal: is required by " + void1 + "; anonymous does not count; is detail.principal meant to be it?; " +
				"detail.cents: is required by " + void1 + "; is detail.cnts meant to be it?"},
		example{voided + `"detail":{"cents":"5"}`, "detail.cents: must be an integer, not a string"},
		example{voided + `"detail":{"cents":5.5}`, "detail.cents: must be an integer, not a fraction"},
		example{voided + `"detail":{"cents":5.50e1}`, ""},
		example{`"action":"page.view","detail":{"status":2e2,"tags":["b"],"cached":null}`, ""},
		example{`"action":"page.view","detail":{"status":500,"tags":["a",1],"cached":0,"extra":[]}`,
			"detail.status: must be one of 200, 404; detail.tags: may hold only a, b; " +
				"detail.cached: must be a boolean, not a number; detail.extra: must be an object, not an array"},
	)
}

func TestForbiddenAtAnyDepthInAnySpelling(t *testing.T) {
	const forbidden = ": is forbidden in " + void1
	newJudge(t, shop()).expect(
		example{voided + `"detail":{"cents":1,"a":[0,{"Card-Number":1}],"cardNumber":""}`, "detail.a.1.Card-Number" + forbidden + "; detail.cardNumber" + forbidden},
		example{voided + `"detail":{"cents":1,"x":{"REQUEST":[{"body":{}}]},"GRÖßE":1}`, "detail.x.REQUEST.0.body" + forbidden + "; detail.GRÖßE" + forbidden},
		example{voided + `"detail":{"cents":1,"card_number":null,"card_number_count":1,"body":"\"card_number\":1"}`, ""},
		example{`"action":"invoice.x","resource":"r","remote_addr":"a"`, "remote_addr: is forbidden in invoice.* (catalog shop)"},
	)
}

func TestClosed(t *testing.T) {
	j := newJudge(t, closedShop())
	j.expect(
		example{voided + `"scope":"s","detail":{"cents":1,"unset":null}`, ""},
		example{`"action":"page.view","detail":{"extra":{"any":1}}`, ""},
		example{`"action":"invoice.a.sent","detail":{"a":1}`, "detail.a: is not declared for invoice.*.sent (catalog shop)"},
		example{voided + `"detail":{"cents":1,"card_number":1}`, "detail.card_number: is forbidden in " + void1},
		example{voided + `"action_version":3,"resource":"r","detail":{"sum":{"cents":1,"Cents":1}}`,
			"detail.sum.Cents: is not declared for invoice.void version 3 (catalog shop); did you mean cents?"},
	)
	var many strings.Builder
	for n := range 1000 {
		fmt.Fprintf(&many, `,"k%d":{"card_number":1}`, n)
	}
	if _, problems := j.checker.Check(event(t, voided+`"detail":{"cents":1`+many.String()+`}`)); len(problems) != 64+1+64 {
		t.Errorf("%d problems", len(problems))
	}
}

func TestBestEffortIsPerEventType(t *testing.T) {
	checker := newJudge(t, shop()).checker
	for members, want := range map[string]bool{`"action":"page.view"`: true, voided + `"detail":{"cents":1}`: false} {
		if got, problems := checker.Check(event(t, members)); got != want || problems != nil {
			t.Errorf("%s: best-effort %t, problems %v", members, got, problems)
		}
	}
}

func TestARecordFromAnotherLogIsHeldToItsFirstDetail(t *testing.T) {
	j := newJudge(t, closedShop())
	sealed := func(rest string) string {
		return `{"v":1,"log":"a","seq":1,"recorded_at":"2026-06-30T08:15:00.000000Z",` + voided + `"outcome":"success",` + rest + `}`
	}
	for text, want := range map[string]string{
		sealed(`"detail":{"cents":1}`): "",
		sealed(`"detail":` + sealed(`"detail":{"cents":1}`) + `,"format":"auditseal"`): "",
		sealed(`"tenant":"acme"`):                      "detail.cents: is required",
		sealed(`"detail":{"cents":1},"card_number":1`): "detail.card_number: is forbidden",
	} {
		if got := j.check(bodies(t, text)[0]); !strings.Contains(got, want) || want == "" && got != "" {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}

func submitted() line.Entry {
	return line.Entry{Event: record.Event{Action: "job.submitted", Outcome: record.Success, Principal: "ana", Detail: []slog.Attr{
		slog.String("host", "192.0.2.7"), slog.String("platform", "junos"), slog.Int("port", 22), slog.Int("command_count", 2),
		slog.String("user_hash", "ab12"), slog.String("request_id", "r-1"),
	}}}
}

func TestNAAS(t *testing.T) {
	j := newJudge(t, builtin(t, "naas"))
	if said := j.check(encode(t, submitted())); said != "" {
		t.Errorf("from Go: %s", said)
	}
	const start = `{"timestamp":"2026-06-30 08:15:00,000","level":"INFO","logger":"NAAS","event_type":"circuit.opened",`
	for rest, want := range map[string]string{
		`"host":"h"}`: "",
		`"ip":"h"}`:   "",
		`"hots":"h","Commands":["show run"]}`: "detail.host: is required by circuit.opened (catalog naas), unless there is detail.ip; " +
			"detail.Commands: is forbidden in circuit.opened (catalog naas)",
	} {
		if got := j.check(bodies(t, start+rest)[0]); got != want {
			t.Errorf("%s\n got: %s\nwant: %s", rest, got, want)
		}
	}
}

func TestMoreRequiredFieldsThanFitOnTheStack(t *testing.T) {
	wide, members := catalog.EventType{Name: "a"}, `"action":"a","detail":{"last":1`
	for n := range 100 {
		wide.Required = append(wide.Required, catalog.Field{Path: fmt.Sprint("detail.f", n)})
		if n != 99 {
			members += fmt.Sprintf(`,"f%d":1`, n)
		}
	}
	newJudge(t, &catalog.Catalog{Name: "c", Events: []catalog.EventType{wide}}).expect(example{members + "}", "detail.f99: is required by a (catalog c)"})
}

func TestAnEventThatPassesAllocatesNothing(t *testing.T) {
	checker := newJudge(t, builtin(t, "naas"), closedShop()).checker
	for _, body := range []jsonx.Value{encode(t, submitted()), event(t, `"action":"page.view","detail":{"status":200,"tags":["a"]}`), event(t, `"action":"invoice.a.sent"`)} {
		if n := testing.AllocsPerRun(100, func() { checker.Check(body) }); n != 0 {
			t.Errorf("%s: %v allocations", body, n)
		}
	}
}

func BenchmarkCheck(b *testing.B) {
	checker, body := newJudge(b, builtin(b, "naas")).checker, encode(b, submitted())
	b.ReportAllocs()
	for b.Loop() {
		if _, problems := checker.Check(body); problems != nil {
			b.Fatal(problems)
		}
	}
}
