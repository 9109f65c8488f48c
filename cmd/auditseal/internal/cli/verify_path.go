package cli

import (
	"archive/zip"
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/auditseal/auditseal/cmd/auditseal/internal/follow/archive"
	"github.com/auditseal/auditseal/internal/export/bundle"
	"github.com/auditseal/auditseal/internal/integrity/tree"
	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/verify"
)

// lineFlags are the flags that apply to stored lines.
var lineFlags = []string{"key", "endorser", "key-history", "filtered"}

// verifyPaths verifies one thing of any kind, or several files of lines as one.
func (a *app) verifyPaths(ctx context.Context, f *verifyFlags, paths []string, opts verify.Options) (*verify.Report, error) {
	if len(paths) == 1 {
		return a.verifyPath(ctx, f, paths[0], opts)
	}
	for _, path := range paths {
		info, err := os.Stat(path)
		if err != nil && path != stdioName && !archive.IsURL(path) {
			return nil, err
		}
		if err != nil || info.IsDir() || isZip(path) || f.from != "" && f.from != "auditseal" {
			return nil, fmt.Errorf("only files of stored lines can be verified together, so verify %s by itself; "+
				"to compare two copies of a log, give the older one's checkpoint (--checkpoint)", path)
		}
	}
	return checkFlagsAndRun(f, "lines", func() (*verify.Report, error) { return verify.LineFiles(ctx, paths, opts) }, lineFlags...)
}

// isZip reports whether unzip would open a file, whatever it starts with.
func isZip(path string) bool {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return false
	}
	file, err := zip.OpenReader(path)
	return err == nil && file.Close() == nil
}

// verifyPath picks the verifier by what is at path.
func (a *app) verifyPath(ctx context.Context, f *verifyFlags, path string, opts verify.Options) (*verify.Report, error) {
	switch f.from {
	case "tkeeper":
		return checkFlagsAndRun(f, "TKeeper's log", func() (*verify.Report, error) { return verify.TKeeper(ctx, path, opts) }, "key")
	case "reddb":
		return checkFlagsAndRun(f, "RedDB's log", func() (*verify.Report, error) { return verify.RedDB(ctx, path, opts) })
	case "", "auditseal":
	default:
		return nil, fmt.Errorf("--from: only auditseal, tkeeper and reddb logs can be verified, not %q; others have no signature or chain", f.from)
	}
	if archive.IsURL(path) {
		return checkFlagsAndRun(f, "an archive", func() (*verify.Report, error) { return a.verifyArchived(ctx, path, opts) }, "key", "endorser", "checkpoint", "keep")
	}
	file := a.stdin
	if path != stdioName {
		info, err := os.Stat(path)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, fmt.Errorf("there is no log or file at %s; name a log's folder, a bundle or a file of lines", path)
		}
		if err == nil && info.IsDir() {
			return checkFlagsAndRun(f, "a folder", func() (*verify.Report, error) { return a.verifyFolder(ctx, f, path, opts) },
				"key", "endorser", "checkpoint", "keep", "index", "witness", "witness-url")
		}
		if file, err = os.Open(path); err != nil {
			return nil, err
		}
		defer file.Close()
	}
	return a.verifyFile(ctx, f, path, bufio.NewReader(file), opts)
}

func (a *app) verifyFolder(ctx context.Context, f *verifyFlags, path string, opts verify.Options) (_ *verify.Report, err error) {
	// It is not verified as a bundle, or one could be put in the place of a whole log.
	if hasEntry(path, bundle.ManifestFile) && hasEntry(path, bundle.Records) && !hasEntry(path, segment.Dir) {
		return nil, fmt.Errorf("%s is an unpacked bundle, not a log; name the zip file, or zip the files in it again", path)
	}
	if opts.Witnesses, err = a.requiredWitnesses(ctx, f, path, opts.Key); err != nil {
		return nil, err
	}
	report, err := verify.Folder(ctx, path, opts)
	if errors.Is(err, folder.ErrNoLog) {
		err = fmt.Errorf("there is no auditseal log in %s; for another system's, name it with --from", path)
	}
	if err == nil {
		report.NotProven = append(report.NotProven, unverifiedMirrors(path)...)
	}
	return report, err
}

func hasEntry(dir, name string) bool {
	_, err := os.Stat(filepath.Join(dir, name))
	return err == nil
}

func (a *app) verifyFile(ctx context.Context, f *verifyFlags, path string, content *bufio.Reader, opts verify.Options) (*verify.Report, error) {
	start, _ := content.Peek(len(tree.ProofHeader)) // a shorter file is neither a zip nor a proof
	switch zipped := bytes.HasPrefix(start, []byte("PK")); {
	case zipped && path == stdioName:
		return nil, errors.New("a bundle cannot be read from a pipe; save it, and name the file")
	case zipped || path != stdioName && isZip(path):
		return checkFlagsAndRun(f, "a bundle", func() (*verify.Report, error) { return verify.Bundle(ctx, path, opts) }, "key", "checkpoint", "require-signature")
	case string(start) == tree.ProofHeader:
		return nil, fmt.Errorf("%s is a proof, which needs its record: auditseal verify LINE-FILE --proof %s --key log.pub", path, path)
	case f.proof == "":
		return checkFlagsAndRun(f, "lines", func() (*verify.Report, error) { return verify.Lines(ctx, content, path, opts) }, lineFlags...)
	}
	proof, err := readFlag("proof", f.proof)
	if err != nil {
		return nil, err
	}
	stored, err := io.ReadAll(content)
	if err != nil {
		return nil, err
	}
	return checkFlagsAndRun(f, "a proof", func() (*verify.Report, error) { return verify.Proof(stored, proof, opts) }, "key", "proof")
}

// checkFlagsAndRun runs check unless a flag was given that it does not support. Whoever gave that
// flag would believe in a check that never ran.
func checkFlagsAndRun(f *verifyFlags, what string, check func() (*verify.Report, error), supported ...string) (*verify.Report, error) {
	for flag, given := range map[string]bool{
		"key": f.key != "", "endorser": f.endorser != "", "checkpoint": f.checkpoints != nil, "keep": f.keep != "", "index": f.index,
		"require-signature": f.requireSignature, "proof": f.proof != "", "key-history": f.keyHistory != "", "filtered": f.filtered,
		"witness": f.witnesses != nil, "witness-url": f.witnessURLs != nil,
	} {
		if given && !slices.Contains(supported, flag) {
			return nil, fmt.Errorf("--%s does not apply to %s", flag, what)
		}
	}
	return check()
}
