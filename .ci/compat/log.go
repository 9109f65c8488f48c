package main

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// An upgrade is the working tree's program on a copy of a log that a release wrote.
type upgrade struct {
	sample *sampleLog
	// Each has its own copy. The release only reads, so its copy stays as it was written.
	released, current *workspace
	broken            []string
}

func (u *upgrade) failf(format string, args ...any) {
	// After a command has failed, its own error is the finding, and the empty answers that follow are not.
	if u.released.err == nil && u.current.err == nil {
		u.broken = append(u.broken, fmt.Sprintf(format, args...))
	}
}

func checkLog(released, current *version) ([]string, error) {
	sample, err := released.sampleLog()
	if err != nil {
		return nil, err
	}
	u := &upgrade{sample: sample}
	if u.released, err = sample.openWith(released); err != nil {
		return nil, err
	}
	if u.current, err = sample.openWith(current); err != nil {
		return nil, err
	}
	// The steps that only read come first, while the two copies are the same.
	for _, step := range []func(){
		u.verify, u.compareSearches, u.compareReports, u.checkPeople,
		u.checkHold, u.checkAppend, u.checkCursor, u.checkSink, u.checkTokens, u.checkPeople, u.verify,
		u.checkLifting,
	} {
		step()
	}
	if u.current.err != nil {
		u.broken = append(u.broken, u.current.err.Error())
	}
	return u.broken, u.released.err
}

// verify checks the log and all that the release gave out, under the key that was kept.
func (u *upgrade) verify() {
	u.current.run("verify", "--key", "kept.pub", "--checkpoint", "kept.checkpoint", "--index")
	u.current.run("verify", "bundle.zip", "--key", "kept.pub", "--require-signature")
	u.current.run("verify", "held.json", "--proof", "kept.proof", "--key", "kept.pub")
	u.current.run("verify", "copy.jsonl", "--key", "kept.pub")
}

// compareSearches wants the same bytes from both programs.
func (u *upgrade) compareSearches() {
	digests := strings.TrimSpace(u.released.run("digest", "body 3"))
	for _, args := range [][]string{
		{"query"},
		{"query", "--scan"},
		{"query", "--reveal"},
		{"query", "--reverse", "--limit", "7"},
		{"query", "principal=" + keptPerson, "outcome=denied,failure"},
		{"query", "resource=A-3", "--since", "2026-06-10", "--until", "2026-06-20"},
		{"query", "action=auditseal.*"},
		{"query", "detail.amount>210"},
		{"query", "detail.body=" + digests},
		{"query", "--count-by", "outcome"},
		{"query", "--cursor", u.sample.cursor, "--limit", pageSize},
		{"query", "--cursor", u.sample.cursor, "--limit", pageSize, "--reverse"},
		{"digest", "body 3"},
		{"checkpoint"},
		{"prove", u.sample.heldSeq},
	} {
		want, got := u.released.run(args...), u.current.run(args...)
		if want == "" && u.released.err == nil {
			u.released.err = fmt.Errorf("`auditseal %s` prints nothing, so it compares nothing; adapt compareSearches", strings.Join(args, " "))
		}
		if difference := firstDifference(want, got); difference != "" {
			u.failf("`auditseal %s`: %s", strings.Join(args, " "), difference)
		}
	}
}

// compareReports wants every field of the release's JSON. New fields are fine.
func (u *upgrade) compareReports() {
	for _, args := range [][]string{
		{"status", "--json"},
		{"verify", "--json"},
		{"verify", "bundle.zip", "--key", "kept.pub", "--json"},
		{"token", "list", "--json"},
	} {
		want, got := u.released.run(args...), u.current.run(args...)
		missing, err := missingFields(want, got)
		if err != nil && u.released.err == nil {
			u.released.err = fmt.Errorf("`auditseal %s`: %w", strings.Join(args, " "), err)
		}
		for _, field := range missing {
			u.failf("`auditseal %s` no longer prints %s", strings.Join(args, " "), field)
		}
	}
}

func (u *upgrade) checkPeople() {
	kept := u.current.run("query", "event_id=event-200", "--reveal")
	if !strings.Contains(kept, `"principal":"`+keptPerson+`"`) || !strings.Contains(kept, `"remote_addr":"192.0.2.7"`) {
		u.failf("a person who was not erased is not revealed: %s", kept)
	}
	erased := u.current.run("query", "event_id=event-300", "--reveal")
	if strings.Contains(erased, `"principal":"`+erasedPerson+`"`) || !strings.Contains(erased, `"remote_addr":"[ERASED]"`) {
		u.failf("an erased person does not show as erased: %s", erased)
	}
}

// checkHold tries both things that the hold must stop. checkLifting shows that nothing else stopped them.
func (u *upgrade) checkHold() {
	if holds := u.current.run("hold", "list"); !strings.Contains(holds, holdName) || strings.Contains(holds, "lifted") {
		u.failf("the holds in force should be %s alone: %s", holdName, holds)
	}
	u.current.expect(2, "", "erase", heldPerson, "--tenant", tenant, "--yes")
	u.current.run("prune", "--config", "prune.toml")
	if u.current.run("query", "event_id=event-100") == "" {
		u.failf("a record under the hold was pruned")
	}
}

// checkAppend adds enough to close the release's open segment, and repeats five of the release's events.
func (u *upgrade) checkAppend() {
	count := func() int {
		return strings.Count(u.current.run("query", "principal="+keptPerson, "action=invoice.void"), "\n")
	}
	before := count()
	u.current.expect(0, events(keptPerson, 400, 45), "append")
	if added := count() - before; added != 40 {
		u.failf("appending 40 new events and 5 duplicates added %d records of that person", added)
	}
	u.current.run("key", "rotate")
	u.current.expect(0, events(keptPerson, 500, 1), "append")
	if old := u.released.run("query"); !strings.HasPrefix(u.current.run("query"), old) {
		u.failf("after appending, the log no longer starts with the release's records")
	}
}

// checkCursor goes on from the release's first page to the end of the log, which has grown since.
func (u *upgrade) checkCursor() {
	all := u.current.run("query")
	paged, _ := u.released.page("start")
	for cursor := u.sample.cursor; cursor != "" && len(paged) <= len(all); {
		var records string
		records, cursor = u.current.page(cursor)
		if records == "" {
			break
		}
		paged += records
	}
	if difference := firstDifference(all, paged); difference != "" {
		u.failf("paging on from the release's cursor: %s", difference)
	}
}

func (u *upgrade) checkSink() {
	if problem := compareDelivery(u.released.read("copy.jsonl"), u.current.read("copy.jsonl"), u.current.run("query")); problem != "" {
		u.failf("the file sink: %s", problem)
	}
}

// compareDelivery says what is wrong unless a sink's file has grown from before
// to after by exactly the stored records that it lacked.
func compareDelivery(before, after, stored string) string {
	next := strings.Count(before, "\n") // the sink has every record from seq 0
	var want strings.Builder
	want.WriteString(before)
	for line := range strings.Lines(stored) {
		if seq, err := strconv.Atoi(submatch(seqOfLine, line)); err != nil || seq >= next {
			want.WriteString(line)
		}
	}
	return firstDifference(want.String(), after)
}

func (u *upgrade) checkTokens() {
	if u.current.err != nil {
		return
	}
	u.current.err = u.current.serve(func(c *collector) error {
		for token, want := range map[string]int{u.sample.token: http.StatusOK, u.sample.revokedToken: http.StatusUnauthorized} {
			got, err := c.send(request{method: http.MethodGet, target: "/v1/me"}, token)
			if err != nil {
				return err
			}
			if got.status != want {
				u.failf("a token from the release gets the status %d, not %d", got.status, want)
			}
		}
		return nil
	})
}

func (u *upgrade) checkLifting() {
	u.current.run("hold", "lift", holdName)
	u.current.run("erase", heldPerson, "--tenant", tenant, "--yes")
	u.current.run("prune", "--config", "prune.toml")
	if u.current.run("query", "event_id=event-100") != "" {
		u.failf("the release's segments are not pruned, although the hold is lifted")
	}
	u.current.run("verify", "--key", "kept.pub", "--index") // the kept checkpoint is now too old to link to
}

// firstDifference describes the first line in which two texts differ, or returns "".
func firstDifference(want, got string) string {
	if want == got {
		return ""
	}
	// The padding gives the shorter text a line to differ in.
	wanted, found := strings.SplitAfter(want+"(the end)", "\n"), strings.SplitAfter(got+"(the end)", "\n")
	i := 0
	for i < min(len(wanted), len(found))-1 && wanted[i] == found[i] {
		i++
	}
	return fmt.Sprintf("line %d is %s, and should be %s", i+1, excerpt(found[i], wanted[i]), excerpt(wanted[i], found[i]))
}

// excerpt quotes the part of line around its first difference from other.
func excerpt(line, other string) string {
	const margin = 40
	i := 0
	for i < min(len(line), len(other)) && line[i] == other[i] {
		i++
	}
	return "`" + strings.TrimSpace(line[max(0, i-margin):min(len(line), i+margin)]) + "`"
}
