package privacy

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/fixture"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestTKeeperVectors(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		for text := range bytes.Lines(set.Read(t, "tkeeper/hmac-vectors.jsonl")) {
			var vector struct {
				Master  string `json:"master_hex"`
				Version int    `json:"version"`
				Body    []byte `json:"body64"`
				Value   string `json:"value64"`
			}
			check(t, json.Unmarshal(text, &vector))
			master, err := hex.DecodeString(vector.Master)
			check(t, err)
			key, err := NewDigestKey(master, vector.Version)
			check(t, err)
			if got, want := key.Digest(vector.Body), fmt.Sprintf("hmac-sha256:v%d:%s", vector.Version, vector.Value); got != want {
				t.Errorf("got %s, want %s", got, want)
			}
		}
	})
}

func newFolder(t testing.TB, fsys disk.FS) {
	check(t, fsys.Mkdir(folder.Private))
	check(t, fsys.SyncDir("."))
}

// Every key that a Sync has vouched for is there after any fault and a power cut.
func TestSyncedKeysSurvive(t *testing.T) {
	for n, fired := 0, true; fired; n++ {
		fsys, synced, operations := faultfs.New(uint64(n)), map[Subject]string{}, 0
		newFolder(t, fsys)
		fsys.Inject(func(string, string) bool { operations++; return operations == n+1 })
		for restart := range 3 {
			people := NewPeople(fsys)
			for i := range 12 {
				subject := Subject{"t", fmt.Sprint("name\n\"", (i+restart*5)%17)}
				p, err := people.findOrCreate(subject)
				if err == nil && i%4 != 2 && people.Sync() == nil {
					synced[subject] = p.id
				}
				if i == 11 { // the last write before a restart is not always tried again
					_, _ = people.findOrCreate(Subject{"u", fmt.Sprint(restart)})
					_ = people.Sync()
				}
			}
		}
		fired = operations > n
		after := NewPeople(fsys.PowerCut())
		for subject, id := range synced {
			if p, err := after.findOrCreate(subject); err != nil || p.id != id {
				t.Fatalf("fault %d: the key of %q is lost: %v", n, subject, err)
			}
		}
	}
}

func FuzzPeopleFile(f *testing.F) {
	f.Add(newPersonLine(Subject{"t", "ana"}, 0))
	f.Add([]byte("\r"))
	f.Fuzz(func(t *testing.T, content []byte) {
		fsys := faultfs.New(1)
		newFolder(t, fsys)
		check(t, disk.WriteFile(fsys, peopleFile, content))
		people, subject := NewPeople(fsys), Subject{"t", "newcomer"}
		made, err := people.findOrCreate(subject)
		check(t, err)
		check(t, people.Sync())
		if found, err := NewPeople(fsys).findOrCreate(subject); err != nil || found.id != made.id {
			t.Fatalf("a person added after %q is not found: %v", content, err)
		}
	})
}

// BenchmarkMillionPeople times a restart: the first protected event reads the key file.
func BenchmarkMillionPeople(b *testing.B) {
	dir, err := disk.OpenLocked(b.TempDir())
	check(b, err)
	defer dir.Close()
	newFolder(b, dir)
	people := NewPeople(dir)
	for n := range 1_000_000 {
		_, err := people.findOrCreate(Subject{"tenant", fmt.Sprint("user-", n)})
		check(b, err)
		if n%10_000 == 9_999 {
			check(b, people.Sync())
		}
	}
	check(b, people.Close())
	for b.Loop() {
		people := NewPeople(dir)
		_, err := people.findOrCreate(Subject{"tenant", "user-777777"})
		check(b, err)
		if len(people.pending) > 0 {
			b.Fatal("a known person was made again")
		}
		check(b, people.Close())
	}
}
