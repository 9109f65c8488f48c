package server_test

import (
	"bytes"
	"os"
	"testing"
	"time"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/succession"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestStigmemCursorOfAPredecessorIsRefused(t *testing.T) {
	t.Parallel()
	old := withEvents(t, 40)
	old.Want(200, old.Admin, "GET /v1/admin/audit?cursor=1000", "")
	old.Stop()
	path := logtest.Dir(t)
	dir, err := disk.OpenLocked(path)
	logtest.Check(t, err)
	_, err = succession.Create(t.Context(), dir, succession.Options{From: os.DirFS(old.Dir), Store: store.Options{Now: time.Now, Logger: logtest.Quiet()}})
	logtest.Check(t, err)
	logtest.Check(t, dir.Close())

	rig := collectortest.StartIn(t, path, "")
	if got := rig.Want(400, old.Admin, "GET /v1/admin/audit?cursor=40", "").Body; !bytes.Contains(got, []byte("without a cursor")) {
		t.Errorf("%s", got)
	}
	rig.Want(200, old.Admin, "GET /v1/admin/audit?cursor=1", "")
}
