package fleet_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/config"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/fleet"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/fleettest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/record"
)

func TestTheArchiveHasWhatTheStreamHasLetGo(t *testing.T) {
	t.Parallel()
	cluster, bucket := fleettest.Start(t, 1, nil), archivetest.Start(t)
	_, err := cluster.JS.CreateStream(t.Context(), jetstream.StreamConfig{Name: "auditseal", Subjects: []string{"auditseal.log.*"}, MaxMsgsPerSubject: 10})
	logtest.Check(t, err)
	settings := func(node string) string {
		return "log.segment_size = \"2KiB\"\n" + cluster.Section(node) + bucket.Section()
	}
	a := join(t, logtest.Dir(t), settings("a"), nil)
	for range 40 {
		a.write("r")
	}
	a.Stop()
	original := logtest.Records(t, os.DirFS(a.Dir))
	b := join(t, logtest.Dir(t), settings("b"), a)
	b.catchesUpWith(a)
	if got, _ := b.resources(""); len(got) != 40 {
		t.Errorf("the mirror has %d events", len(got))
	}

	loaded, err := config.Load(b.ConfigFile)
	logtest.Check(t, err)
	stream, err := loaded.FleetSettings()
	logtest.Check(t, err)
	archived, err := archive.Open(bucket.Settings())
	logtest.Check(t, err)
	restore := func(r fleet.Restoration) (fleet.Restored, []record.Record, error) {
		dir := t.TempDir()
		r.Into, r.Logger = func(log string) string { return filepath.Join(dir, log) }, logtest.Quiet()
		restored, err := r.Run(t.Context())
		if err != nil {
			return restored, nil, err
		}
		logtest.Intact(t, r.Into(restored.Log))
		records := logtest.Records(t, os.DirFS(r.Into(restored.Log)))
		for i := range records {
			if records[i].Hash() != original[i].Hash() {
				t.Fatalf("seq %d differs", i)
			}
		}
		return restored, records, nil
	}
	if restored, records, err := restore(fleet.Restoration{Name: "a", Fleet: stream, Archive: archived.Folder}); err != nil || len(records) != len(original) || restored.Problems != nil {
		t.Errorf("from both: %d of %d records, %v, %v", len(records), len(original), restored.Problems, err)
	}
	if _, records, err := restore(fleet.Restoration{Name: a.Log.ID(), Archive: archived.Folder}); err != nil || len(records) < 35 {
		t.Errorf("from the archive: %d records, %v", len(records), err)
	}
	for name, refused := range map[string]fleet.Restoration{
		"with its start gone": {Name: "a", Fleet: stream}, "while it runs": {Name: "b", Fleet: stream}, "by an unknown name": {Name: "z", Fleet: stream},
	} {
		if _, _, err := restore(refused); err == nil {
			t.Errorf("a log was restored %s", name)
		}
	}
}
