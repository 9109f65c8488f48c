package retention

import (
	"testing"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/codec/jsonx"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/storage/disk"
)

func TestAHoldsLanguageDecidesWhatItCovers(t *testing.T) {
	const text = "action=a or action=b"
	fsys, line := &disk.Memory{}, jsonx.Value(`{"action":"b"}`)
	covers := func(h system.HoldPlaced) (bool, error) {
		terms, err := ReadTerms(fsys, system.Hold{HoldPlaced: h})
		return terms.Match(line), err
	}
	placed := system.HoldPlaced{Name: "case", Selection: system.Selection{Terms: text}}
	for language, want := range map[int]bool{0: true, filter.Language: false, filter.Language + 1: true} {
		placed.Language = language
		if got, err := covers(placed); got != want || (err != nil) != (language > filter.Language) {
			t.Errorf("in language %d: %t, %v", language, got, err)
		}
	}

	// Tying masked terms to their hash must not respell them.
	masked := system.Hold{HoldPlaced: system.HoldPlaced{Name: "case", Masked: true, Selection: system.Selection{Terms: "action=[MASKED] [MASKED] action=[MASKED]"}}}
	if err := disk.WriteFile(fsys, TermsFile(masked.HoldPlaced), []byte(text)); err != nil {
		t.Fatal(err)
	}
	if confirmed, err := HashTerms(fsys, &masked); !confirmed || err != nil {
		t.Fatal(confirmed, err)
	}
	if got, err := covers(masked.HoldPlaced); !got || err != nil {
		t.Errorf("with its hash: %t, %v", got, err)
	}
}
