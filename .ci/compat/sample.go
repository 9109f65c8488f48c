package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
)

// The people and names in the sample log.
const (
	prunedPerson = "dora" // the oldest records, which are pruned, are hers
	keptPerson   = "ana"
	erasedPerson = "ben"
	heldPerson   = "cleo" // the hold covers her records
	tenant       = "acme"
	holdName     = "case-17"
	spareToken   = "spare"
)

const sampleConfig = `protect = ["principal", "remote_addr"]
digest = ["detail.body"]

[log]
segment_size = "16KiB"

[[sink]]
name = "copy"
type = "file"
path = "copy.jsonl"
`

// pruneConfig prunes all that nothing holds back.
const pruneConfig = sampleConfig + `
[retention]
max_files = 1
allow_short = true
`

// A sampleLog is a folder in which a release has used all that it can store.
// Beside the log in audit/, it has the sink's copy.jsonl, the export bundle.zip,
// and kept.pub, kept.checkpoint and kept.proof, which an auditor would have.
type sampleLog struct {
	dir                 string
	token, revokedToken string
	cursor              string // after the first page of all records
	heldSeq             string // the first record under the hold, which kept.proof is of
}

const pageSize = "25"

var (
	nextCursor = regexp.MustCompile(`--cursor (\S+)`)
	seqOfLine  = regexp.MustCompile(`"seq":(\d+)`)
)

// A workspace runs one version of the program in one folder. After a failure it
// runs nothing more, so that a sequence of steps needs only one check of err.
type workspace struct {
	program *version
	dir     string
	err     error
}

// expect runs the program, and fails unless it exits with code.
func (w *workspace) expect(code int, stdin string, args ...string) output {
	if w.err != nil {
		return output{}
	}
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	cmd := w.program.command(ctx, w.dir, args...)
	cmd.Env, cmd.Stdin = append(cmd.Env, "AUDITSEAL_CONFIG=auditseal.toml"), strings.NewReader(stdin)
	out, _ := execute(cmd) // the exit code says more; it is -1 if the program did not run to its end
	if out.code != code {
		w.err = fmt.Errorf("`auditseal %s` exits %d, not %d: %.600s", strings.Join(args, " "), out.code, code, oneLine(out.stderr+out.stdout))
	}
	return out
}

// run runs a command that must succeed, and returns its standard output.
func (w *workspace) run(args ...string) string { return w.expect(0, "", args...).stdout }

func (w *workspace) read(name string) string {
	if w.err != nil {
		return ""
	}
	var text []byte
	text, w.err = os.ReadFile(filepath.Join(w.dir, name))
	return string(text)
}

func (w *workspace) write(name, text string) {
	if w.err == nil {
		w.err = writeFiles(w.dir, map[string]string{name: text})
	}
}

// page returns a page of all records, and the cursor of the next page, or "" after the last.
func (w *workspace) page(cursor string) (records, next string) {
	out := w.expect(0, "", "query", "--cursor", cursor, "--limit", pageSize)
	return out.stdout, submatch(nextCursor, out.stderr)
}

func submatch(pattern *regexp.Regexp, text string) string {
	if match := pattern.FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

// events returns n events of a person. The same arguments give the same events, with the same ids.
func events(person string, first, n int) string {
	var lines strings.Builder
	for i := first; i < first+n; i++ {
		fmt.Fprintf(&lines, `{"event_id":"event-%d","ts":"2026-06-%02dT08:15:00Z","action":"invoice.void","outcome":%q,"principal":%q,`+
			`"tenant":%q,"resource":"A-%d","remote_addr":"192.0.2.7","detail":{"amount":%d,"body":"body %d"}}`+"\n",
			i, 1+i%28, []string{"success", "denied", "failure"}[i%3], person, tenant, i%10, i, i%5)
	}
	return lines.String()
}

// sampleLog has the version write its sample log, unless it already has.
func (v *version) sampleLog() (*sampleLog, error) {
	if v.sample != nil {
		return v.sample, nil
	}
	s := &sampleLog{dir: filepath.Join(v.scratch, "sample")}
	w := &workspace{program: v, dir: s.dir}
	w.write("auditseal.toml", sampleConfig)
	w.write("prune.toml", pruneConfig)

	w.expect(0, events(prunedPerson, 0, 70), "append")
	w.expect(0, events(heldPerson, 100, 10), "append")
	w.run("hold", "place", holdName, "principal="+heldPerson, "--reason", "letter of 3 July")
	w.run("hold", "place", "lifted", "principal="+keptPerson)
	w.expect(0, events(keptPerson, 200, 40), "append")
	w.run("key", "rotate")
	w.run("key", "rotate", "--digest")
	w.expect(0, events(erasedPerson, 300, 40), "append")
	w.run("hold", "lift", "lifted")
	w.run("erase", erasedPerson, "--tenant", tenant, "--yes")
	s.token = strings.TrimSpace(w.run("token", "create", "all", "--allow", "append,read,reveal,export,verify,rotate,admin", "--tenant", "*"))
	s.revokedToken = strings.TrimSpace(w.run("token", "create", "revoked", "--allow", "read"))
	w.run("token", "create", spareToken, "--allow", "read", "--tenant", tenant, "--expires", "30d")
	w.run("token", "revoke", "revoked")
	w.expect(0, events(keptPerson, 400, 5), "append")
	// Sinks run only in append and serve, so the sink is left with these records still to send.
	w.run("prune", "--config", "prune.toml")
	w.run("export", "outcome=denied", "--output", "bundle.zip")

	held := w.run("query", "event_id=event-100")
	s.heldSeq = submatch(seqOfLine, held)
	w.write("held.json", held)
	w.write("kept.proof", w.run("prove", s.heldSeq))
	w.write("kept.checkpoint", w.run("checkpoint"))
	w.write("kept.pub", w.read("audit/log.pub"))
	_, s.cursor = w.page("start")
	if err := s.checkRich(w); err != nil {
		return nil, fmt.Errorf("write the sample log: %w", err)
	}
	v.sample = s
	return s, nil
}

// checkRich fails if the sample lacks something that the checks are meant to meet.
func (s *sampleLog) checkRich(w *workspace) error {
	count := func(pattern string) int {
		names, _ := filepath.Glob(filepath.Join(s.dir, "audit", pattern)) // the patterns are well formed
		return len(names)
	}
	all, sent := w.run("query"), w.read("copy.jsonl")
	var lacks []string
	for what, has := range map[string]bool{
		"compressed segments":   count("records/*.zst") >= 3,
		"an open segment":       count("records/*.jsonl") == 1,
		"an index":              count("index/*") > 0,
		"pruned records":        !strings.Contains(all, `"seq":0,`),
		"protected values":      strings.Contains(all, `"remote_addr":"protected:`),
		"two digest keys":       strings.Contains(all, "hmac-sha256:v1:") && strings.Contains(all, "hmac-sha256:v2:"),
		"a cursor":              s.cursor != "",
		"a sink that is behind": sent != "" && !strings.HasSuffix(sent, all),
	} {
		if !has {
			lacks = append(lacks, what)
		}
	}
	if w.err == nil && lacks != nil {
		return errors.New("it lacks " + strings.Join(lacks, ", ") + "; adapt sampleLog to this release")
	}
	return w.err
}

// openWith gives a version a copy of the sample for itself.
func (s *sampleLog) openWith(v *version) (*workspace, error) {
	dir, err := os.MkdirTemp(v.scratch, "")
	if err != nil {
		return nil, err
	}
	// Unlike os.CopyFS, cp keeps the modes of the private files.
	_, err = execute(exec.Command("cp", "-Rp", s.dir+"/.", dir))
	return &workspace{program: v, dir: dir}, err
}
