package export

import (
	"archive/zip"
	"context"
	"crypto/sha256"
	_ "embed"
	"io"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/klauspost/compress/flate"
	"golang.org/x/mod/sumdb/note"

	"github.com/auditseal/auditseal/internal/codec/line"
	"github.com/auditseal/auditseal/internal/codec/system"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/record"
)

//go:embed instructions.txt
var instructions []byte

//go:embed instructions_nested.txt
var nestedInstructions []byte

// An Attestation is what a writer adds to a bundle: the record of the export, and the keys
// that sign its manifest.
type Attestation struct {
	Seq     int64 // of the record of the export
	Signers []note.Signer
}

// A zipWriter writes a bundle's files, and notes their hashes for the manifest. It keeps its
// first error.
type zipWriter struct {
	zip   *zip.Writer
	now   time.Time
	files []bundle.File
	err   error
}

func (a *zipWriter) stream(name string, method uint16, fill func(io.Writer) error) {
	if a.err != nil {
		return
	}
	var entry io.Writer
	header := &zip.FileHeader{Name: name, Method: method, Modified: a.now}
	header.SetMode(0o600)
	if entry, a.err = a.zip.CreateHeader(header); a.err == nil {
		digest := sha256.New()
		a.err = fill(io.MultiWriter(entry, digest))
		a.files = append(a.files, bundle.File{Name: name, SHA256: record.Hash(digest.Sum(nil))})
	}
}

func (a *zipWriter) add(name string, content []byte) {
	a.stream(name, zip.Deflate, func(w io.Writer) error { return write(w, content) })
}

func write(w io.Writer, content []byte) error {
	_, err := w.Write(content)
	return err
}

// newZipWriter starts a zip with the keys and the checkpoint of e's log.
func newZipWriter(w io.Writer, e *Part, readme []byte, now time.Time) *zipWriter {
	a := &zipWriter{zip: zip.NewWriter(w), now: now}
	a.zip.RegisterCompressor(zip.Deflate, func(w io.Writer) (io.WriteCloser, error) { return flate.NewWriter(w, flate.BestSpeed) })
	var rotations []byte
	for _, handover := range e.log.History.Handovers {
		rotations = append(append(rotations, handover.Line...), '\n')
	}
	a.add(bundle.Instructions, readme)
	a.add(folder.PublicKeys, e.log.History.Text())
	a.add(string(folder.Keys), rotations)
	a.add(folder.Checkpoint, e.log.Checkpoint.Note)
	return a
}

// finish adds the manifest. After an error the zip has no directory, so that it
// cannot be taken for a whole one.
func (a *zipWriter) finish(manifest *bundle.Manifest, voucher Attestation) error {
	manifest.Created, manifest.RecordedAt, manifest.Files = line.FormatTime(a.now), voucher.Seq, a.files
	text, err := json.Marshal(manifest, jsontext.WithIndent("  "), jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	text = append(text, '\n')
	a.add(bundle.ManifestFile, text)
	if voucher.Signers != nil {
		signed, err := note.Sign(&note.Note{Text: bundle.SignedText(text)}, voucher.Signers...)
		if err != nil {
			return err
		}
		a.add(bundle.Signature, signed)
	}
	if a.err != nil {
		return a.err
	}
	return a.zip.Close()
}

// manifest has the caveats that concern one log, or all of them if it is nested.
func (j *Job) manifest(e *Part, version int) *bundle.Manifest {
	m := &bundle.Manifest{Version: version, Log: e.Log(), Selection: e.selection(), Redacted: e.redactions(), Revealed: e.request.Reveal}
	for _, c := range j.Caveats {
		if version == bundle.Nested || c.Log == e.Log() || c.Log == "" && !j.isOwn(e.Log()) {
			m.Behind = append(m.Behind, bundle.Caveat{Log: c.Log, Message: c.Message})
		}
	}
	if version == bundle.Nested || len(j.Parts) == 1 {
		m.Predecessors = j.predecessorsOf(e.Log())
	}
	return m
}

// predecessorsOf returns what leads from an earlier log's key to that of a log. A mirror has none.
func (j *Job) predecessorsOf(log string) (before []system.Predecessor) {
	for _, source := range j.Logs.Predecessors() {
		p := source.Predecessor
		if p.Log == log {
			return before
		}
		before = append(before, system.Predecessor{Link: p.Link, Keys: p.Keys, Endorsement: p.Endorsement})
	}
	if !j.isOwn(log) {
		return nil
	}
	return before
}

// writeBundle writes one log's part as a zip bundle.
func (j *Job) writeBundle(ctx context.Context, w io.Writer, e *Part) error {
	a := newZipWriter(w, e, instructions, j.now)
	a.stream(bundle.Records, zip.Deflate, func(w io.Writer) error {
		return e.writeRows(ctx, func(rows, _ []byte) error { return write(w, rows) })
	})
	a.stream(bundle.Proofs, zip.Deflate, e.gaps.spool.writeTo)
	manifest := j.manifest(e, bundle.Plain)
	manifest.Records, manifest.FirstKept, manifest.SkippedRotations = e.Count, e.FirstKept, e.skippedRotations
	declare(manifest, e.leftOut())
	if len(j.Parts) > 1 {
		manifest.PartOf = j.Parts[0].Log()
	}
	if !j.isOwn(e.Log()) {
		return a.finish(manifest, Attestation{}) // only a log's own node has its keys
	}
	return a.finish(manifest, j.Attestation)
}

// writeNested writes a zip that holds a bundle for each log.
func (j *Job) writeNested(ctx context.Context, w io.Writer) error {
	own := j.Parts[0]
	a, manifest := newZipWriter(w, own, nestedInstructions, j.now), j.manifest(own, bundle.Nested)
	manifest.Records = j.Count
	declare(manifest, j.LeftOut())
	for _, part := range j.Parts {
		// It is stored as it is, so that a verifier can read it in place.
		a.stream(bundle.InnerName(part.Log()), zip.Store, func(w io.Writer) error { return j.nameLog(part.source, j.writeBundle(ctx, w, part)) })
		manifest.Logs = append(manifest.Logs, bundle.Inner{Log: part.Log(), Keys: part.log.History.Lines, Records: part.Count})
	}
	return a.finish(manifest, j.Attestation)
}
