package units

import (
	"testing"
	"time"
)

func TestParsePeriod(t *testing.T) {
	now := time.Date(2026, 6, 30, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"2h": "2026-06-30T10:00:00Z", "7d": "2026-06-23T12:00:00Z", "1d12h": "2026-06-29T00:00:00Z",
		"2026-06-01": "2026-06-01T00:00:00Z", "2026-06-01 08:15": "2026-06-01T08:15:00Z",
		"2026-06-01T08:15:00.5+02:00": "2026-06-01T06:15:00.5Z", "2026-06-01T08:15:00 02:00": "2026-06-01T06:15:00Z",
		"2026-06-01 08:15:00 +0200": "2026-06-01T06:15:00Z", "1782807304": "2026-06-30T08:15:04Z", "1782807304938": "2026-06-30T08:15:04.938Z",
	} {
		if got, err := ParseSince(text, now); err != nil || got.UTC().Format(time.RFC3339Nano) != want {
			t.Errorf("ParseSince(%q) = %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"03/04/2026", "7", "0", "-2h", "1e9y", "2026-13-01", "tomorrow"} {
		if got, err := ParseSince(text, now); err == nil {
			t.Errorf("ParseSince(%q) = %v; want an error", text, got)
		}
	}
	if got, _ := ParseUntil("2026-06-01", now); got.Format(time.DateTime) != "2026-06-01 23:59:59" {
		t.Errorf("a date ends a period at %v", got)
	}
}

func TestParseSize(t *testing.T) {
	for text, want := range map[string]int64{"4096": 4096, "64MiB": 64 << 20, "1.5 GB": 1_500_000_000, "2kib": 2048} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("ParseSize(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
	for _, text := range []string{"", "MiB", "-1", "64M", "NaN", "1e30"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("ParseSize(%q) = %d; want an error", text, got)
		}
	}
}

func FuzzParseDuration(f *testing.F) {
	f.Add("1.5d12h")
	f.Fuzz(func(t *testing.T, text string) {
		d, err := ParseDuration(text)
		if err != nil {
			return
		}
		if again, err := ParseDuration(FormatDuration(d)); d < 0 || err != nil || (again-d).Abs() > time.Microsecond {
			t.Errorf("%q is %v, which reads back as %v, %v", text, d, again, err)
		}
	})
}
