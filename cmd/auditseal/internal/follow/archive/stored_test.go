package archive_test

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/testutil/archivetest"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
)

// interrupt leaves the first segment's records in the bucket, unconfirmed, and returns their key and lines.
func (r *rig) interrupt() (key string, lines []byte) {
	r.onPut("frames/", archivetest.Refuse)
	if r.settings.Compression == "gzip" {
		r.onPut("checkpoints/", archivetest.Refuse)
	}
	r.archiving(12)
	r.Inject(nil)
	return r.Keys("records/")[0], logtest.Unpacked(r.t, os.DirFS(r.dir), logtest.Segments(r.t, os.DirFS(r.dir))[0])
}

// compressDifferently compresses as another version might.
func (r *rig) compressDifferently(parts ...[]byte) []byte {
	var compressed bytes.Buffer
	var w io.WriteCloser
	var err error
	if r.settings.Compression == "gzip" {
		w, err = gzip.NewWriterLevel(&compressed, gzip.BestSpeed)
	} else {
		w, err = zstd.NewWriter(&compressed, zstd.WithEncoderCRC(false))
	}
	logtest.Check(r.t, err)
	for _, part := range parts {
		_, failed := w.Write(part)
		err = errors.Join(err, failed)
	}
	logtest.Check(r.t, errors.Join(err, w.Close()))
	return compressed.Bytes()
}

func swapped(lines []byte) [][]byte {
	each := slices.Collect(bytes.Lines(lines))
	each[1], each[2] = each[2], each[1]
	return each
}

// An upgrade may come between an upload and its confirmation, and compress in another way.
func TestTheSameLinesInOtherBytesAreNoConflict(t *testing.T) {
	eachCompression(t, func(t *testing.T, r *rig) {
		key, lines := r.interrupt()
		signature := bytes.LastIndex(lines, []byte(`"sig":"`)) + len(`"sig":"`) + 20
		resigned := bytes.Clone(lines)
		resigned[signature] = 'A'
		if lines[signature] == 'A' {
			resigned[signature] = 'B'
		}
		earlier := r.compressDifferently(lines)
		emptySkippableFrame := []byte("\x50\x2a\x4d\x18\x00\x00\x00\x00")
		for _, other := range [][]byte{
			r.compressDifferently(bytes.Replace(lines, []byte(`"ana"`), []byte(`"bob"`), 1)),
			r.compressDifferently(resigned),
			r.compressDifferently(lines, []byte("{}\n")),
			r.compressDifferently(swapped(lines)...),
			slices.Concat(earlier, emptySkippableFrame),
			earlier[:len(earlier)-3],
			{},
		} {
			r.Put(key, other)
			r.archiving(0)
			r.wantConflict(key)
		}
		r.Put(key, earlier)
		r.archiving(0)
		r.caughtUp()
		if now, _ := r.Get(key); !bytes.Equal(now, earlier) {
			t.Error("the object was replaced")
		}
	})
}

func TestAnUploadThatArrivesAfterTheListingIsNoConflict(t *testing.T) {
	r := newRig(t)
	key, lines := r.interrupt()
	late := r.compressDifferently(lines)
	r.Delete(key)
	var once sync.Once
	r.onPut(filepath.Base(key), func(w http.ResponseWriter, request *http.Request, _ http.Handler) {
		once.Do(func() { r.Put(key, late) })
		_, _ = io.Copy(io.Discard, request.Body)
		http.Error(w, "<Error><Code>PreconditionFailed</Code></Error>", http.StatusPreconditionFailed)
	})
	r.archiving(0)
	if strings.Contains(r.warnings, "contradicts") {
		t.Error(r.warnings)
	}
	r.caughtUp()
}

func TestASegmentWithSwappedLinesIsNotArchived(t *testing.T) {
	r := newRig(t)
	r.unarchived(12)
	first := logtest.Segments(t, os.DirFS(r.dir))[0]
	compressed := r.compressDifferently(swapped(logtest.Unpacked(t, os.DirFS(r.dir), first))...)
	logtest.Check(t, os.WriteFile(filepath.Join(r.dir, first.CompressedName()), compressed, 0o600))
	r.archiving(0)
	if p := r.position(); len(r.Keys("records/")) > 0 || !strings.Contains(p.Error, "line 2 is out of place") {
		t.Errorf("the position is %+v, and the bucket has %q", p, r.Keys("records/"))
	}
}

// It counts the whole process's allocations, so it does not run in parallel.
func TestASmallForeignObjectClaimsLittleMemory(t *testing.T) {
	const unpackedMiB = 32
	server := archivetest.Start(t)
	r := &rig{Server: server, t: t, settings: server.Settings(), dir: logtest.Dir(t)}
	key, _ := r.interrupt()
	r.Put(key, r.compressDifferently(slices.Repeat([][]byte{make([]byte, 1<<20)}, unpackedMiB)...))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	r.archiving(0)
	runtime.ReadMemStats(&after)
	r.wantConflict(key)
	if claimed := (after.TotalAlloc - before.TotalAlloc) >> 20; claimed > 2*unpackedMiB {
		t.Errorf("the writer allocated %d MiB", claimed)
	}
}
