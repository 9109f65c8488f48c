package hlc_test

import (
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/codec/hlc"
)

func TestNextAlwaysRises(t *testing.T) {
	last, err := hlc.Parse("5000.999999")
	if err != nil {
		t.Fatal(err)
	}
	for wall, want := range map[int64]string{
		-1: "0000000005001.000000", 5000: "0000000005001.000000", 7000: "0000000007000.000000", 1e15: "9999913599999.000000",
	} {
		if got := last.Next(hlc.At(time.UnixMilli(wall))).String(); got != want {
			t.Errorf("at %d: %s, want %s", wall, got, want)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	for _, text := range []string{"", "1", "1.", "-1.0", "1.1000000", "10000000000000.0", "1.2.3"} {
		if _, err := hlc.Parse(text); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}
