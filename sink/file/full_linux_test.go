package file_test

import (
	"errors"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/sink/file"
	"github.com/auditseal/auditseal/sink/sinktest"
)

func TestAShortWriteIsTakenBack(t *testing.T) {
	path := filepath.Join(t.TempDir(), "audit")
	s := open(t, file.Options{Path: path})
	deliver(t, s, "first")

	// The limit is high enough to spare the files that go test itself writes.
	var usual syscall.Rlimit
	batch := sinktest.Messages(5000)
	logtest.Check(t, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &usual))
	logtest.Check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 1 << 20, Max: usual.Max}))
	err := s.Deliver(t.Context(), batch)
	logtest.Check(t, syscall.Setrlimit(syscall.RLIMIT_FSIZE, &usual))
	if !errors.Is(err, syscall.EFBIG) {
		t.Fatal(err)
	}
	wantContent(t, path, "first\n")
	deliver(t, s, "second")
	wantContent(t, path, "first\nsecond\n")
}
