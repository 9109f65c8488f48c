package collector_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/collectortest"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/witness/cosigner"
	"github.com/auditseal/auditseal/sink"
	"github.com/auditseal/auditseal/sink/socket"
)

func TestASendersLinesAreCheckedStoredOnceAndWitnessed(t *testing.T) {
	t.Parallel()
	dir, senderDir := logtest.Build(t, auditseal.Options{}, nil), logtest.Build(t, auditseal.Options{}, nil)
	witness, err := cosigner.Open(filepath.Join(t.TempDir(), "witness"), cosigner.Options{
		Name: "witness.example", Logs: []string{string(logtest.Read(t, dir, folder.PublicKeys))}, Logger: logtest.Quiet(),
	})
	logtest.Check(t, err)
	defer witness.Close()
	witnessing := httptest.NewServer(witness)
	defer witnessing.Close()
	var paged atomic.Bool
	pager := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); strings.Contains(string(body), `"rule":"sender-unverified"`) {
			paged.Store(true)
		}
	}))
	defer pager.Close()
	settings := fmt.Sprintf(`
		listener = [{ address = "127.0.0.1:0", allow_anyone = true }]
		sender = [{ name = "billing", key = %q, submitter = "network:127.0.0.1" }]
		witness = [{ url = %q, key = %q, interval = "1s" }]
		[[sink]]
		type = "http"
		url = %q
		match = "action=auditseal.alert"`,
		filepath.Join(senderDir, folder.PublicKeys), witnessing.URL, witness.Key(), pager.URL)

	// Each round restarts both sides, and the sender changes its key.
	var rig *collectortest.Rig
	for round := range 2 {
		if rig != nil {
			rig.Stop()
		}
		rig = collectortest.StartIn(t, dir, settings)
		lines, err := socket.New(socket.Options{Address: rig.ListenerAddresses()[0].String()})
		logtest.Check(t, err)
		sender := logtest.Open(t, senderDir, auditseal.Options{Sinks: []sink.Route{{Name: "collector", Sink: lines}}})
		for n := range 10 {
			logtest.Append(t, sender, auditseal.Event{Action: "invoice.void", Outcome: auditseal.Success, Resource: fmt.Sprintf("A-%d%d", round, n)})
			if n == 5 {
				_, err = sender.RotateKey(t.Context())
				logtest.Check(t, err)
				_, err = rig.Reload(rig.ConfigFile)
				logtest.Check(t, err)
			}
		}
		logtest.Check(t, sender.Close())
	}
	defer rig.Stop()
	sent := logtest.Records(t, os.DirFS(senderDir))
	if got := len(rig.Find("submitter.kind=network")); got != len(sent) || len(rig.Find("action=auditseal.alert detail.rule=sender-unverified")) > 0 {
		t.Fatalf("%d of %d records are stored, with the alerts %v", got, len(sent), rig.Find("action=auditseal.alert"))
	}

	conn, err := net.Dial("tcp", rig.ListenerAddresses()[0].String())
	logtest.Check(t, err)
	defer conn.Close()
	stored := logtest.Unpacked(t, os.DirFS(senderDir), logtest.Segments(t, os.DirFS(senderDir))[0])
	_, err = io.WriteString(conn, strings.Replace(string(stored), "A-19", "B-19", 1))
	logtest.Check(t, err)
	logtest.Eventually(t, "an altered line pages", paged.Load)
	logtest.Eventually(t, "it is stored all the same", func() bool { return len(rig.Find("resource=B-19")) == 1 })

	rig.Stop()
	if status, size := rig.Witnesses.Status()[0], len(rig.Find("")); status.Size != int64(size) || status.Conflict != "" {
		t.Errorf("of %d records, the witness has %+v", size, status)
	}
	logtest.Intact(t, dir)
}
