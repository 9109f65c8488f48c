package verify

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/integrity/keys"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/util/pasted"
)

// checkNested checks each log's bundle under the keys that the manifest gives for it.
func (c *bundleCheck) checkNested() error {
	r := &c.report
	if err := c.checkInnerList(); err != nil {
		return err
	}
	c.concludeRequest()
	c.concludeNested()
	for _, log := range c.manifest.Logs {
		r.Logs = append(r.Logs, log.Log)
		if err := c.checkInner(log); err != nil && !errors.Is(err, errReported) {
			return err
		}
	}
	if r.Verdict == Tampered {
		r.Selection, r.NotProven, r.Unsigned = "", nil, false
	} else if r.Records != c.manifest.Records {
		c.fail("missing", bundle.ManifestFile, fmt.Sprintf("the logs have %d rows, and the manifest says %d", r.Records, c.manifest.Records))
	}
	return nil
}

// checkInnerList makes sure that every log has a hash in the manifest, and every bundle there a log.
func (c *bundleCheck) checkInnerList() error {
	logs := c.manifest.Logs
	var named, hashed []string
	for _, log := range logs {
		if public, err := keys.ParsePublic(keyText(log)); err != nil || public.Log != log.Log {
			return c.stop("bad_manifest", bundle.ManifestFile, fmt.Errorf("the keys that it gives for %q are not that log's", log.Log))
		}
		named = append(named, bundle.InnerName(log.Log))
	}
	for _, file := range c.manifest.Files {
		if !slices.Contains([]string{bundle.Instructions, folder.PublicKeys, string(folder.Keys), folder.Checkpoint}, file.Name) {
			hashed = append(hashed, file.Name)
		}
	}
	slices.Sort(named)
	slices.Sort(hashed)
	if len(logs) == 0 || logs[0].Keys != c.history.Lines || !slices.Equal(named, slices.Compact(hashed)) {
		return c.stop("bad_manifest", bundle.ManifestFile, errors.New("it does not list one bundle for each log, starting with the exporting node's"))
	}
	return nil
}

func keyText(log bundle.Inner) []byte { return []byte(log.Keys[0] + "\n" + log.Keys[1] + "\n") }

func (c *bundleCheck) concludeNested() {
	r := &c.report
	c.concludeExporter()
	if !c.signed {
		r.add(Finding{Kind: Unchecked, Code: "unproven", File: bundle.ManifestFile, Message: "it is not signed, so nothing vouches for the other logs' keys; " +
			"unzip the file, and verify each bundle in logs/ with the log.pub that you kept of its log"})
		return
	}
	r.proved("the exporting node signed for these %d bundles, and none was changed, dropped, added or swapped since", len(c.manifest.Logs))
	r.notProved("that these are all the logs of the fleet, and that its mirrors were up to date: that is the exporting node's word")
	r.notProved("that the other logs' keys and key histories are the true ones, on which all that is proven of those logs rests: " +
		"that is the exporting node's word; to do without it, unzip the file and verify each bundle in logs/ with its own log.pub")
}

func (c *bundleCheck) checkInner(log bundle.Inner) error {
	name := bundle.InnerName(log.Log)
	file, release, err := c.openInner(name)
	if err != nil {
		return err
	}
	defer release()
	archive, err := zip.NewReader(file, file.Size())
	if err != nil {
		return c.stop("corrupt_file", name, err)
	}
	opts := Options{Key: keyText(log), Checkpoints: c.checkpointsOf(log.Log), RequireSignature: c.signed && log.Log == c.report.Log}
	inner := newBundleCheck(c.ctx, file, archive, opts)
	inner.outer = c
	if err := inner.run(); err != nil && !errors.Is(err, errReported) {
		return fmt.Errorf("%s: %w", name, err)
	}
	found := inner.report.finish()
	if found.Verdict != Tampered && found.Records != log.Records {
		c.fail("missing", name, fmt.Sprintf("it has %d rows, and the manifest says %d", found.Records, log.Records))
	}
	c.mergeReport(log.Log, found)
	return nil
}

// mergeReport adds the report on an inner bundle to the outer one's, under that log's
// name.
func (c *bundleCheck) mergeReport(log string, found *Report) {
	r := &c.report
	r.Records, r.Omitted = r.Records+found.Records, r.Omitted+found.Omitted
	for _, finding := range found.Findings {
		if finding.File != "" {
			finding.File = "/" + finding.File
		}
		finding.File = bundle.InnerName(log) + finding.File
		r.add(finding)
	}
	for _, note := range found.Notes {
		r.note("%s: %s", log, note)
	}
	for _, claim := range found.Proven {
		r.proved("%s: %s", log, claim)
	}
	for _, claim := range found.NotProven {
		r.notProved("%s: %s", log, claim)
	}
}

// checkpointsOf returns the kept checkpoints of a log. One that belongs to no log here
// is given to the exporting node's bundle, which reports it.
func (c *bundleCheck) checkpointsOf(log string) [][]byte {
	return slices.DeleteFunc(slices.Clone(c.opts.Checkpoints), func(kept []byte) bool {
		origin, _, _ := bytes.Cut(pasted.Text(kept), []byte("\n"))
		at := slices.IndexFunc(c.manifest.Logs, func(inner bundle.Inner) bool { return inner.Log == string(origin) })
		return c.manifest.Logs[max(at, 0)].Log != log
	})
}

// openInner reads a bundle in place or, if somebody has zipped it again, from a temporary file.
func (c *bundleCheck) openInner(name string) (_ *io.SectionReader, release func(), err error) {
	const maxGrowth = 100 // a zip hardly shrinks
	entry := c.entries[name]
	if offset, err := entry.DataOffset(); err == nil && entry.Method == zip.Store {
		return io.NewSectionReader(c.file, offset, int64(entry.CompressedSize64)), func() {}, nil
	}
	if entry.UncompressedSize64/maxGrowth > entry.CompressedSize64 {
		return nil, nil, c.stop("corrupt_file", name, errors.New("it unpacks to far more than a bundle would"))
	}
	compressed, err := c.open(name)
	if err != nil {
		return nil, nil, err
	}
	defer compressed.Close()
	spool, err := os.CreateTemp("", "auditseal-bundle")
	if err != nil {
		return nil, nil, err
	}
	release = func() { _, _ = spool.Close(), os.Remove(spool.Name()) } // the verdict does not depend on it
	size, err := io.Copy(spool, compressed)
	if err == nil {
		return io.NewSectionReader(spool, 0, size), release, nil
	}
	release()
	if c.report.Verdict == Tampered { // its hash has failed already
		err = c.stop("corrupt_file", name, err)
	}
	return nil, nil, err
}
