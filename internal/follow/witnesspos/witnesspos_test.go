package witnesspos

import (
	"io/fs"
	"testing"
	"time"

	"github.com/auditseal/auditseal/internal/storage/disk"
)

func TestTheStatusFileKeepsItsShape(t *testing.T) {
	files := new(disk.Memory)
	status := Status{Name: "w", Key: "w+0a0b0c0d+key", Size: 7, CosignedAt: time.Unix(1, 0), Error: "down", ErrorAt: time.Unix(2, 0).UTC()}
	if err := SaveStatus(files, status); err != nil {
		t.Fatal(err)
	}
	const want = `{"name":"w","key":"w+0a0b0c0d+key","error":"down","error_at":"1970-01-01T00:00:02Z"}` + "\n"
	if text, err := fs.ReadFile(files, "witnesses/w-0a0b0c0d.json"); err != nil || string(text) != want {
		t.Errorf("saved %s, %v", text, err)
	}
	status.Size, status.CosignedAt = 0, time.Time{} // there is no checkpoint
	if got := Read(files, "log", status.Key); got != status {
		t.Errorf("read %+v, want %+v", got, status)
	}
}
