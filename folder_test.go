package auditseal_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

const firstSegment = "records/00000000000000000000.jsonl"

func TestWriterSignsNothingOverDamage(t *testing.T) {
	original := logtest.Load(t, logtest.Build(t, auditseal.Options{}, logtest.Events(300)))
	edit := func(files fstest.MapFS) {
		files[firstSegment].Data = bytes.Replace(files[firstSegment].Data, []byte(`"A-7"`), []byte(`"A-8"`), 1)
	}
	for name, damage := range map[string]func(fstest.MapFS){
		"edited":                 edit,
		"edited, no checkpoint":  func(files fstest.MapFS) { edit(files); delete(files, folder.Checkpoint) },
		"edited, tree doctored":  func(files fstest.MapFS) { edit(files); files[folder.TreeFile].Data[0]++ },
		"cut":                    func(files fstest.MapFS) { files[firstSegment].Data = files[firstSegment].Data[:5000] },
		"no records":             func(files fstest.MapFS) { delete(files, firstSegment) },
		"no log.pub, no records": func(files fstest.MapFS) { delete(files, firstSegment); delete(files, folder.PublicKeys) },
	} {
		t.Run(name, func(t *testing.T) {
			files := logtest.Load(t, logtest.Save(t, original))
			damage(files)
			dir := logtest.Save(t, files)
			if _, err := auditseal.Open(dir, auditseal.Options{}); !errors.Is(err, auditseal.ErrBroken) || !strings.Contains(err.Error(), "successor") {
				t.Errorf("Open gives %v", err)
			}
			after := logtest.Load(t, dir)
			after["lock"] = files["lock"]
			if !reflect.DeepEqual(after, files) {
				t.Error("the folder was changed")
			}
			after[folder.PublicKeys] = original[folder.PublicKeys]
			logtest.Verify(t, after, verify.Options{}, verify.Tampered)
		})
	}
}

func TestProveDoesNotTrustTheIndex(t *testing.T) {
	original := logtest.Load(t, logtest.Build(t, auditseal.Options{SegmentSize: 30_000}, logtest.Events(270)))
	public, err := folder.ReadPublic(original)
	logtest.Check(t, err)
	for name, change := range map[string]func(path string) error{
		"present":  func(string) error { return nil },
		"deleted":  os.Remove,
		"doctored": func(path string) error { return os.WriteFile(path, bytes.Repeat([]byte{1}, 64), 0o600) },
	} {
		for _, when := range []string{"before Open", "while open"} {
			t.Run(name+" "+when, func(t *testing.T) {
				t.Parallel()
				dir := logtest.Save(t, original)
				if when == "before Open" {
					logtest.Check(t, change(filepath.Join(dir, folder.TreeFile)))
				}
				log := logtest.Open(t, dir, auditseal.Options{})
				if when == "while open" {
					logtest.Check(t, change(filepath.Join(dir, folder.TreeFile)))
				}
				last := logtest.Append(t, log, logtest.Event(0))[0].Seq
				for _, stored := range logtest.Records(t, os.DirFS(dir)) {
					text, err := log.Prove(t.Context(), stored.Seq)
					logtest.Check(t, err)
					if proof, err := tree.OpenProof(text, public.Identity, stored.Hash()); err != nil || proof.Seq != stored.Seq {
						t.Fatalf("seq %d: %v", stored.Seq, err)
					}
				}
				if _, err := log.Prove(t.Context(), last+1); err == nil {
					t.Error("a record that does not exist is proved")
				}
				logtest.Check(t, log.Close())
				logtest.Intact(t, dir)
			})
		}
	}
}

func TestSegmentOfSeveralFramesOfVersion1IsRead(t *testing.T) {
	frozen := os.DirFS("testdata/v1-frames")
	size := logtest.Verify(t, frozen, verify.Options{}, verify.Intact).Records
	file, err := segment.Open(frozen, segment.Info{Compressed: true})
	logtest.Check(t, err)
	defer file.Close()
	if frames := len(file.Blocks(0)); frames != 3 || size != 32 {
		t.Fatalf("%d frames and %d records", frames, size)
	}
	for seq, r := range logtest.Records(t, frozen)[:logtest.Segments(t, frozen)[1].First] {
		if found, err := file.Line(int64(seq), new(segment.Block)); err != nil || !bytes.Equal(found, r.Line) {
			t.Errorf("seeking seq %d gives %.40q, %v", seq, found, err)
		}
	}
}

// The keys under testdata/v1/private serve this test and nothing else.
func TestLogOfVersion1CanBeContinued(t *testing.T) {
	frozen := os.DirFS("testdata/v1")
	dir := logtest.Save(t, frozen)
	kept := verify.Options{Key: logtest.Read(t, dir, folder.PublicKeys), Checkpoints: [][]byte{logtest.Read(t, dir, folder.Checkpoint)}}
	size := logtest.Verify(t, frozen, kept, verify.Intact).Records
	log := logtest.Open(t, dir, auditseal.Options{})
	if receipts := logtest.Append(t, log, identified(1), identified(100)); !receipts[0].Repeated || receipts[1].Seq < size {
		t.Errorf("an old and a new event give %+v", receipts)
	}
	_, err := log.RotateKey(t.Context())
	logtest.Check(t, errors.Join(err, log.Close()))
	logtest.Verify(t, os.DirFS(dir), kept, verify.Intact)
}
