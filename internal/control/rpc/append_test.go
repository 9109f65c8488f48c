package rpc

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

// A cannedWriter gives the same answer to every request.
type cannedWriter string

func (w cannedWriter) RoundTrip(*http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(strings.NewReader(string(w)))}, nil
}

func TestAppendKeepsItsWireFormat(t *testing.T) {
	receipt := `{"Receipt":{"event_id":"e","log":"l","seq":7,"hash":"` + record.Hash{1}.String() + `"},`
	released := `{"Log":"l","Fates":[` + receipt + `"Repeated":false,"Problems":[]},` + receipt + `"Repeated":true,"Problems":[]},` +
		receipt + `"Repeated":false,"Problems":[{"Path":"action","Message":"is required"}]}]}`
	var reply AppendReply
	logtest.Check(t, json.Unmarshal([]byte(released), &reply))
	if text, err := json.Marshal(reply); string(text) != released {
		t.Errorf("a reply is written as %s, %v", text, err)
	}

	writer := &Conn{remote: &http.Client{Transport: cannedWriter(`{"reply":` + released + `}`)}}
	entries := []*line.Entry{{}, {}, {}, {}}
	logID, results, err := AppendEntries(t.Context(), writer, entries[:3])
	logtest.Check(t, err)
	if logID != "l" || results[0].Status != engine.Stored || results[0].Receipt.Seq != 7 || results[1].Status != engine.Duplicate ||
		results[2].Status != engine.Refused || results[2].Invalid.Error() != "action: is required" {
		t.Errorf("%s: %+v", logID, results)
	}
	if _, _, err := AppendEntries(t.Context(), writer, entries); !errors.Is(err, store.ErrFailed) {
		t.Errorf("with a result missing: %v", err)
	}
}
