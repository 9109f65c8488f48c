package export_test

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
	"github.com/auditseal/auditseal/verify"
)

type fixture struct {
	t    *testing.T
	dir  string
	core *control.Log
}

// newFixture has 600 events of three tenants, and three key rotations.
func newFixture(t *testing.T, opts auditseal.Options) *fixture {
	dir := logtest.Dir(t)
	opts.SegmentSize = 32 << 10
	log := logtest.Open(t, dir, opts)
	for part := range 4 {
		var events []auditseal.Event
		for n := part * 150; n < (part+1)*150; n++ {
			events = append(events, auditseal.Event{
				Action: "pay", Outcome: auditseal.Success, Principal: fmt.Sprint("user-", n%7), Tenant: fmt.Sprint("tenant-", n%3),
				Resource: fmt.Sprint("order-", n), Detail: []slog.Attr{slog.Int("pin_code", 4000+n), slog.String("memo", fmt.Sprint("code ", 4000+n))},
			})
		}
		_, err := log.AppendBatch(t.Context(), events)
		logtest.Check(t, err)
		if part < 3 {
			_, err = log.RotateKey(t.Context())
			logtest.Check(t, err)
		}
	}
	return &fixture{t, dir, control.Of(log)}
}

type files map[string][]byte

func (f *fixture) tryExport(terms string, change func(*export.Request)) (files, error) {
	request, err := search.NewRequest(terms, search.Bounds{}, time.Time{})
	logtest.Check(f.t, err)
	r := export.Request{Request: request}
	if change != nil {
		change(&r)
	}
	job, err := f.core.Export(f.t.Context(), engine.Actor{Principal: "clerk"}, f.core.Source(), r)
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	logtest.Check(f.t, errors.Join(job.Write(f.t.Context(), &out), job.Close()))
	return unzip(f.t, out.Bytes()), nil
}

func (f *fixture) export(terms string, change func(*export.Request)) files {
	f.t.Helper()
	content, err := f.tryExport(terms, change)
	logtest.Check(f.t, err)
	return content
}

func (f *fixture) verify(content files, want verify.Verdict) string {
	f.t.Helper()
	path := filepath.Join(f.t.TempDir(), "bundle.zip")
	logtest.Check(f.t, os.WriteFile(path, content.zip(f.t, zip.Store), 0o600))
	report, err := verify.Bundle(f.t.Context(), path, verify.Options{Key: logtest.Read(f.t, f.dir, folder.PublicKeys)})
	logtest.Check(f.t, err)
	if report.Verdict != want {
		f.t.Fatalf("want %s: %+v", want, report)
	}
	return fmt.Sprint("proven ", report.Proven, " open ", report.NotProven, report.Findings)
}

// resign makes the manifest fit the files again, as whoever holds today's keys could.
func (f *fixture) resign(content files) {
	var manifest bundle.Manifest
	logtest.Check(f.t, json.Unmarshal(content[bundle.ManifestFile], &manifest))
	for i, file := range manifest.Files {
		manifest.Files[i].SHA256 = sha256.Sum256(content[file.Name])
	}
	if manifest.Version == bundle.Plain {
		manifest.Records = int64(bytes.Count(content[bundle.Records], []byte("\n")))
	}
	s, _ := f.core.Store()
	signer, err := s.SigningKey().Signer(f.core.ID())
	logtest.Check(f.t, err)
	content[bundle.ManifestFile], err = json.Marshal(manifest)
	logtest.Check(f.t, err)
	content[bundle.Signature], err = note.Sign(&note.Note{Text: bundle.SignedText(content[bundle.ManifestFile])}, s.Identity(), signer)
	logtest.Check(f.t, err)
}

func TestAnySelectionVerifies(t *testing.T) {
	f, random := newFixture(t, auditseal.Options{}), rand.New(rand.NewPCG(5, 6))
	for round := range 24 {
		if round == 12 {
			_, err := f.core.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 5, AllowShort: true}})
			logtest.Check(t, err)
		}
		from := random.IntN(600)
		terms := fmt.Sprintf("seq>=%d seq<%d", from, from+random.IntN(400)) + []string{"", " tenant=tenant-1", " principal=user-3"}[round%3]
		var want []byte // found first, since the export adds a record
		request, err := search.NewRequest(terms, search.Bounds{}, time.Time{})
		logtest.Check(t, err)
		for hit, err := range f.core.Source().Find(t.Context(), request) {
			logtest.Check(t, err)
			want = append(append(want, hit.Line...), '\n')
		}
		content := f.export(terms, nil)
		f.verify(content, verify.Intact)
		if !bytes.Equal(content[bundle.Records], want) {
			t.Fatalf("%s: the bundle does not hold the stored lines", terms)
		}
	}
}

func TestTheReportSaysWhatIsProven(t *testing.T) {
	f := newFixture(t, auditseal.Options{})
	if said := f.verify(f.export("seq>=10 seq<100", nil), verify.Intact); !strings.Contains(said, "no record is missing from seq 10 to 99") || strings.Contains(said, "make up") {
		t.Error(said)
	}
	content := f.export("tenant=tenant-1", nil)
	if said := f.verify(content, verify.Intact); !strings.Contains(said, "only attested") || !strings.Contains(said, "on (50): no key rotation") {
		t.Error(said)
	}
	for name, data := range content {
		if bytes.Contains(data, []byte("tenant-2")) || bytes.Contains(data, []byte("order-0\"")) {
			t.Errorf("%s holds content of other records", name)
		}
	}
	if exports := logtest.WithAction(t, os.DirFS(f.dir), "auditseal.records.exported"); len(exports) != 2 || exports[1].Principal != "clerk" ||
		string(exports[1].Detail) != `{"terms":"tenant=tenant-1","format":"bundle","count":200}` {
		t.Errorf("%+v", exports)
	}
}

func TestCompletenessIsProvenOnlyForARange(t *testing.T) {
	f := newFixture(t, auditseal.Options{})
	check := func(terms string, proven bool) string {
		t.Helper()
		said := f.verify(f.export(terms, nil), verify.Intact)
		if strings.Contains(said, "no other record") != proven || strings.Contains(said, "only attested") == proven {
			t.Errorf("%q: %s", terms, said)
		}
		return said
	}
	for terms, proven := range map[string]bool{
		"": true, "seq=7": true, "seq>9 seq<=99": true, "seq>=590": true, "seq<20": true, "seq=7 action=pay": true,
		"resource=order-7": false, "seq<20 resource=order-18": false, "seq=7,300 tenant=tenant-0": false, "seq=9999": false,
	} {
		check(terms, proven)
	}
	_, err := f.core.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 5, AllowShort: true}})
	logtest.Check(t, err)
	check("seq>=590", true)
	if said := check("", false); !strings.Contains(said, "had been pruned") {
		t.Error(said)
	}
}

func TestAChangedDroppedOrAddedRowFails(t *testing.T) {
	f := newFixture(t, auditseal.Options{})
	honest := f.export("tenant=tenant-1", nil)
	rows := slices.Collect(bytes.Lines(honest[bundle.Records]))
	stranger := slices.Concat(logtest.Records(t, os.DirFS(f.dir))[3].Line, []byte("\n"))
	for name, changed := range map[string][][]byte{
		"changed":        slices.Concat([][]byte{bytes.Replace(rows[0], []byte("success"), []byte("failure"), 1)}, rows[1:]),
		"changed newest": slices.Concat(rows[:199], [][]byte{bytes.Replace(rows[199], []byte("success"), []byte("failure"), 1)}),
		"dropped":        slices.Concat(rows[:7], rows[8:]),
		"dropped last":   rows[:199],
		"added":          slices.Concat(rows[:1], [][]byte{stranger}, rows[1:]),
		"repeated":       slices.Concat(rows, rows[199:]),
	} {
		content := files{}
		for name, data := range honest {
			content[name] = data
		}
		content[bundle.Records] = bytes.Join(changed, nil)
		t.Log(name, f.verify(content, verify.Tampered))
		f.resign(content)
		f.verify(content, verify.Tampered)
	}
	delete(honest, bundle.Signature)
	f.verify(honest, verify.Tampered)
}

func TestTodaysKeysCannotForgeAnOldRow(t *testing.T) {
	f := newFixture(t, auditseal.Options{})
	content := f.export("", nil)
	forge := func(old, replacement string) {
		content[bundle.Records] = bytes.Replace(content[bundle.Records], []byte(old), []byte(replacement), 1)
		var frontier tree.Frontier
		var hash record.Hash
		for row := range line.Each(content[bundle.Records]) {
			var ends line.Ends
			ends.Scan(row)
			hex.Encode(ends.Previous, hash[:]) // a forger rebuilds the chain too
			hash = sha256.Sum256(row)
			frontier.Push(tree.Leaf(&hash))
		}
		s, _ := f.core.Store()
		checkpoint, err := tree.SignCheckpoint(&frontier, s.Identity())
		logtest.Check(t, err)
		content[folder.Checkpoint] = checkpoint.Note
		f.resign(content)
	}
	forge(`"order-590"`, `"forged"`) // today's keys can do this, which shows that the forgery is well made
	f.verify(content, verify.Intact)
	forge(`"order-5"`, `"forged"`)
	if said := f.verify(content, verify.Tampered); !strings.Contains(said, "when it retired") {
		t.Error(said)
	}
	content[string(folder.Keys)] = nil
	f.resign(content)
	f.verify(content, verify.Tampered)
}

func TestNothingLetsGuessesFindAHiddenField(t *testing.T) {
	f := newFixture(t, auditseal.Options{SignEachRecord: true})
	redact, err := sensitive.ParseRedactions([]string{"detail.pin_code"})
	logtest.Check(t, err)
	content := f.export("detail.pin_code=4321", func(r *export.Request) { r.Redact = redact })
	if said := f.verify(content, verify.Intact); !strings.Contains(said, "only the signed manifest") {
		t.Error(said)
	}
	stored := logtest.WithAction(t, os.DirFS(f.dir), "pay")[321]
	nonce, _ := stored.Text("nonce")
	signature, _ := stored.Text("sig")
	// Without the nonce's 128 random bits, no hash of the line can be recomputed from a guess.
	for name, data := range content {
		for _, leak := range []string{":4321", " 4321", "=4321", nonce, signature, stored.Hash().String()} {
			if bytes.Contains(data, []byte(leak)) {
				t.Errorf("%s holds %q", name, leak)
			}
		}
	}
	if !bytes.Contains(content[bundle.Records], []byte(`"detail":{"pin_code":"[REDACTED]","memo":"[REDACTED]"}}`)) {
		t.Errorf("%s", content[bundle.Records])
	}
}

func TestAnEarlierSearchDoesNotGiveAwayAHiddenField(t *testing.T) {
	f := newFixture(t, auditseal.Options{})
	redact := func(r *export.Request) { r.Redact = sensitive.Paths{{"detail", "pin_code"}} }
	f.export("detail.pin_code=4321", redact)
	f.export("tenant=tenant-1", nil)
	if recorded := logtest.WithAction(t, os.DirFS(f.dir), "auditseal.records.exported")[0]; !bytes.Contains(recorded.Detail, []byte("=4321")) {
		t.Errorf("the log does not say what was asked for: %s", recorded.Detail)
	}
	content := f.export("", redact)
	f.verify(content, verify.Intact)
	if rows := content[bundle.Records]; bytes.Contains(rows, []byte("=4321")) || !bytes.Contains(rows, []byte("tenant=tenant-1")) {
		t.Errorf("%s", rows[len(rows)-1500:])
	}
}

func TestProtectedValuesStayEncryptedUnlessRevealed(t *testing.T) {
	f := newFixture(t, auditseal.Options{Protect: []string{"principal", "detail.memo"}})
	sealed := f.export("principal=user-3", nil)
	if said := f.verify(sealed, verify.Intact); !strings.Contains(said, "holds 86 rows") {
		t.Error(said)
	}
	for name, data := range sealed {
		if bytes.Contains(data, []byte("user-3")) {
			t.Errorf("%s holds the name", name)
		}
	}
	logtest.InNoFile(t, filepath.Join(f.dir, "records"), "user-3")
	revealed := f.export("principal=user-3", func(r *export.Request) { r.Reveal = true })
	f.verify(revealed, verify.Intact)
	if bytes.Count(revealed[bundle.Records], []byte(`"principal":"user-3"`)) != 86 {
		t.Errorf("%.500s", revealed[bundle.Records])
	}
}

func TestARecordChangedToEscapeTheSelectionIsNamed(t *testing.T) {
	f := newFixture(t, auditseal.Options{})
	segments := logtest.Segments(t, os.DirFS(f.dir))
	active := segments[len(segments)-1].PlainName()
	logtest.Write(t, f.dir, active, bytes.Replace(logtest.Read(t, f.dir, active), []byte("tenant-1"), []byte("tenant-9"), 1))
	records := logtest.Records(t, os.DirFS(f.dir))
	changed := records[slices.IndexFunc(records, func(r record.Record) bool { return r.Tenant == "tenant-9" })]
	if said := f.verify(f.export("tenant=tenant-1", nil), verify.Incomplete); !strings.Contains(said, fmt.Sprintf("seq %d: left out", changed.Seq)) {
		t.Error(said)
	}
}
