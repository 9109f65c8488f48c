package reader_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/ingest/reader"
	"github.com/auditseal/auditseal/record"
)

// samples returns the contents of the files that match a pattern, by name.
func samples(t *testing.T, pattern string) map[string]string {
	t.Helper()
	const folder = "../../../../shared/samples"
	if _, err := os.Stat(folder); err != nil {
		t.Skip("the samples of other systems' logs are not in ../shared/samples")
	}
	names, _ := filepath.Glob(filepath.Join(folder, pattern))
	if len(names) == 0 {
		t.Fatalf("no sample matches %s", pattern)
	}
	texts := make(map[string]string)
	for _, name := range names {
		text, err := os.ReadFile(name)
		if err != nil {
			t.Fatal(err)
		}
		texts[filepath.Base(name)] = string(text)
	}
	return texts
}

func TestSampleCounts(t *testing.T) {
	for _, c := range []struct {
		pattern, format string
		events, skipped int
	}{
		{"auditseal/whole/records/*", "auditseal", 6, 0},
		{"k8s/audit.log", "k8s", 37, 0},
		{"cloudtrail/*.gz", "cloudtrail", 2, 0},
		{"basil/*", "basil", 11, 0},
		{"tkeeper/audit*", "tkeeper", 5, 0},
		{"reddb/basic/.audit*", "reddb", 7, 0},
		{"reddb/rotated/.audit*", "reddb", 16, 0},
		{"reddb/query-response.json", "reddb", 7, 0},
		{"naas/api*", "naas", 19, 1},
		{"naas/gunicorn*", "naas", 1, 1},
		{"stigmem/*page1.json", "stigmem", 2, 0},
		{"stigmem/*page2.json", "stigmem", 1, 0},
		{"stigmem/*.csv", "stigmem", 3, 0},
	} {
		for _, from := range []string{"", c.format} {
			events, skipped := 0, 0
			for _, text := range samples(t, c.pattern) {
				got := readText(t, text, reader.Options{Format: from})
				events, skipped = events+len(got.stored(t)), skipped+got.skipped
				for _, item := range got.items {
					e := item.Entry
					if e.Format != c.format || e.Time.IsZero() || c.format == "tkeeper" && !bytes.Equal(e.RawDetail, item.Raw) {
						t.Errorf("%s:%d: format %q, time %v, detail %s", c.pattern, item.Line, e.Format, e.Time, e.RawDetail)
					}
				}
			}
			if events != c.events || skipped != c.skipped {
				t.Errorf("%s --from %q: %d events and %d skipped", c.pattern, from, events, skipped)
			}
		}
	}
}

func TestKubernetesSample(t *testing.T) {
	denied, bob := make(map[string]int), 0
	for _, item := range readText(t, samples(t, "k8s/audit.log")["audit.log"], reader.Options{}).items {
		if item.Entry.Principal == "bob" {
			bob++
		}
		if item.Entry.Outcome == record.Denied {
			denied["anyone"]++
			denied[item.Entry.Principal]++
		}
	}
	if bob != 29 || denied["anyone"] != 11 || denied["bob"] != 4 {
		t.Errorf("bob has %d events; denied: %v", bob, denied)
	}
}

func TestTornTailSample(t *testing.T) {
	got := readText(t, samples(t, "reddb/torn-tail/.audit.log")[".audit.log"], reader.Options{}).outline()
	if want := "1:test/event/0 2:test/event/1 3:! 3:test/event/3 4:test/event/4 5:test/event/5"; got != want {
		t.Errorf("got %s", got)
	}
}

func TestValidJSONSurvivesInDetail(t *testing.T) {
	parse := func(text string) (value any) {
		decoder := json.NewDecoder(strings.NewReader(text))
		decoder.UseNumber()
		if err := decoder.Decode(&value); err != nil {
			t.Fatal(err)
		}
		return value
	}
	for name, text := range samples(t, "json/y_*") {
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
}
