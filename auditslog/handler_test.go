package auditslog_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"net/netip"
	"reflect"
	"strings"
	"sync"
	"testing"
	"testing/slogtest"
	"time"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/auditsealtest"
	"github.com/auditseal/auditseal/auditslog"
	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/codec/field"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// A tap notes the last event on its way to a log.
type tap struct {
	*auditsealtest.Log
	last auditseal.Event
}

func (t *tap) Append(ctx context.Context, event auditseal.Event) (auditseal.Receipt, error) {
	t.last = event
	return t.Log.Append(ctx, event)
}

func decode(t *testing.T, text []byte) (object map[string]any) {
	t.Helper()
	logtest.Check(t, json.Unmarshal(text, &object))
	return object
}

func TestAuditedRecordsPassSlogtest(t *testing.T) {
	log := &tap{Log: auditsealtest.Open(t, auditseal.Options{})}
	slogtest.Run(t, func(*testing.T) slog.Handler {
		return auditslog.NewHandler(log, auditslog.Options{}).WithAttrs([]slog.Attr{slog.String("action", "test")})
	}, func(t *testing.T) map[string]any {
		records := log.Records(t, "")
		stored := records[len(records)-1]
		result := decode(t, stored.Detail)
		if !log.last.Time.IsZero() { // otherwise the time is the log's own
			result[slog.TimeKey] = stored.Time
		}
		return result
	})
}

func TestOtherRecordsPassSlogtest(t *testing.T) {
	log := auditsealtest.Open(t, auditseal.Options{})
	var out bytes.Buffer
	slogtest.Run(t, func(*testing.T) slog.Handler {
		out.Reset()
		return auditslog.NewHandler(log, auditslog.Options{Next: slog.NewJSONHandler(&out, nil)})
	}, func(t *testing.T) map[string]any { return decode(t, out.Bytes()) })
	log.AssertNoMatch(t, "")
}

func TestOnlyAnActionEscapesTheLevelFilter(t *testing.T) {
	log := auditsealtest.Open(t, auditseal.Options{})
	var out bytes.Buffer
	logger := slog.New(auditslog.NewHandler(log, auditslog.Options{Next: slog.NewTextHandler(&out, nil)}))
	logger.Debug("quiet", "action", "a")
	logger.Debug("hidden")
	logger.Info("inlined", slog.Group("", "action", "b"))
	logger.With("action", "c").WithGroup("request").Info("bound", "tenant", "inner")
	logger.WithGroup("ui").Info("grouped", "action", "click")
	log.AssertMatch(t, "action=a outcome=unknown detail.level=DEBUG detail.msg=quiet")
	log.AssertMatch(t, "action=b")
	log.AssertMatch(t, "action=c detail.request.tenant=inner tenant!=*")
	if got := out.String(); len(log.Records(t, "")) != 3 || strings.Count(got, "\n") != 1 || !strings.Contains(got, "ui.action=click") {
		t.Errorf("the next handler got %q", got)
	}
}

func TestEveryCallerKeyFillsItsField(t *testing.T) {
	type userID int
	log := &tap{Log: auditsealtest.Open(t, auditseal.Options{})}
	at, matches := time.Unix(1782807304, 0).UTC(), []auditseal.Match{{ID: "r1", Effect: "deny"}}
	slog.New(auditslog.NewHandler(log, auditslog.Options{})).With("tenant", "replaced").Warn("m",
		"event_id", "e1", "ts", at, "action", "a", "action_version", uint(2), "outcome", auditseal.Denied,
		"reason", errors.New("why"), "principal", userID(7), "principal_kind", "user", "auth_source", "oauth",
		"authenticated_by", "otp", slog.Group("presenter", "kind", "bridge", "id", 9), "tenant", "acme", "scope", "s",
		"resource", 17, "resource_kind", "invoice", "remote_addr", netip.MustParseAddr("192.0.2.1"), "correlation_id", "c",
		slog.Group("policy", "generation", 3, "decision", "deny", "matches", matches), "approvers", []string{"ben"},
		slog.Group("detail", "cents", 5))
	stored := log.AssertMatch(t, "")
	if want := `{"level":"WARN","msg":"m","cents":5}`; string(stored.Detail) != want {
		t.Errorf("detail is %s, want %s", stored.Detail, want)
	}
	for _, key := range field.CallerKeys {
		if _, found := stored.Text(key); !found {
			t.Errorf("%s is not filled", key)
		}
	}
	want := auditseal.Event{
		ID: "e1", Time: at, Action: "a", ActionVersion: 2, Outcome: auditseal.Denied, Reason: "why", Principal: "7",
		PrincipalKind: "user", AuthSource: "oauth", AuthenticatedBy: []string{"otp"}, Presenter: auditseal.Party{Kind: "bridge", ID: "9"},
		Tenant: "acme", Scope: "s", Resource: "17", ResourceKind: "invoice", RemoteAddr: "192.0.2.1", CorrelationID: "c",
		Policy: auditseal.Policy{Generation: 3, Decision: "deny", Matches: matches}, Approvers: []string{"ben"},
	}
	log.last.Detail = nil
	if !reflect.DeepEqual(log.last, want) {
		t.Errorf("got  %+v\nwant %+v", log.last, want)
	}
}

func TestWhatDoesNotFitGoesToDetailAndIsScreened(t *testing.T) {
	log := auditsealtest.Open(t, auditseal.Options{})
	user := struct{ Name, Password string }{"ana", "hunter2-hunter2"}
	slog.New(auditslog.NewHandler(log, auditslog.Options{})).Info("m",
		"action", "a", "outcome", "so-so", "principal", user, slog.Group("presenter", "kind", "k", "port", 1), "tenant", nil)
	log.AssertMatch(t, "outcome=unknown principal=anonymous presenter!=* detail.outcome=so-so detail.principal.Name=ana detail.presenter.port=1")
	log.AssertNoMatch(t, "hunter2")
}

func TestARetryIsStoredOnce(t *testing.T) {
	log := auditsealtest.Open(t, auditseal.Options{})
	handler := auditslog.NewHandler(log, auditslog.Options{})
	for second := range int64(2) {
		r := slog.NewRecord(time.Unix(1782807304+second, 0), slog.LevelInfo, "m", 0)
		r.Add("action", "a", "event_id", "e1")
		logtest.Check(t, handler.Handle(t.Context(), r))
	}
	if n := len(log.Records(t, "")); n != 1 {
		t.Errorf("%d records, want 1", n)
	}
}

func TestErrorsAreSeen(t *testing.T) {
	common, err := catalog.Builtin("common")
	logtest.Check(t, err)
	log := auditsealtest.Open(t, auditseal.Options{Catalogs: []*catalog.Catalog{common}})
	var out bytes.Buffer
	next := slog.NewTextHandler(&out, nil)
	slog.New(auditslog.NewHandler(log, auditslog.Options{Next: next})).With("note", "private").Info("m", "action", "auth.logn")
	if got := out.String(); !strings.Contains(got, "did you mean auth.login?") || strings.Contains(got, "private") {
		t.Errorf("the default report is %q", got)
	}

	logtest.Check(t, log.Close())
	var seen error
	handler := auditslog.NewHandler(log, auditslog.Options{OnError: func(_ context.Context, _ auditseal.Event, err error) { seen = err }})
	r := slog.NewRecord(time.Time{}, slog.LevelInfo, "m", 0)
	r.Add("action", "auth.logout", "principal", "ana")
	if err := handler.Handle(t.Context(), r); !errors.Is(err, auditseal.ErrNotAvailable) || !errors.Is(seen, err) {
		t.Errorf("Handle returned %v, and OnError saw %v", err, seen)
	}
}

func TestDerivedLoggersShareNothing(t *testing.T) {
	log := auditsealtest.Open(t, auditseal.Options{})
	base := slog.New(auditslog.NewHandler(log, auditslog.Options{})).With("action", "a").WithGroup("g").With("shared", true)
	var wg sync.WaitGroup
	for n := range 16 {
		wg.Go(func() { base.With("bound", n).WithGroup("h").Info("m", "own", n) })
	}
	wg.Wait()
	for n := range 16 {
		log.AssertEvent(t, auditseal.Event{Detail: []slog.Attr{slog.Group("g", "shared", true, "bound", n, slog.Group("h", "own", n))}})
	}
}
