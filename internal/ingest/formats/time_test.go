package formats_test

import (
	"strings"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/ingest/formats"
)

func decodeTime(value string, o formats.Options) (time.Time, error) {
	e, err := decode(`{"action":"a","outcome":"ok","ts":`+value+`}`, o)
	return e.Time, err
}

func TestTimeSpellings(t *testing.T) {
	whole := time.Date(2026, time.June, 30, 20, 15, 0, 0, time.UTC)
	for want, values := range map[time.Time][]string{
		whole: {
			`"2026-06-30T20:15:00Z"`, `"2026-06-30t20:15z"`, `" 2026-06-30 22:15:00+02:00 "`, `"2026-06-30 16:45:00 -0330"`,
			`"2026-06-30 22:15:00+02"`, `"2026-06-30 22:15:00 +0200 CEST"`, `"2026/6/30 20:15 UTC"`, `"20260630T201500Z"`,
			`"30.06.2026 20:15"`, `"6/30/2026, 8:15:00 PM"`, `"Tue, 30 Jun 2026 20:15:00 GMT"`, `"June 30, 2026 8:15 pm"`,
			`"30/Jun/2026:20:15:00 +0000"`, `1782850500`, `"1782850500"`, `1.7828505e9`,
		},
		whole.Add(250 * time.Millisecond): {
			`"2026-06-30 20:15:00,25"`, `1782850500.25`, `1782850500250`, `1782850500250000`, `1782850500250000000`,
		},
		whole.Truncate(24 * time.Hour): {`"2026-06-30"`, `20260630`, `"6/30/2026 12:00 AM"`},
		{}:                             {`null`, `""`},
	} {
		for _, value := range values {
			if got, err := decodeTime(value, formats.Options{}); err != nil || !got.Equal(want) {
				t.Errorf("%s: got %v, %v; want %v", value, got, err, want)
			}
		}
	}
}

func TestTimesThatAreRefused(t *testing.T) {
	for value, want := range map[string]string{
		`"03/04/2026"`: "--date-order", `"26-06-30"`: "--date-order", `"2026-06-30 10:00 IST"`: "--timezone",
		`"2026-02-30"`: "does not exist", `"2026-06-30 25:00"`: "does not exist", `"46203.5"`: "spreadsheet",
		`"1.78E+12"`: "spreadsheet", `1e400`: "outside the years", `true`: "not a time", `"yesterday"`: "not a time",
	} {
		if _, err := decodeTime(value, formats.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", value, err)
		}
	}
}

func TestZoneAndDateOrder(t *testing.T) {
	for order, want := range map[string]string{"dmy": "2026-04-03T08:00:00Z", "mdy": "2026-03-04T08:00:00Z"} {
		o := formats.Options{DateOrder: order, Zone: time.FixedZone("", 2*3600), Notice: func(remark string) { t.Error(remark) }}
		if got, err := decodeTime(`"03/04/2026 10:00"`, o); err != nil || got.Format(time.RFC3339) != want {
			t.Errorf("%s: %v, %v", order, got, err)
		}
	}
}

func FuzzTime(f *testing.F) {
	for _, seed := range []string{"2026-06-30 10:04:55,225", "Jun 3, 26 1:02 PM +02", "20260630T201500Z", "1.5e9"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		got, err := decodeTime(string(jsonx.AppendString(nil, text)), formats.Options{DateOrder: "dmy"})
		if err != nil {
			return
		}
		if again, err := decodeTime(`"`+got.Format(time.RFC3339Nano)+`"`, formats.Options{}); err != nil || !again.Equal(got) {
			t.Errorf("%q is %v, which reads back as %v, %v", text, got, again, err)
		}
	})
}
