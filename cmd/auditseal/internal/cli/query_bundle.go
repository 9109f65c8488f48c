package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/auditseal/auditseal/internal/bundlesearch"
	"github.com/auditseal/auditseal/internal/search"
	"github.com/auditseal/auditseal/internal/util/units"
	"github.com/auditseal/auditseal/verify"
)

// dirIsFile reports whether --dir names a file, which can only be a bundle.
func (a *app) dirIsFile() bool {
	info, err := os.Stat(a.dir)
	return err == nil && info.Mode().IsRegular()
}

// queryBundle verifies the bundle that --dir names, and searches its rows.
func (a *app) queryBundle(ctx context.Context, f *queryFlags, request search.Request) error {
	if f.follow {
		return errors.New("--follow needs a log's folder, since a bundle does not grow")
	}
	key, err := readFlag("key", f.key)
	if err != nil {
		return err
	}
	opened, err := bundlesearch.Open(ctx, a.dir, verify.Options{Key: key})
	if err != nil {
		return err
	}
	logs, err := opened.Logs.Only(f.log)
	if err != nil {
		return fmt.Errorf("--log: %w", err)
	}
	defer a.describeBundle(opened, logs, key != nil) // last, so that it does not scroll away
	err = a.answer(ctx, logs, request, f, nil)
	if errors.Is(err, exitTampered) && opened.Report.Verdict == verify.Incomplete {
		return exitPartial // as verify has it
	}
	return err
}

// describeBundle says what a bundle holds, since no match in it does not mean none in the log.
func (a *app) describeBundle(b *bundlesearch.Bundle, searched search.Logs, keyGiven bool) {
	if !b.Genuine() {
		a.sayf("The bundle %s failed verification. Do not rely on its rows, or on what it says that it holds.", a.dir)
		return
	}
	a.sayf("The bundle %s holds %s of %s, exported at %s. Its selection: %s.", a.dir, units.Count(b.Report.Records, "record"),
		cmp.Or(strings.Join(b.Report.Logs, ", "), b.Report.Log), b.Manifest.Created, cmp.Or(b.Report.Selection, "all records"))
	if len(b.Manifest.Redacted) > 0 {
		a.sayf("These paths were redacted, and so cannot be searched: %s.", strings.Join(b.Manifest.Redacted, ", "))
	}
	for _, log := range searched {
		a.sayPruned(log.Log, b.FirstKept[log.Log], len(b.Logs) > 1)
	}
	for _, behind := range b.Manifest.Behind {
		a.sayCaveats([]search.Caveat{{Log: behind.Log, Message: behind.Message}})
	}
	if b.Report.Unsigned {
		a.sayf("Warning: its manifest is not signed, so anyone could have dropped rows from it.")
	}
	if !keyGiven {
		a.sayf("It is verified against its own keys only. To prove whose it is, add --key with the log.pub that you kept.")
	}
}
