package server_test

import (
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestARequestNamesALoadedMappingAndNeverAFile(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	logtest.Write(t, dir, "door.toml", []byte("name = 'door'\ninput = 'text'\nmatch.line = 'open (?<who>.+)'\nfields = { action = ':open', principal = 'who' }"))
	path := filepath.Join(dir, "door.toml")
	rig := collectortest.Start(t, fmt.Sprintf("mappings = [%q]", path))

	rig.Want(200, rig.Admin, "POST /v1/events?from=door", "open mira\nnonsense\n")
	if said := string(rig.Want(400, rig.Admin, "POST /v1/events?from="+url.QueryEscape(path), "open olek\n").Body); !strings.Contains(said, "cannot name a file") {
		t.Errorf("got %s", said)
	}
	if stored, rejected := rig.Find("format=door action=open"), rig.Find("action=auditseal.event.rejected"); len(stored) != 1 || len(rejected) != 1 {
		t.Errorf("%d stored, %d rejected", len(stored), len(rejected))
	}
}
