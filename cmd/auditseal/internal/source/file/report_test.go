package file_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/cmd/auditseal/internal/source/file"
	"github.com/auditseal/auditseal/internal/control"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

func TestRepeatedRefusalsAreCounted(t *testing.T) {
	t.Parallel()
	var foreign string
	for n := range 50 {
		foreign += fmt.Sprintf(`{"colour%d":1}`+"\n", n)
	}
	inputs, mistaken := t.TempDir(), strings.Repeat(`{"action":"a","outcome":"maybe"}`+"\n", 12)
	logtest.Write(t, inputs, "foreign", []byte(foreign))
	logtest.Write(t, inputs, "mistaken", []byte(mistaken))
	var said []string
	var rejects bytes.Buffer
	importer := file.Importer{
		Files: []string{filepath.Join(inputs, "foreign"), filepath.Join(inputs, "mistaken")}, Rejects: &rejects, Progress: func(int64) {},
		Warnf: func(format string, args ...any) { said = append(said, fmt.Sprintf(format, args...)) },
	}
	logtest.Check(t, importer.Run(t.Context(), control.Of(logtest.Open(t, logtest.Dir(t), auditseal.Options{}))))
	if len(said) != 13 || !strings.Contains(said[0], "foreign:1: not in a known format") ||
		!strings.Contains(said[1], "foreign: 49 more") || !strings.Contains(said[12], "mistaken: 2 more") {
		t.Errorf("got %q", said)
	}
	if importer.Totals.Refused != 62 || rejects.String() != foreign+mistaken {
		t.Errorf("got %+v, and the rejects %s", importer.Totals, &rejects)
	}
}
