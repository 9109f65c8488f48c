package main

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/auditseal/auditseal/internal/testutil/logtest"
	"github.com/auditseal/auditseal/internal/testutil/need"
)

func readmeBlocks(t *testing.T, language string) (blocks []string) {
	text := string(logtest.Read(t, logtest.Root(t), "README.md"))
	for _, block := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(text, -1) {
		blocks = append(blocks, block[1])
	}
	return blocks
}

// shell runs a command of the README in dir, with this test's binary for the one that it would build.
func shell(t *testing.T, dir, command string) *exec.Cmd {
	command = strings.NewReplacer("go run ./cmd/auditseal", "exec auditseal", "./auditseal", "auditseal", "go build ./cmd/auditseal", "true",
		"examples/", filepath.Join(logtest.Root(t), "examples")+"/").Replace(command)
	process := exec.CommandContext(t.Context(), "sh", "-ec", command)
	process.Dir, process.Env = dir, append(os.Environ(), "no_proxy=127.0.0.1")
	return process
}

func TestTheREADMEsFirstCommandPrintsACurlLineThatWorks(t *testing.T) {
	t.Parallel()
	need.Program(t, "curl")
	first, _, _ := strings.Cut(readmeBlocks(t, "sh")[0], "#")
	dir := t.TempDir()
	server := shell(t, dir, first+" --listen 127.0.0.1:0")
	talk, err := server.StderrPipe()
	logtest.Check(t, err)
	logtest.Check(t, server.Start())
	t.Cleanup(func() { _ = server.Wait() }) // the context has ended it
	for lines := bufio.NewScanner(talk); lines.Scan(); {
		if command := strings.TrimSpace(lines.Text()); strings.HasPrefix(command, "curl ") {
			if answer, err := shell(t, dir, command).Output(); err != nil || !strings.Contains(string(answer), `"seq":`) {
				t.Errorf("%s: %v", answer, err)
			}
			return
		}
	}
	t.Error("it printed no curl line")
}

func TestTheREADMEsTamperingIsCaught(t *testing.T) {
	t.Parallel()
	demonstration := shell(t, t.TempDir(), readmeBlocks(t, "sh")[1])
	printed, _ := demonstration.CombinedOutput()
	if demonstration.ProcessState.ExitCode() != 1 || !strings.Contains(string(printed), "TAMPERED") {
		t.Errorf("exit code %d:\n%s", demonstration.ProcessState.ExitCode(), printed)
	}
}

func TestTheREADMEsGoRuns(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	program := `package main
import ("context"; "log/slog"; "os"; "github.com/auditseal/auditseal")
func main() { if err := run(context.Background()); err != nil { panic(err) } }
func run(ctx context.Context) error {
	if err := os.Chdir(os.Args[1]); err != nil { return err }
` + readmeBlocks(t, "go")[0] + "\n_ = receipt\nreturn err\n}\n"
	if printed, err := exec.CommandContext(t.Context(), "go", "run", writeFile(t, "main.go", program), dir).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, printed)
	}
	if stored := mustRun(t, "query", "--dir", filepath.Join(dir, "audit"), "detail.cents=125000"); stored == "" {
		t.Error("the event is not stored")
	}
}
