package server

import (
	"io/fs"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/go-json-experiment/json"
)

func TestALongBatchIsGivenUpEarly(t *testing.T) {
	for n, valid := range map[int]bool{maxBatch: true, maxBatch + 1: false, 100 * maxBatch: false} {
		var values boundedArray
		err := json.Unmarshal([]byte("["+strings.Repeat("0,", n-1)+"0]"), &values, verbatim)
		if valid != (err == nil) || len(values) != maxBatch {
			t.Errorf("of %d, %d were kept: %v", n, len(values), err)
		}
	}
}

func TestAFullDiskIsWorthARetry(t *testing.T) {
	if f := new(Server).toAPIError(&fs.PathError{Op: "write", Path: "checkpoint", Err: syscall.ENOSPC}); f.status != http.StatusServiceUnavailable {
		t.Errorf("status %d", f.status)
	}
}
