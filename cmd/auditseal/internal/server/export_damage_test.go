package server_test

import (
	"bytes"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/authz"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAnExportSaysWhatDamageKeptOut(t *testing.T) {
	t.Parallel()
	dir := logtest.Build(t, auditseal.Options{SegmentSize: 32 << 10}, logtest.Events(400))
	oldest := logtest.Segments(t, os.DirFS(dir))[0]
	logtest.Write(t, dir, oldest.PlainName(), bytes.Replace(logtest.Unpacked(t, os.DirFS(dir), oldest), []byte(`"A-4"`), []byte(`"A-5"`), 1))
	logtest.Check(t, os.Remove(filepath.Join(dir, oldest.CompressedName())))
	rig := collectortest.StartIn(t, dir, "")
	token := rig.Token("auditor", "", authz.Export)

	header := rig.Want(http.StatusOK, token, "GET /v1/export?q=resource=A-4", "").Header
	if !strings.HasSuffix(header.Get("Auditseal-Left-Out"), ":5-5") || !strings.Contains(header.Get("Content-Disposition"), "INCOMPLETE.zip") {
		t.Error(header)
	}
	header = rig.Want(http.StatusOK, token, "GET /v1/export?q=seq=3", "").Header
	if header.Get("Auditseal-Left-Out") != "" || strings.Contains(header.Get("Content-Disposition"), "INCOMPLETE") {
		t.Error(header)
	}
}
