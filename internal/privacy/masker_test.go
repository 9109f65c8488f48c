package privacy

import (
	"testing"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/storage/disk"
)

func TestFreeTextLosesNamesAndKeepsTheRest(t *testing.T) {
	people := NewPeople(&disk.Memory{})
	addPeople(t, people, "ana", "Zo\u00eb van Dam", "山田")
	masker, err := NewMasker(&Rules{}, system.Policy{EverHidden: []string{"principal"}}, people)
	check(t, err)
	for text, want := range map[string]string{
		"ANA's banana":              "[MASKED]'s banana",
		"by zoe\u0308 van dam, sic": "by [MASKED], sic",
		"これは山田さんの":                  "これは[MASKED]さんの",
		"see zed@example.org.":      "see [MASKED].",
		"":                          "",
	} {
		if got := masker.Text(text); got != want {
			t.Errorf("%q becomes %q, want %q", text, got, want)
		}
	}
	if got := maskValues("zed is zed@example.org", sensitive.Values{[]byte("zed")}); got != "[MASKED] is [MASKED]" {
		t.Errorf("a value inside an address: %q", got)
	}
}
