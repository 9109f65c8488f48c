package formatcheck_test

import (
	"os"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/fixture"
	"github.com/auditseal/auditseal/internal/testutil/formatcheck"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestLogsThatOtherCodeWrotePass(t *testing.T) {
	fixture.Each(t, func(t *testing.T, set fixture.Set) {
		for _, dir := range set.Glob(t, "auditseal/*") {
			logtest.Check(t, formatcheck.Log(os.DirFS(dir)))
		}
	})
}

func TestAChangeToAnyFileFails(t *testing.T) {
	for _, dir := range fixture.Invented(t).Glob(t, "auditseal/*") {
		files := logtest.Load(t, dir)
		for name, file := range files {
			if strings.HasSuffix(name, ".zst") { // some of whose bits mean nothing
				continue
			}
			for at := 0; at < len(file.Data); at += 37 {
				file.Data[at] ^= 0x10
				if formatcheck.Log(files) == nil {
					t.Errorf("%s passes with byte %d changed", name, at)
				}
				file.Data[at] ^= 0x10
			}
		}
	}
}
