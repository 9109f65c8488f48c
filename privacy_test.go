package auditseal_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/catalog"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/query"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

func lookUp(t *testing.T, dir string, q query.Query) (found []record.Record, err error) {
	t.Helper()
	reader, err := query.Open(dir)
	logtest.Check(t, err)
	for r, err := range reader.Records(t.Context(), q) {
		if err != nil {
			return found, err
		}
		found = append(found, r)
	}
	return found, nil
}

func mustFind(t *testing.T, dir, terms string, want int) []record.Record {
	t.Helper()
	found, err := lookUp(t, dir, query.Query{Terms: terms, Reveal: true})
	if err != nil || len(found) != want {
		t.Fatalf("%s finds %d records, %v; want %d", terms, len(found), err, want)
	}
	return found
}

func TestASecretIsInNoFileOrMessage(t *testing.T) {
	const secret, number = "correct-horse-battery", 8675309112358
	var diagnostics bytes.Buffer
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{
		SegmentSize: 1024, Logger: slog.New(slog.NewTextHandler(&diagnostics, nil)),
		Catalogs: []*catalog.Catalog{{Name: "c", Events: []catalog.EventType{{Name: "login"}}}},
	})
	type login struct{ User, Password string }
	body := []byte(`{"password":"` + secret + `"}`)
	for _, attr := range []slog.Attr{
		slog.String("password", secret),
		slog.Any("tries", [][]map[string]string{{{"API-Key": secret}}}),
		slog.String("body", string(body)),
		slog.Any("raw", json.RawMessage(body)),
		slog.Int64("token", number),
		slog.Any("private_key", []byte(secret)),
		slog.Any("payload", []byte("password="+secret)),
		slog.Any("form", login{"ana", secret}),
		slog.Any("error", errors.New("dial postgres://ana:"+secret+"@db failed")),
	} {
		logtest.Append(t, log, auditseal.Event{Action: "login", Outcome: auditseal.Failure, Detail: []slog.Attr{attr}})
	}
	_, refusal := log.Append(t.Context(), auditseal.Event{Action: "login?token=" + secret, Outcome: auditseal.Failure})
	logtest.Check(t, log.Close())
	if refusal == nil || strings.Contains(refusal.Error()+diagnostics.String(), secret) {
		t.Errorf("the refusal is %v, and the diagnostics are %s", refusal, &diagnostics)
	}
	mustFind(t, dir, "action=login sanitized=detail.*", 9)
	logtest.InNoFile(t, dir, secret, fmt.Sprint(number),
		base64.StdEncoding.EncodeToString([]byte(secret)), base64.StdEncoding.EncodeToString([]byte("password="+secret)))
}

var personal = auditseal.Options{Protect: []string{"principal", "remote_addr", "detail.email"}, SegmentSize: 2048}

func visit(name, tenant string) auditseal.Event {
	email := name + "@example.com"
	return auditseal.Event{
		ID: "visit-" + name, Action: "visit", Outcome: auditseal.Success, Principal: name, Tenant: tenant,
		RemoteAddr: fmt.Sprintf("198.51.100.%d", 100+len(name)), Resource: "users/" + name, Approvers: []string{name, "other"},
		Detail: []slog.Attr{
			slog.String("email", email), slog.String("note", "wrote to "+strings.ToUpper(email)),
			slog.Group("roles", slog.String(email, "admin")), slog.Int("page", 7),
		},
	}
}

func TestErasureKeepsProofsAndSurvivesARestoredBackup(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, personal)
	receipts := logtest.Append(t, log, visit("wilhelmina", "acme"), visit("bartholomew", "acme"), visit("bartholomew", "zenith"))
	checkpoint, err := log.Checkpoint(t.Context())
	logtest.Check(t, err)
	proof, err := log.Prove(t.Context(), receipts[0].Seq)
	logtest.Check(t, err)
	backup := logtest.Read(t, dir, "private/people")
	logtest.InNoFile(t, filepath.Join(dir, "records"), "wilhelmina", "198.51.100.110")

	shown := mustFind(t, dir, "principal=wilhelmina remote_addr=198.51.100.* detail.email=*@example.com", 1)[0]
	want := `{"email":"wilhelmina@example.com","note":"wrote to WILHELMINA@EXAMPLE.COM","roles":{"wilhelmina@example.com":"admin"},"page":7}`
	if string(shown.Detail) != want || shown.ID != "visit-wilhelmina" || bytes.Contains(shown.Line, []byte("nonce")) {
		t.Errorf("revealed: %s", shown.Line)
	}
	mustFind(t, dir, "WILHELMINA", 1)
	mustFind(t, dir, "action=visit principal!=wilhelmina approvers=bartholomew", 2)

	_, err = log.Erase(t.Context(), "wilhelmina", "acme")
	logtest.Check(t, err)
	_, err = log.Erase(t.Context(), "bartholomew", "zenith")
	logtest.Check(t, err)
	if _, err := log.Erase(t.Context(), "wilhelmina", "acme"); !errors.Is(err, auditseal.ErrUnknownPerson) {
		t.Errorf("a second erasure: %v", err)
	}
	logtest.Check(t, log.Close())
	erased := func() {
		t.Helper()
		mustFind(t, dir, "principal=wilhelmina", 0)
		mustFind(t, dir, "detail.email=[ERASED] detail.page=7", 2)
		mustFind(t, dir, "principal=bartholomew tenant=acme", 1)
	}
	erased()
	logtest.InNoFile(t, dir, "wilhelmina", "198.51.100.110")

	logtest.Write(t, dir, "private/people", backup)
	erased()
	logtest.Check(t, logtest.Open(t, dir, personal).Close())
	erased()
	logtest.InNoFile(t, dir, "wilhelmina", "198.51.100.110")

	logtest.Verify(t, os.DirFS(dir), verify.Options{Checkpoints: [][]byte{checkpoint}}, verify.Intact)
	logtest.CheckProof(t, dir, proof, logtest.Records(t, os.DirFS(dir))[receipts[0].Seq].Line)
	logtest.Check(t, os.Remove(filepath.Join(dir, "erasures.jsonl")))
	logtest.Write(t, dir, "private/people", backup)
	erased() // the records say so too
}

func TestASearchThatCannotReadIsAnError(t *testing.T) {
	dir := logtest.Build(t, personal, []auditseal.Event{visit("wilhelmina", "")})
	logtest.Check(t, os.RemoveAll(filepath.Join(dir, "private")))
	for _, q := range []query.Query{
		{Terms: "principal=wilhelmina"}, {Terms: "remote_addr!=1"}, {Terms: "resource=users/*"}, {Terms: "detail.email.x>1"}, {Reveal: true},
	} {
		if found, err := lookUp(t, dir, q); err == nil {
			t.Errorf("%+v finds %d records, and no error", q, len(found))
		}
	}
	found, err := lookUp(t, dir, query.Query{Terms: "detail.page=7 remote_addr=* visit"})
	if err != nil || len(found) != 1 {
		t.Fatalf("terms on clear values find %d records, %v", len(found), err)
	}
	if again, err := lookUp(t, dir, query.Query{Terms: "principal=" + found[0].Principal}); err != nil || len(again) != 1 {
		t.Errorf("the pseudonym finds %d records, %v", len(again), err)
	}
}

func TestAProtectedEventIsStoredOnce(t *testing.T) {
	dir, event := logtest.Dir(t), visit("wilhelmina", "acme")
	log := logtest.Open(t, dir, personal)
	batch, err := log.AppendBatch(t.Context(), []auditseal.Event{event, event})
	logtest.Check(t, errors.Join(err, log.Close()))
	log = logtest.Open(t, dir, personal)
	other := event
	other.RemoteAddr = "192.0.2.1"
	later := logtest.Append(t, log, event, other)
	if !batch[1].Repeated || later[0].Hash != batch[0].Hash || later[1].Repeated {
		t.Errorf("receipts %+v, then %+v", batch, later)
	}
}

func TestProtectByAnotherPath(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{Protect: []string{"detail.customer", "detail.cards.last4"}, ProtectBy: "detail.customer"})
	logtest.Append(t, log, auditseal.Event{Action: "refund", Outcome: auditseal.Success, Principal: "clerk", Detail: []slog.Attr{
		slog.String("customer", "cust-90210"), slog.Any("cards", json.RawMessage(`[{"last4":4242}]`)),
	}})
	mustFind(t, dir, "detail.cards.last4>4000", 1)
	_, err := log.Erase(t.Context(), "cust-90210", "")
	logtest.Check(t, err)
	mustFind(t, dir, "principal=clerk detail.cards.last4=[ERASED]", 1)
	logtest.InNoFile(t, dir, "cust-90210")
}

func TestACopiedEnvelopeRevealsNothing(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{Protect: []string{"remote_addr"}})
	victim := logtest.Append(t, log, visit("wilhelmina", "acme"))[0]
	stored := logtest.Records(t, os.DirFS(dir))[victim.Seq]
	pseudonym := stored.RemoteAddr[:strings.LastIndexByte(stored.RemoteAddr, ':')]
	logtest.Append(t, log, auditseal.Event{Action: "copy", Outcome: auditseal.Success, Principal: pseudonym, Resource: stored.RemoteAddr})
	shown := mustFind(t, dir, "action=copy sanitized=resource", 1)[0]
	if bytes.Contains(shown.Line, []byte("198.51.100")) || bytes.Contains(shown.Line, []byte("wilhelmina")) {
		t.Errorf("revealed: %s", shown.Line)
	}
}

func TestDigests(t *testing.T) {
	dir, body := logtest.Dir(t), bytes.Repeat([]byte("a long request body "), 100)
	log := logtest.Open(t, dir, auditseal.Options{Digest: []string{"detail.password"}, MaxEventSize: 1024})
	event := auditseal.Event{Action: "a", Outcome: auditseal.Success, Principal: "hunter2", Detail: []slog.Attr{
		auditseal.Digest("body", body), slog.String("password", string(body[:20])), auditseal.Digest("same", body[:20]),
	}}
	logtest.Append(t, log, event)
	version, err := log.RotateDigestKey(t.Context())
	logtest.Check(t, err)
	logtest.Append(t, log, event)
	for i, r := range mustFind(t, dir, "action=a", 2) {
		byPath, _ := r.Text("detail.password")
		byAttribute, _ := r.Text("detail.same")
		if byPath != byAttribute || !strings.HasPrefix(byPath, fmt.Sprintf("hmac-sha256:v%d:", version-1+i)) {
			t.Errorf("record %d: %s", i, r.Detail)
		}
	}
	logtest.InNoFile(t, dir, "request body")
}

func TestCatalogInForce(t *testing.T) {
	dir := logtest.Dir(t)
	shop := &catalog.Catalog{Name: "shop", Events: []catalog.EventType{
		{Name: "order.pay", Required: []catalog.Field{{Path: "resource"}}},
		{Name: "page.view", BestEffort: true},
	}}
	opts := auditseal.Options{Catalogs: []*catalog.Catalog{shop}}
	log := logtest.Open(t, dir, opts)
	pay := auditseal.Event{Action: "order.pay", Outcome: auditseal.Success}
	var invalid *auditseal.InvalidError
	if _, err := log.Append(t.Context(), pay); !errors.As(err, &invalid) || invalid.Problems[0].Path != "resource" {
		t.Errorf("an incomplete event: %v", err)
	}

	// With the segment replaced, no write can succeed.
	logtest.Check(t, log.Flush(t.Context()))
	active, aside := filepath.Join(dir, "records", "00000000000000000000.jsonl"), filepath.Join(dir, "aside")
	logtest.Check(t, os.Link(active, aside))
	logtest.Write(t, dir, "intruder", nil)
	logtest.Check(t, os.Rename(filepath.Join(dir, "intruder"), active))
	pay.Resource = "o-1"
	if _, err := log.Append(t.Context(), pay); !errors.Is(err, auditseal.ErrNotAvailable) {
		t.Errorf("a critical event: %v", err)
	}
	if receipt, err := log.Append(t.Context(), auditseal.Event{Action: "page.view", Outcome: auditseal.Success}); err != nil || receipt.Log != "" {
		t.Errorf("a best-effort event: %+v, %v", receipt, err)
	}
	if stats := log.Stats(); stats.Waived != 1 || stats.Refused != 1 {
		t.Errorf("%+v", stats)
	}
	logtest.Check(t, errors.Join(os.Rename(aside, active), log.Close()))
	mustFind(t, dir, "action=auditseal.events.dropped detail.count=1", 1)

	logtest.Check(t, logtest.Open(t, dir, opts).Close())
	logtest.Check(t, logtest.Open(t, dir, auditseal.Options{}).Close())
	mustFind(t, dir, "action=auditseal.catalog.changed", 1)
	shop.Closed = true
	logtest.Check(t, logtest.Open(t, dir, opts).Close())
	logtest.Append(t, logtest.Open(t, dir, auditseal.Options{}), pay)
	mustFind(t, dir, "action=auditseal.catalog.changed", 3)
}

func TestABackupPutInUnderARunningWriterBringsNoErasedKeyBack(t *testing.T) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, personal)
	logtest.Append(t, log, visit("wilhelmina", ""), visit("bartholomew", ""))
	backup := logtest.Read(t, dir, "private/people")
	_, err := log.Erase(t.Context(), "wilhelmina", "")
	logtest.Check(t, errors.Join(err, log.Close(), os.Remove(filepath.Join(dir, "private/people"))))

	log = logtest.Open(t, dir, personal)
	logtest.Append(t, log, visit("constance", ""))
	logtest.Write(t, dir, "private/people", backup)
	logtest.Append(t, log, visit("dorothea", ""))
	logtest.Check(t, log.Close())
	logtest.InNoFile(t, dir, "wilhelmina")
	mustFind(t, dir, "principal=bartholomew,constance,dorothea", 3)
}

func TestARefusalQuotesNoProtectedValue(t *testing.T) {
	opts := auditseal.Options{Protect: []string{"detail.phone"}, Catalogs: []*catalog.Catalog{{
		Name: "c", Closed: true, Events: []catalog.EventType{{Name: "call", Optional: []catalog.Field{{Path: "detail.phone"}}}},
	}}}
	_, err := logtest.Open(t, logtest.Dir(t), opts).Append(t.Context(), auditseal.Event{
		Action: "call", Outcome: auditseal.Success, Detail: []slog.Attr{slog.String("phone", "555-0100"), slog.Int("555-0100", 1), slog.Int("other", 1)},
	})
	if text := fmt.Sprint(err); strings.Contains(text, "0100") || !strings.Contains(text, "detail.[MASKED]: is not declared") || !strings.Contains(text, "detail.other") {
		t.Errorf("the refusal is %v", err)
	}
}
