package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal"
	"github.com/auditseal/auditseal/internal/control/rpc"
	"github.com/auditseal/auditseal/internal/export"
	"github.com/auditseal/auditseal/internal/export/render"
	"github.com/auditseal/auditseal/internal/privacy/sensitive"
	"github.com/auditseal/auditseal/internal/storage/disk"
	"github.com/auditseal/auditseal/internal/storage/store"
	"github.com/auditseal/auditseal/internal/util/units"
)

type exportFlags struct {
	selection
	archive             archiveFlag
	output, format, log string
	redact              []string
	reveal, scan        bool
}

func (a *app) exportCommand() *cobra.Command {
	var f exportFlags
	command := &cobra.Command{
		Use:   "export [TERM...] --output FILE",
		Short: "Hand out records, with proofs that verify offline",
		Long: `Write the selected records to a file, after verifying them and recording the export.
The default is a zip bundle that its recipient checks with nothing but log.pub.
From a read-only copy the export is unrecorded, and its manifest is not signed.
On a node of a fleet it covers the mirrors too, unless --log names one log.
Damaged records are left out. If the selection could reach any, the export names
them and exits 3.

` + termsHelp,
		Example: `  auditseal export tenant=acme --since 2026-06-01 --until 2026-06-30 --output acme-june.zip
  auditseal export principal=ana --redact remote_addr --format csv --output ana.csv`,
		RunE: func(command *cobra.Command, terms []string) error { return a.runExport(command.Context(), &f, terms) },
	}
	f.addTo(command)
	f.archive.addTo(command)
	a.addLogFlag(command, &f.log, "export only the log with this `id`")
	flags := command.Flags()
	flags.StringVarP(&f.output, "output", "o", "", "the `file` to write, or - for standard output")
	flags.StringVar(&f.format, "format", export.Bundle, "the `format`: "+strings.Join(export.Formats(), ", "))
	flags.StringArrayVar(&f.redact, "redact", nil, "hide the value at this `path`, and its copies, in the export")
	flags.BoolVar(&f.reveal, "reveal", false, "show protected values in the export; needs read access to private/")
	flags.BoolVar(&f.scan, "scan", false, "read and verify every record, instead of using the index")
	completeFlag(command, "format", export.Formats()...)
	must(command.MarkFlagRequired("output"))
	return command
}

func (a *app) runExport(ctx context.Context, f *exportFlags, terms []string) (err error) {
	exportRequest := &rpc.ExportRequest{Log: f.log, Format: f.format, Redact: f.redact, Reveal: f.reveal, Scan: f.scan, Archive: f.archive.mode}
	if exportRequest.Selection, err = f.forWriter(terms); err != nil {
		return err
	}
	if _, err = sensitive.ParseRedactions(f.redact); err != nil {
		return fmt.Errorf("--redact %w", err)
	}
	log, err := a.openToRead()
	if err != nil {
		return err
	}
	step, end := a.stderr.progress("exporting")
	defer end()
	exportRequest.Progress = step
	var exported *rpc.ExportResult
	err = a.writeOutput(f.output, func(w io.Writer) (err error) {
		whole := false
		if _, err = store.ReadIdentity(log.fsys); err == nil {
			err = a.administer(ctx, func(writer *rpc.Conn) (err error) {
				if writer.Log != nil { // a running writer has its own
					writer.Log.SetArchiveReader(a.archiveOf(writer.Log.Source()))
				}
				exported, err = rpc.Export(ctx, writer, exportRequest, w)
				whole = err == nil
				return err
			})
		}
		switch {
		case whole && err != nil: // it is on the record, so a full disk need not cost it
			a.sayf("auditseal: the export is whole, but: %v", err)
			return nil
		case errors.Is(err, auditseal.ErrLocked):
			return fmt.Errorf("%w. An export is recorded, so stop that writer, or export unrecorded from a copy without private/", err)
		case exported == nil && isReadOnly(err):
			exported, err = a.exportUnrecorded(ctx, log.fsys, exportRequest, w)
		}
		return err
	})
	end()
	if err != nil {
		return err
	}
	a.reportExport(f, exported)
	return a.reportLeftOut(exported)
}

// reportLeftOut says what damage kept out of an export, and returns the exit code for that.
func (a *app) reportLeftOut(job *rpc.ExportResult) (err error) {
	advice := "To see what is damaged, and how to get it back, run: auditseal repair"
	for _, log := range job.Logs {
		for _, seqs := range log.LeftOut {
			if seqs.Last < log.FirstKept {
				advice = "Pruned records are proved in blocks of 256, so copy back the segments on both sides of those too."
			}
			a.sayf("INCOMPLETE: the export leaves out %s of %s, which cannot be verified.", seqs, log.Log)
			err = exitPartial
		}
		for _, seqs := range log.Unsealed {
			a.sayf("INCOMPLETE: the rows in %s of %s lack the proof of a retired key, since the next key rotation lies in damage.", seqs, log.Log)
			err = exitPartial
		}
	}
	if err != nil {
		a.sayf("%s", advice)
	}
	return err
}

func (a *app) exportUnrecorded(ctx context.Context, fsys fs.FS, exportRequest *rpc.ExportRequest, w io.Writer) (*rpc.ExportResult, error) {
	request, err := exportRequest.Request()
	if err != nil {
		return nil, err
	}
	logs, err := a.logs(fsys)
	if err != nil {
		return nil, err
	}
	node := export.Node{Logs: logs, Archive: a.archiveOf(logs[0]), Caveats: a.caveats(ctx, logs, request.Log, request.Request)}
	job, err := export.NewJob(ctx, node, request, render.Options{PeerID: a.config.Log.PeerID}, time.Now())
	if err != nil {
		return nil, err
	}
	return rpc.Describe(job), errors.Join(job.Write(ctx, w), job.Close())
}

func isReadOnly(err error) bool {
	return errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EROFS) ||
		errors.Is(err, fs.ErrNotExist) && !errors.Is(err, auditseal.ErrBroken)
}

func (a *app) reportExport(f *exportFlags, job *rpc.ExportResult) {
	text, check := "Exported "+units.Count(job.Count, "record"), "--key log.pub"
	if len(job.Logs) > 1 {
		text += " of " + units.Count(len(job.Logs), "log")
	}
	if f.output != stdioName {
		text += " to " + f.output
	}
	if job.Seq == 0 {
		a.sayf("%s. This is a read-only copy of the log, so the export is unrecorded and nothing signs for it.", text)
		if job.Uncovered > 0 {
			a.sayf("The copy's checkpoint does not cover its last %s, so the export cannot include those.", units.Count(job.Uncovered, "record"))
		}
	} else {
		a.sayf("%s. The record of this export is seq %d.", text, job.Seq)
	}
	for _, log := range job.Logs {
		a.sayPruned(log.Log, log.FirstKept, len(job.Logs) > 1)
	}
	a.sayCaveats(job.Caveats)
	for _, path := range job.Unmet {
		a.sayf("Warning: --redact %s hid nothing, since no selected record has that field. Check its spelling.", path)
	}
	if f.format != export.Bundle || f.output == stdioName {
		return
	}
	if slices.Contains([]string{".csv", ".json", ".jsonl", ".ndjson"}, filepath.Ext(f.output)) {
		a.sayf("Whatever its name, the file is a zip bundle; for plain lines give --format csv or --format auditseal.")
	}
	switch {
	case job.Signed:
		check += " --require-signature"
	case len(job.Logs) > 1:
		a.sayf("Nothing vouches for the other logs' keys, so its recipient unzips it and checks each with: auditseal verify logs/ID.zip --key THAT-LOG.pub")
		return
	case job.Seq != 0:
		a.sayf("Only its own node can sign for %s, so the manifest is unsigned, and the key to check it with is that log's.", f.log)
	}
	a.sayf("Its recipient checks it with: auditseal verify %s %s", shellQuote(filepath.Base(f.output)), check)
}

// writeOutput gives a file its name only once it is whole.
func (a *app) writeOutput(name string, fill func(io.Writer) error) (err error) {
	buffered := func(file io.Writer) error {
		w := bufio.NewWriterSize(file, 256<<10)
		if err := fill(w); err != nil {
			return err
		}
		return w.Flush()
	}
	if name == stdioName {
		return buffered(a.stdout)
	}
	if info, err := os.Stat(name); err == nil && !info.Mode().IsRegular() {
		stream, err := os.OpenFile(name, os.O_WRONLY, 0)
		if err != nil {
			return fmt.Errorf("--output: %w", err)
		}
		return errors.Join(buffered(stream), stream.Close())
	}
	if isInside(name, a.dir) {
		return fmt.Errorf("--output %s is inside the log's folder; choose a place outside it", name)
	}
	partial, err := os.CreateTemp(filepath.Dir(name), "."+filepath.Base(name)+".partial-")
	if err != nil {
		return fmt.Errorf("--output: cannot write in %s: %w", filepath.Dir(name), errors.Unwrap(err))
	}
	err = disk.Install(partial, name, buffered)
	// A write-only folder, and some network file systems, cannot be synced at all.
	cannotSync := errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported)
	if errors.Is(err, disk.ErrFolderNotSynced) && cannotSync {
		a.sayf("Warning: %s: %v. A power cut soon after this could lose it.", name, err)
		return nil
	}
	return err
}

func isInside(path, dir string) bool {
	folder, err := os.Stat(dir)
	if err != nil {
		return false
	}
	for path, _ = filepath.Abs(path); path != filepath.Dir(path); path = filepath.Dir(path) {
		if info, err := os.Stat(path); err == nil && os.SameFile(info, folder) {
			return true
		}
	}
	return false
}
