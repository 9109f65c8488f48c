package verify_test

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io/fs"
	"path/filepath"
	"slices"
	"testing"

	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/verify"
)

type zipEntry struct {
	zip.FileHeader
	data []byte
	raw  []byte // if set, what stands in the file for data
}

func entry(name string, mode fs.FileMode, data []byte) zipEntry {
	e := zipEntry{FileHeader: zip.FileHeader{Name: name, Method: zip.Deflate}, data: data}
	e.SetMode(mode | 0o644)
	return e
}

func zipped(t *testing.T, entries ...zipEntry) []byte {
	var out bytes.Buffer
	archive := zip.NewWriter(&out)
	for _, e := range entries {
		create, data := archive.CreateHeader, e.data
		if e.raw != nil {
			create, data = archive.CreateRaw, e.raw
			e.CRC32, e.UncompressedSize64, e.CompressedSize64 = crc32.ChecksumIEEE(e.data), uint64(len(e.data)), uint64(len(e.raw))
		}
		w, err := create(&e.FileHeader)
		logtest.Check(t, err)
		_, err = w.Write(data)
		logtest.Check(t, err)
	}
	logtest.Check(t, archive.Close())
	return out.Bytes()
}

func TestABundleUnpacksInOnlyOneWay(t *testing.T) {
	s := newTestLog(t, 3)
	rows := joinLines(s.lines)
	forged := bytes.Replace(rows, []byte("A-1"), []byte("A-0"), 1)
	archive, err := zip.OpenReader(s.writeBundle(rows))
	logtest.Check(t, err)
	defer archive.Close()
	var honest []zipEntry
	for _, file := range archive.File {
		data, err := fs.ReadFile(archive, file.Name)
		logtest.Check(t, err)
		honest = append(honest, entry(file.Name, 0, data))
	}
	with := func(more ...zipEntry) []byte { return zipped(t, slices.Concat(honest, more)...) }
	changed := func(change func(*zipEntry), more ...zipEntry) []byte {
		entries := slices.Clone(honest)
		for i := range entries {
			change(&entries[i])
		}
		return zipped(t, append(entries, more...)...)
	}
	changedRows := func(change func(*zipEntry)) []byte {
		return changed(func(e *zipEntry) {
			if e.Name == bundle.Records {
				change(e)
			}
		})
	}
	le, apple := binary.LittleEndian, []byte("\x00\x05\x16\x07")
	hidden := zipped(t, entry(bundle.Records, 0, forged))
	hidden, _, _ = bytes.Cut(hidden, []byte("PK\x01\x02"))
	var deflated bytes.Buffer
	w, err := flate.NewWriter(&deflated, 1)
	logtest.Check(t, err)
	_, err = w.Write(rows)
	logtest.Check(t, errors.Join(err, w.Close()))
	whole := with()
	directory := bytes.Index(whole, []byte("PK\x01\x02"))
	beforeDirectory := slices.Concat(whole[:directory], hidden, whole[directory:])
	le.PutUint32(beforeDirectory[len(beforeDirectory)-6:], uint32(directory+len(hidden)))
	stored := entry("._x", 0, slices.Concat(apple, le.AppendUint32([]byte("PK\x07\x08"), crc32.ChecksumIEEE(apple)), make([]byte, 8), hidden))
	stored.Method = zip.Store

	tampered := map[string][]byte{
		"a folder that is a file":    with(entry("./records.jsonl", fs.ModeDir, forged)),
		"a folder in its place":      with(entry("records.jsonl/", fs.ModeDir, nil)),
		"rows marked as a link":      changedRows(func(e *zipEntry) { e.SetMode(fs.ModeSymlink) }),
		"rows marked as a folder":    changedRows(func(e *zipEntry) { e.ExternalAttrs |= 0x10 }),
		"litter that is a link":      with(entry(".DS_Store", fs.ModeSymlink, []byte("/"))),
		"litter with rows":           with(entry("__MACOSX/._records.jsonl", 0, forged)),
		"content in an attribute":    with(entry("__MACOSX/._records.jsonl", 0, append(apple, "com.apple.decmpfs"...))),
		"a Unicode path":             changedRows(func(e *zipEntry) { e.Extra = []byte("up\x06\x00\x01\x00\x00\x00\x00x") }),
		"a version that unzip skips": changedRows(func(e *zipEntry) { e.raw, e.ReaderVersion = deflated.Bytes(), 63 }),
		"another local name":         bytes.Replace(whole, []byte(bundle.Records), []byte("records.jsonx"), 1),
		"an entry before the first":  slices.Concat(hidden, whole),
		"an entry after the last":    beforeDirectory,
		"an entry after the end":     slices.Concat(whole, hidden),
		"two zip files":              slices.Concat(zipped(t, entry(bundle.Records, 0, forged)), whole),
		"an entry in deflated data":  changedRows(func(e *zipEntry) { e.raw = slices.Concat(deflated.Bytes(), hidden) }),
		"an entry in stored data":    with(stored),
		"rows above its folder":      changed(func(e *zipEntry) { e.Name = "a/b/" + e.Name }, entry("a/records.jsonl", 0, forged)),
		"a link above its folder":    changed(func(e *zipEntry) { e.Name = "a/b/" + e.Name }, entry("a/", fs.ModeSymlink, nil)),
	}
	for _, alias := range []string{"records.jsonl", "./records.jsonl", "/records.jsonl", `.\records.jsonl`, "RECORDS.JSONL", "records.jsonl.", "records.jsonl ",
		"records.jsonl::$DATA", "RECORD~1.JSO", "__MACOSX/../records.jsonl", "records.jsonl\x00/._x", "records.jsonl/._x", "../._x"} {
		tampered[alias] = with(entry(alias, 0, apple))
	}
	intact := map[string][]byte{
		"as it was":          whole,
		"with a line ending": slices.Concat(whole, []byte("\r\n")),
		"with its path":      changed(func(e *zipEntry) { e.Name = "audit/june/" + e.Name }, entry("audit/", fs.ModeDir, nil), entry("audit/june/", fs.ModeDir, nil)),
		"sizes in headers":   changedRows(func(e *zipEntry) { e.raw = deflated.Bytes() }),
		"stored":             changed(func(e *zipEntry) { e.Method = zip.Store }),
		"by bsdtar":          append(changed(func(e *zipEntry) { e.Name = "./" + e.Name }, entry("./", fs.ModeDir, nil)), make([]byte, 500)...),
		"by Finder":          with(entry("__MACOSX/", fs.ModeDir, nil), entry("__MACOSX/._records.jsonl", 0, apple), entry(".DS_Store", 0, nil)),
		"with its folder": changed(func(e *zipEntry) { e.Name = "März 2/" + e.Name },
			entry("März 2/", fs.ModeDir, nil), entry("__MACOSX/._März 2", 0, apple), entry("__MACOSX/März 2/._records.jsonl", 0, apple)),
	}
	dir := t.TempDir()
	for want, cases := range map[verify.Verdict]map[string][]byte{verify.Intact: intact, verify.Tampered: tampered} {
		for name, content := range cases {
			logtest.Write(t, dir, "bundle.zip", content)
			if report, err := verify.Bundle(t.Context(), filepath.Join(dir, "bundle.zip"), verify.Options{}); err != nil || report.Verdict != want {
				t.Errorf("%q: %+v, %v", name, report, err)
			}
		}
	}
}
