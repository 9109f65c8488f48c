package cli

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/auditseal/auditseal/internal/storage/folder"
	"github.com/auditseal/auditseal/internal/storage/segment"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/verify"
)

type verifyFlags struct {
	key, endorser, keep                     string
	from, proof, keyHistory                 string
	checkpoints, witnesses, witnessURLs     []string
	json, index, requireSignature, filtered bool
}

func (a *app) verifyCommand() *cobra.Command {
	var f verifyFlags
	command := &cobra.Command{
		Use:   "verify [PATH...]",
		Short: "Check that a log is as its writer left it",
		Long: `Check every record at PATH, and say what that proves. PATH is a log folder, an
archive's s3:// URL, an export bundle, a file of stored lines (- is standard input),
or, with --from, another system's log. It needs no private key and no write access,
and the log may be in use. Several files of lines are checked together.

Exit codes: 0 intact, 1 tampered with, 2 a check could not run, 3 only crash damage,
or a bundle that says what it had to leave out.`,
		Example: `  auditseal verify
  auditseal verify /backup/audit --key kept/log.pub --checkpoint kept/checkpoint
  auditseal verify --key kept/log.pub --witness witness.pub --witness-url https://security.example.com:7421
  auditseal verify s3://acme-audit/prod --key kept/log.pub --keep 400d
  auditseal verify acme-june.zip --key log.pub --require-signature
  auditseal verify siem-monday.jsonl.gz siem-tuesday.jsonl --key log.pub
  auditseal verify 42.json --proof 42.tlog-proof --key log.pub
  auditseal verify --from tkeeper --key public-keys.json /var/log/tkeeper`,
		Args: cobra.ArbitraryArgs,
		RunE: func(command *cobra.Command, paths []string) error {
			if len(paths) == 0 {
				paths = []string{a.dir}
			}
			return a.runVerify(command.Context(), &f, paths)
		},
	}
	flags := command.Flags()
	flags.StringVar(&f.key, "key", "", "the log.pub `file` that you kept; without it the log vouches only for itself")
	flags.StringArrayVar(&f.checkpoints, "checkpoint", nil, "a checkpoint `file` that you kept; without one the end is not proven")
	flags.StringArrayVar(&f.witnesses, "witness", nil, "require a cosignature under this witness's verifier `key`, or the one in this file")
	flags.StringArrayVar(&f.witnessURLs, "witness-url", nil, "fetch that witness's latest checkpoint from this `url`; the log must hold all that it covers")
	flags.StringVar(&f.endorser, "endorser", "", "the public key `file` of the predecessor or identity that vouches for this log")
	flags.StringVar(&f.keep, "keep", "", "fail if records younger than this `duration` were pruned")
	flags.BoolVar(&f.index, "index", false, "also check the folder's search index against the records")
	flags.BoolVar(&f.requireSignature, "require-signature", false, "fail a bundle whose manifest is not signed")
	flags.StringVar(&f.proof, "proof", "", "the .tlog-proof `file` of the one line at PATH")
	flags.StringVar(&f.keyHistory, "key-history", "", "the log's keys.jsonl `file`, for lines that later keys signed")
	flags.BoolVar(&f.filtered, "filtered", false, "expect gaps between the lines")
	flags.StringVar(&f.from, "from", "", "the `system` that wrote the log: auditseal, tkeeper or reddb")
	completeFlag(command, "from", "auditseal", "tkeeper", "reddb")
	flags.BoolVar(&f.json, "json", false, "print the report as JSON")
	return command
}

// readFlag reads the file that a flag names, or returns nil if it names none.
func readFlag(flag, path string) ([]byte, error) {
	if path == "" {
		return nil, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", flag, err)
	}
	return text, nil
}

func (f *verifyFlags) options() (opts verify.Options, err error) {
	if opts.Key, err = readFlag("key", f.key); err != nil {
		return opts, err
	}
	if opts.Endorser, err = readFlag("endorser", f.endorser); err != nil {
		return opts, err
	}
	if opts.KeyHistory, err = readFlag("key-history", f.keyHistory); err != nil {
		return opts, err
	}
	opts.Index, opts.RequireSignature, opts.Filtered = f.index, f.requireSignature, f.filtered
	for _, path := range f.checkpoints {
		kept, err := readFlag("checkpoint", path)
		if err != nil {
			return opts, err
		}
		opts.Checkpoints = append(opts.Checkpoints, kept)
	}
	if f.keep != "" {
		if opts.Keep, err = units.ParseDuration(f.keep); err != nil {
			return opts, fmt.Errorf("--keep: %w", err)
		}
	}
	return opts, nil
}

func (a *app) runVerify(ctx context.Context, f *verifyFlags, paths []string) error {
	opts, err := f.options()
	if err != nil {
		return err
	}
	step, end := a.stderr.progress("verifying")
	opts.Progress = step
	report, err := a.verifyPaths(ctx, f, paths, opts)
	end()
	if err != nil {
		return err
	}
	if !f.json {
		a.printReport(report)
	} else if err := printJSON(a.stdout, report); err != nil {
		return err
	}
	return verdicts[report.Verdict].exit
}

var verdicts = map[verify.Verdict]struct {
	headline, label string
	exit            exitCode
}{
	verify.Intact:      {"Intact", "", exitDone},
	verify.CrashDamage: {"Crash damage", "crash damage", exitPartial},
	verify.Incomplete:  {"INCOMPLETE", "incomplete", exitPartial},
	verify.Unchecked:   {"NOT FULLY CHECKED", "not checked", exitNotRun},
	verify.Tampered:    {"TAMPERED", "tampering", exitTampered},
}

func (a *app) printReport(r *verify.Report) {
	headline := verdicts[r.Verdict].headline + ": " + units.Count(r.Records, "record")
	switch {
	case r.Logs != nil && r.Log == "":
		headline += " of " + units.Count(len(r.Logs), "log")
	case r.Logs != nil:
		headline += " of " + units.Count(len(r.Logs), "log") + ", exported by " + r.Log
	case r.Log != "":
		headline += " of " + r.Log
	}
	if r.Seqs != nil {
		headline += ", " + r.Seqs.String()
	}
	if r.Predecessors != nil {
		headline += ", and of " + units.Count(len(r.Predecessors), "predecessor")
	}
	if n := len(r.Findings) + r.Omitted; n > 0 {
		headline += ", " + units.Count(n, "finding")
	}
	a.printf("%s", headline)
	for _, finding := range r.Findings {
		a.printf("  %s: %s", verdicts[finding.Kind].label, finding)
	}
	if r.Omitted > 0 {
		a.printf("  and %d more", r.Omitted)
	}
	if r.Unsigned {
		a.printf("UNSIGNED: anyone could have dropped rows or changed the selection. Unless it came from a read-only copy, refuse it (--require-signature).")
	}
	if r.Selection != "" {
		a.printf("Selection: %s", r.Selection)
	}
	if p := r.Pruned; p != nil {
		a.printf("Pruned: %s, recorded through %s, under the rule %s (see seq %d)", p.Removed, p.Through.Format(time.RFC3339), p.Rule, p.Seq)
	}
	for _, repair := range r.Repairs {
		a.printf("Repaired: at seq %d, %s that no valid signature covered were moved to %s", repair.Seq, units.FormatSize(repair.Size), repair.File)
	}
	if r.Dropped > 0 {
		a.printf("Dropped: the log says that it could not store %s", units.Count(r.Dropped, "event"))
	}
	a.printList("Notes:", r.Notes)
	a.printList("Proven:", r.Proven)
	a.printList("Not proven:", r.NotProven)
	if r.Verdict == verify.Tampered {
		a.printf("Keep what you checked as it is: it is evidence. Compare it with a copy, such as a sink's or a backup.")
		recordedAsLost := func(f verify.Finding) bool {
			return f.Seqs != nil && slices.ContainsFunc(r.Findings, func(loss verify.Finding) bool {
				return loss.Code == "lost" && loss.Seqs.First <= f.Seqs.Last && f.Seqs.First <= loss.Seqs.Last
			})
		}
		if slices.ContainsFunc(r.Findings, func(f verify.Finding) bool { return isRepairable(f) && !recordedAsLost(f) }) {
			a.printf("To put damaged records back from such a copy, run: auditseal repair")
		}
	}
}

// isRepairable reports whether a finding is about a file of a log's folder that repair mends.
func isRepairable(f verify.Finding) bool {
	return f.File == segment.Dir || strings.HasPrefix(f.File, segment.Dir+"/") || f.File == string(folder.Keys)
}

func (a *app) printList(title string, items []string) {
	if len(items) > 0 {
		a.printf("%s", title)
	}
	for _, item := range items {
		a.printf("  - %s", item)
	}
}
