package keys_test

import (
	"os"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

const frozen = "../../../testdata/v1"

func TestPublicSurvivesMail(t *testing.T) {
	text := string(logtest.Read(t, frozen, folder.PublicKeys))
	public, err := keys.ParsePublic([]byte("\uFEFF " + strings.ReplaceAll(text, "\n", "\r\n\r\n")))
	if err != nil || string(public.Text()) != text {
		t.Fatalf("%v, %v", public, err)
	}
	if _, err := keys.ParsePublic([]byte(public.Lines[1] + "\n" + public.Lines[0])); err == nil {
		t.Error("swapped lines are accepted")
	}
}

func TestHistoryTakesHandoversOnlyInOrder(t *testing.T) {
	public, err := folder.ReadPublic(os.DirFS(frozen))
	logtest.Check(t, err)
	rotations := logtest.WithAction(t, os.DirFS(frozen), system.Rotated{}.Action())
	history := keys.History{Public: public}
	for step, c := range []struct {
		rotation int
		taken    bool
	}{{1, false}, {0, true}, {0, false}, {1, true}} {
		if err := history.Add(rotations[c.rotation].Line); (err == nil) != c.taken {
			t.Fatalf("step %d: %v", step, err)
		}
	}
	for i, rotation := range rotations {
		if history.VersionAt(rotation.Seq) != i+1 || history.VersionAt(rotation.Seq+1) != i+2 {
			t.Errorf("key %d does not end at seq %d", i+1, rotation.Seq)
		}
	}
}

func TestEndorsementCoversThePredecessor(t *testing.T) {
	public, err := folder.ReadPublic(os.DirFS(frozen))
	logtest.Check(t, err)
	identity, err := store.ReadIdentity(os.DirFS(frozen))
	logtest.Check(t, err)
	created := system.Created{Keys: []string{"a", "b"}, Predecessor: system.Link{Log: public.Log, Seq: 9}}
	created.Endorsement, err = identity.Endorse(created)
	if err != nil || !keys.Endorsed(created, public.Identity) {
		t.Fatalf("not endorsed: %v", err)
	}
	created.Predecessor.Seq--
	if keys.Endorsed(created, public.Identity) {
		t.Error("another link is endorsed too")
	}
}

func FuzzParsePublic(f *testing.F) {
	f.Add(logtest.Read(f, frozen, folder.PublicKeys))
	f.Fuzz(func(t *testing.T, text []byte) {
		if public, err := keys.ParsePublic(text); err == nil {
			if back, err := keys.ParsePublic(public.Text()); err != nil || back.Log != public.Log || !back.First.Equal(public.First) {
				t.Fatalf("%q does not come back: %v", text, err)
			}
		}
	})
}
