package repair_test

import (
	"bytes"
	"errors"
	"io/fs"
	"math"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/repair"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/testutil/faultfs"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func inMemory(t *testing.T, files fstest.MapFS, seed uint64) *faultfs.FS {
	dir := faultfs.New(seed)
	for name, file := range files {
		if !file.Mode.IsDir() {
			logtest.Check(t, errors.Join(dir.Mkdir(path.Dir(name)), disk.WriteFile(dir, name, file.Data)))
		}
	}
	logtest.Check(t, dir.SyncDir("."))
	return dir
}

func apply(t *testing.T, dir disk.FS, sources ...repair.Source) *repair.Plan {
	t.Helper()
	plan, err := repair.Examine(t.Context(), dir, sources...)
	logtest.Check(t, err)
	logtest.Check(t, plan.Apply(t.Context(), dir, math.MaxInt64))
	return plan
}

func TestAPowerCutLosesNeitherTheEvidenceNorTheRecordOfARepair(t *testing.T) {
	t.Parallel()
	good := grow(t, logtest.Dir(t), 10)
	segments, backup := logtest.Segments(t, good), repair.From("backup", good, ".")
	hurt := harmed(good, flip(segments[0].Name(), middle), remove(segments[1].Name()))
	for n, fired := 0, true; fired; n++ {
		dir, count := inMemory(t, hurt, uint64(n)), 0
		plan, err := repair.Examine(t.Context(), dir, backup)
		logtest.Check(t, err)
		dir.Inject(func(_, name string) bool {
			if !strings.HasPrefix(name, folder.Index) {
				count++
			}
			return count > n
		})
		fired = plan.Apply(t.Context(), dir, math.MaxInt64) != nil
		dir = dir.PowerCut()
		apply(t, dir, backup)
		recorded, err := repair.RecordPending(dir, func(system.Replaced) error { return nil })
		if err != nil || len(recorded) == 0 || !slices.EqualFunc(linesOf(t, dir), linesOf(t, good), bytes.Equal) {
			t.Fatalf("after failing operation %d: %+v, %v", n, recorded, err)
		}
		if kept, err := fs.ReadFile(dir, recorded[0].SetAside[0].File); err != nil || !bytes.Equal(kept, hurt[segments[0].Name()].Data) {
			t.Fatalf("after failing operation %d, the damaged file is not kept: %v", n, err)
		}
	}
}

func TestRandomDamageIsFoundAndPutBack(t *testing.T) {
	t.Parallel()
	good := grow(t, logtest.Dir(t), 24)
	segments, lines := logtest.Segments(t, good), linesOf(t, good)
	for seed := range uint64(20) {
		random, hurt := rand.New(rand.NewPCG(seed, 1)), harmed(good)
		for _, i := range random.Perm(len(segments))[:1+random.IntN(3)] {
			name := segments[i].Name()
			if random.IntN(2) == 0 {
				delete(hurt, name)
				name = segments[i].PlainName()
				put(name, logtest.Unpacked(t, good, segments[i]))(hurt)
			}
			data := hurt[name].Data
			[]harm{flip(name, random.IntN), remove(name), put(name, data[:random.IntN(len(data))])}[random.IntN(3)](hurt)
		}
		[]harm{remove(), remove(folder.Index), remove(folder.Index, folder.PolicyHead)}[random.IntN(3)](hurt)

		// First from a copy with holes, which must do no harm, and then from a whole one.
		dir := inMemory(t, hurt, seed)
		plan := apply(t, dir, fromLines("some", slices.DeleteFunc(slices.Clone(lines), func([]byte) bool { return random.IntN(100) == 0 })))
		if len(plan.Found) == 0 {
			t.Fatalf("seed %d: the damage was not found", seed)
		}
		if plan = apply(t, dir, fromLines("all", lines)); len(plan.Remaining) > 0 || !slices.EqualFunc(linesOf(t, dir), lines, bytes.Equal) {
			t.Fatalf("seed %d: %+v", seed, plan.Report)
		}
		if plan = apply(t, dir); !plan.Sound() || len(plan.Found) > 0 {
			t.Fatalf("seed %d: afterwards: %+v", seed, plan.Report)
		}
	}
}
