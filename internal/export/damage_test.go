package export_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/engine"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/retention"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

// newLongFixture has 1,200 events, with a key rotation after each of some hundreds. It also
// returns the first segment that lies within seq 512 to 767, which is one stored node of the tree.
func newLongFixture(t *testing.T, rotateAfter ...int) (*fixture, segment.Info) {
	dir := logtest.Dir(t)
	log := logtest.Open(t, dir, auditseal.Options{SegmentSize: 32 << 10})
	for hundreds := 1; hundreds <= 12; hundreds++ {
		_, err := log.AppendBatch(t.Context(), logtest.Events(100))
		logtest.Check(t, err)
		if len(rotateAfter) > 0 && rotateAfter[0] == hundreds {
			_, err = log.RotateKey(t.Context())
			rotateAfter = rotateAfter[1:]
		}
		logtest.Check(t, err)
	}
	f := &fixture{t, dir, control.Of(log)}
	s, _ := f.core.Store()
	_, err := s.Checkpoint(t.Context())
	logtest.Check(t, err)
	s.CompressClosed()
	listing, err := segment.List(os.DirFS(dir))
	logtest.Check(t, err)
	return f, listing.Segments[listing.Find(512)+1]
}

func (f *fixture) remove(name string) { logtest.Check(f.t, os.RemoveAll(filepath.Join(f.dir, name))) }

func manifestOf(t *testing.T, content files) (m bundle.Manifest) {
	logtest.Check(t, json.Unmarshal(content[bundle.ManifestFile], &m))
	return m
}

func TestAnExportGoesAroundDamage(t *testing.T) {
	for name, harm := range map[string]func(*fixture, segment.Info) (first, last int64){
		"a bad frame": func(f *fixture, s segment.Info) (int64, int64) {
			content := logtest.Read(t, f.dir, s.Name())
			content[len(content)/2] ^= 1
			logtest.Write(t, f.dir, s.Name(), content)
			return 512, 767
		},
		"a missing segment": func(f *fixture, s segment.Info) (int64, int64) {
			f.remove(s.Name())
			return 512, 767
		},
		"a changed line, and no index": func(f *fixture, s segment.Info) (int64, int64) {
			logtest.Write(t, f.dir, s.PlainName(), bytes.Replace(logtest.Unpacked(t, os.DirFS(f.dir), s), []byte("success"), []byte("failure"), 1))
			f.remove(s.Name())
			f.remove(folder.TreeFile)
			return s.First, s.First
		},
	} {
		t.Run(name, func(t *testing.T) {
			f, s := newLongFixture(t, 2, 9)
			var want []byte
			records := logtest.Records(t, os.DirFS(f.dir))
			first, last := harm(f, s)
			for _, r := range records {
				if r.Seq < first || r.Seq > last {
					want = append(append(want, r.Line...), '\n')
				}
			}
			content := f.export("", nil)
			if said := f.verify(content, verify.Incomplete); !strings.Contains(said, "left out") || strings.Contains(said, "only attested") {
				t.Error(said)
			}
			if !bytes.Equal(content[bundle.Records], want) {
				t.Errorf("the bundle does not hold all but seq %d to %d: %s", first, last, content[bundle.ManifestFile])
			}
			writer, _ := f.core.Store()
			extent, _ := writer.Extent()
			cursor := segment.NewCursor(os.DirFS(f.dir))
			defer cursor.Close()
			recorded, err := cursor.Line(manifestOf(t, content).RecordedAt, extent)
			if want := fmt.Sprintf(`"first_seq":%d,"last_seq":%d}]`, first, last); err != nil || !bytes.Contains(recorded, []byte(want)) {
				t.Errorf("the record of the export lacks %s: %s, %v", want, recorded, err)
			}
			f.verify(f.export("seq<10", nil), verify.Intact)
			f.verify(f.export("seq>800 action=invoice.void", nil), verify.Intact)
			if m := manifestOf(t, f.export(fmt.Sprintf("seq<=%d", first), nil)); len(m.LeftOut) != 1 || m.LeftOut[0].LastSeq != first {
				t.Errorf("%+v", m.LeftOut)
			}
		})
	}
}

func TestRowsWhoseKeyRotationLiesInDamageAreNotCalledSealed(t *testing.T) {
	f, s := newLongFixture(t, 2, 7)
	f.remove(s.Name())
	f.verify(f.export("seq<10", nil), verify.Intact)
	content := f.export("seq<300", nil)
	if said := f.verify(content, verify.Incomplete); !strings.Contains(said, "to 299: the manifest says that the key rotation") || strings.Contains(said, "are sealed") {
		t.Error(said)
	}
	content[bundle.ManifestFile] = bytes.Replace(content[bundle.ManifestFile], []byte("skipped_rotations"), []byte("other"), 1)
	f.resign(content)
	f.verify(content, verify.Tampered)
}

func TestWithoutTheTreeFileThePolicyHeadStandsIn(t *testing.T) {
	f, s := newLongFixture(t)
	logtest.Check(t, f.core.Close())
	f.remove(s.Name())
	f.remove(folder.TreeFile)
	prepare := func() (*export.Job, error) {
		return export.NewJob(t.Context(), export.Node{Logs: search.Logs{search.Folder(os.DirFS(f.dir))}}, export.Request{}, render.Options{}, time.Time{})
	}
	job, err := prepare()
	logtest.Check(t, err)
	defer job.Close()
	if left := job.LeftOut(); len(left) != 1 || left[0].FirstSeq != 0 || left[0].LastSeq != 1023 || job.Count != 1201-1024 {
		t.Errorf("%d rows, and left out %+v", job.Count, left)
	}
	f.remove(folder.PolicyHead)
	if _, err := prepare(); !errors.Is(err, folder.ErrMismatch) || !strings.Contains(err.Error(), "auditseal repair") {
		t.Error(err)
	}
}

func TestSegmentsFromBeforeAPruningAreExported(t *testing.T) {
	f, s := newLongFixture(t)
	backup := logtest.Load(t, f.dir)
	plan, err := f.core.Prune(t.Context(), engine.Actor{}, &retention.Planner{Rules: retention.Rules{MaxFiles: 2, AllowShort: true}})
	logtest.Check(t, err)
	copyBack := func(wanted func(segment.Info) bool) {
		for _, info := range logtest.Segments(t, backup) {
			if info.First < plan.Record.FirstSeq && wanted(info) {
				logtest.Write(t, f.dir, info.Name(), backup[info.Name()].Data)
			}
		}
	}
	copyBack(func(info segment.Info) bool { return info.First == s.First })
	content := f.export("", nil)
	f.verify(content, verify.Incomplete)
	if m := manifestOf(t, content); len(m.LeftOut) != 1 || m.LeftOut[0].FirstSeq != s.First || m.FirstKept != plan.Record.FirstSeq {
		t.Errorf("a segment that cannot be proved alone: %+v", m)
	}
	copyBack(func(info segment.Info) bool { return info.First > 0 })
	content = f.export("seq>=256 seq<1000", nil)
	f.verify(content, verify.Intact)
	if got := bytes.Count(content[bundle.Records], []byte("\n")); got != 744 {
		t.Errorf("%d rows", got)
	}
	copyBack(func(segment.Info) bool { return true })
	content = f.export("", nil)
	f.verify(content, verify.Intact)
	if m := manifestOf(t, content); m.FirstKept != 0 || m.Records != m.RecordedAt {
		t.Errorf("with all of them back: %+v", m)
	}
}
