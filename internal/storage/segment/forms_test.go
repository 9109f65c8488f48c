package segment_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestAPlainSegmentBesideItsCompressedForm(t *testing.T) {
	files := logtest.Load(t, logtest.Build(t, auditseal.Options{SegmentSize: 100_000}, logtest.Events(300)))
	segments := logtest.Segments(t, files)
	first, whole := segments[0], logtest.Unpacked(t, files, segments[0])
	for name, c := range map[string]struct {
		plain  []byte
		honest bool
	}{
		"empty": {nil, true}, "cut in a line": {whole[:70_001], true}, "whole": {whole, true},
		"changed": {bytes.Replace(whole[:70_001], []byte("A-9"), []byte("A-0"), 1), false},
		"longer":  {append(bytes.Clone(whole), '\n'), false},
	} {
		t.Run(name, func(t *testing.T) {
			dir := logtest.Save(t, files)
			logtest.Write(t, dir, first.PlainName(), c.plain)
			fsys := os.DirFS(dir)
			if err := segment.CheckOrder(fsys, 0, segments[1].First); (err == nil) != c.honest {
				t.Errorf("CheckOrder: %v", err)
			}
			if got, err := segment.ReadCompressed(fsys, 0); err != nil || !bytes.Equal(got, files[first.CompressedName()].Data) {
				t.Errorf("ReadCompressed gives other bytes than the compressed file: %v", err)
			}
			log := logtest.Open(t, dir, auditseal.Options{})
			logtest.Check(t, log.Close())
			if _, err := fs.Stat(fsys, first.PlainName()); errors.Is(err, fs.ErrNotExist) != c.honest {
				t.Errorf("after a writer has run, the plain file gives %v", err)
			}
			if !bytes.Equal(logtest.Read(t, dir, first.CompressedName()), files[first.CompressedName()].Data) {
				t.Error("the compressed file changed")
			}
		})
	}
}
