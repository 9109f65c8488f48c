package rpc

import (
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/filter"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAnOlderWriterReadsASelectionAlikeOrRefusesIt(t *testing.T) {
	for terms, understood := range map[string]bool{
		"principal=ana AND (tenant=acme)": true, `principal=ana "or" x`: true, "": true,
		"principal=ana OR principal=ben": false, "NOT tenant=acme": false, "remote_addr=192.0.2.0/24": false, "ts=today": false,
	} {
		asked, err := search.NewRequest(terms, search.Bounds{Since: "2026-03-02", Until: "2026-03-29", Timezone: "+02:00"}, time.Now())
		logtest.Check(t, err)
		sent, err := json.Marshal(Select(asked))
		logtest.Check(t, err)

		var released struct{ Terms, Since, Until, RecordedSince, RecordedUntil string }
		if err := json.Unmarshal(sent, &released, json.RejectUnknownMembers(true)); (err == nil) != understood {
			t.Errorf("an older writer answers %s with %v", sent, err)
		}
		if plain, _ := filter.ParsePlain(released.Terms); understood && plain.String() != asked.Filter.String() {
			t.Errorf("an older writer reads %s as %s", terms, plain)
		}
		got, err := Select(asked).request()
		logtest.Check(t, err)
		if got.Filter.String() != asked.Filter.String() || !got.Happened.Since.Equal(asked.Happened.Since) ||
			!got.Happened.Until.Equal(asked.Happened.Until) || got.Recorded != (search.Period{}) {
			t.Errorf("%s arrives as %+v", sent, got)
		}
	}
}

func TestTheWriterRefusesASlipFromAnOlderCommand(t *testing.T) {
	if _, err := (Selection{Terms: "principal=ana or principal=ben"}).request(); err == nil {
		t.Error("a lower-case or was accepted")
	}
}
