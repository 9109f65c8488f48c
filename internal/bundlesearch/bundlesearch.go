// Package bundlesearch opens an export bundle as logs to search, once package verify has
// checked it.
package bundlesearch

import (
	"archive/zip"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/verify"
)

const (
	// maxFindings is how many of a report's findings a search repeats.
	maxFindings     = 10
	maxManifestSize = 64 << 20
	// maxGrowth is how much larger than its entry an inner bundle may be. A zip hardly shrinks.
	maxGrowth = 100
)

// A Bundle is an export bundle that is ready to be searched. It holds no file open.
type Bundle struct {
	// Logs has one log, or each of a nested bundle's. Every search of them starts with the
	// report's findings, as damage.
	Logs     search.Logs
	Report   *verify.Report
	Manifest bundle.Manifest
	// FirstKept has, for each log that had been pruned, its first seq at the time of the export.
	FirstKept map[string]int64

	name string
}

// Genuine reports whether the rows are proven. If not, every hit is marked as unverified,
// since one altered row spoils the proofs of the others.
func (b *Bundle) Genuine() bool {
	return b.Report.Verdict == verify.Intact || b.Report.Verdict == verify.Incomplete
}

// Open verifies the bundle in the named file, and reads its rows. It does both on a private
// copy, so that the rows that it reads are the ones that were verified.
func Open(ctx context.Context, name string, opts verify.Options) (*Bundle, error) {
	original, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer original.Close()
	private, err := os.CreateTemp("", "auditseal-bundle")
	if err != nil {
		return nil, fmt.Errorf("%s is searched in a temporary copy; set TMPDIR to a folder with room for one: %w", name, err)
	}
	defer func() { _, _ = private.Close(), os.Remove(private.Name()) }() // the answer does not depend on it
	size, err := io.Copy(private, original)
	if err != nil {
		return nil, err
	}
	archive, err := zip.NewReader(private, size)
	if err != nil {
		return nil, fmt.Errorf("%s is neither a log's folder nor a bundle: %w", name, err)
	}
	b := &Bundle{name: name, FirstKept: map[string]int64{}}
	if b.Manifest, err = readManifest(archive); err != nil {
		return nil, fmt.Errorf("%s cannot be searched as a bundle: %w", name, err)
	}
	if b.Report, err = verify.Bundle(ctx, private.Name(), opts); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if b.Manifest.Version == bundle.Nested {
		err = b.addNested(archive)
	} else {
		err = b.add(archive, b.Manifest)
	}
	switch {
	case err == nil:
		return b, nil
	case b.Report.Verdict == verify.Tampered:
		return nil, errors.Join(append(b.findings(), err)...)
	}
	return nil, fmt.Errorf("%s: %w", name, err)
}

func (b *Bundle) addNested(archive *zip.Reader) error {
	if len(b.Manifest.Logs) == 0 {
		return errors.New("its manifest lists no log")
	}
	for _, log := range b.Manifest.Logs {
		entry, err := find(archive, bundle.InnerName(log.Log))
		if err != nil {
			return err
		}
		content, err := read(entry, int64(entry.CompressedSize64)*maxGrowth)
		if err != nil {
			return err
		}
		inner, err := zip.NewReader(bytes.NewReader(content), int64(len(content)))
		if err != nil {
			return fmt.Errorf("%s: %w", entry.Name, err)
		}
		manifest, err := readManifest(inner)
		if err == nil {
			manifest.Log = log.Log
			err = b.add(inner, manifest)
		}
		if err != nil {
			return fmt.Errorf("%s: %w", entry.Name, err)
		}
	}
	return nil
}

// add reads the rows of one log's bundle.
func (b *Bundle) add(archive *zip.Reader, manifest bundle.Manifest) error {
	entry, err := find(archive, bundle.Records)
	if err != nil {
		return err
	}
	rows, err := entry.Open()
	if err != nil {
		return err
	}
	defer rows.Close()
	excerpt, err := search.ReadExcerpt(rows, b.name)
	if err != nil {
		return err
	}
	excerpt.Unverified = !b.Genuine()
	excerpt.Damage = append(b.findings(), excerpt.Damage...)
	if manifest.FirstKept > 0 {
		b.FirstKept[manifest.Log] = manifest.FirstKept
	}
	b.Logs = append(b.Logs, excerpt.Source(manifest.Log))
	return nil
}

// findings returns the report's first findings as damage.
func (b *Bundle) findings() (all []error) {
	for _, finding := range b.Report.Findings[:min(len(b.Report.Findings), maxFindings)] {
		all = append(all, &segment.DamageError{File: b.name, Cause: finding.String()})
	}
	if !b.Genuine() {
		all = append(all, &segment.DamageError{File: b.name, Cause: "none of its rows is verified; auditseal verify gives the whole report"})
	}
	return all
}

func readManifest(archive *zip.Reader) (manifest bundle.Manifest, err error) {
	entry, err := find(archive, bundle.ManifestFile)
	if err != nil {
		return manifest, err
	}
	text, err := read(entry, maxManifestSize)
	if err == nil {
		err = json.Unmarshal(text, &manifest)
	}
	if err != nil {
		return manifest, &segment.DamageError{File: bundle.ManifestFile, Cause: err.Error()}
	}
	return manifest, nil
}

// find returns the entry with a file's name, in any folder, since a bundle may have been
// unpacked and zipped again. There must be only one, or it might not be the one that was verified.
func find(archive *zip.Reader, name string) (*zip.File, error) {
	entries := slices.DeleteFunc(slices.Clone(archive.File), func(entry *zip.File) bool {
		return !strings.HasSuffix("/"+entry.Name, "/"+path.Base(name))
	})
	switch len(entries) {
	case 0:
		return nil, fmt.Errorf("it has no %s", name)
	case 1:
		return entries[0], nil
	}
	return nil, &segment.DamageError{File: name, Cause: "the bundle has several files of this name"}
}

func read(entry *zip.File, maxSize int64) ([]byte, error) {
	file, err := entry.Open()
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.LimitReader(file, maxSize))
}
