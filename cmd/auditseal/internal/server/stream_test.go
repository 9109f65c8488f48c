package server_test

import (
	"net/http"
	"os"
	"testing"

	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAStreamRefusesIDsThatAreNotOfThisLog(t *testing.T) {
	t.Parallel()
	rig := withEvents(t, 3)
	id := func(log string, seq int64) string {
		var position search.Position
		position.Set(log, seq)
		return position.String()
	}
	own := search.Folder(os.DirFS(rig.Dir)).Log
	for after, want := range map[string]int{
		"1000": http.StatusBadRequest, "9223372036854775807": http.StatusBadRequest, "0": http.StatusOK,
		id(own, 1000): http.StatusBadRequest, id("audit-other", 1): http.StatusBadRequest, id(own, 1): http.StatusOK,
	} {
		response, err := rig.Client.Do(rig.Request(rig.Admin, "GET /v1/stream?after="+after, ""))
		logtest.Check(t, err)
		response.Body.Close()
		if response.StatusCode != want {
			t.Errorf("after=%s: status %d, want %d", after, response.StatusCode, want)
		}
	}
}
